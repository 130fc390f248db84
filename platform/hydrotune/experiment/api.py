"""The functions behind the commands, for Python and notebooks."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from hydrotune.errors import warn
from hydrotune.experiment import folder, recognition
from hydrotune.experiment.loading import Loaded, gather_overrides, load
from hydrotune.experiment.monitor import Monitor
from hydrotune.experiment.plan import Contest, Plan, make_plan
from hydrotune.experiment.result import Result
from hydrotune.experiment.runner import execute
from hydrotune.experiment.workers import Workers
from hydrotune.search.tracking.store import resolve_uri


def run(
    experiment: Any,
    *,
    space: Any = None,
    searcher: str | Mapping[str, Any] | None = None,
    trials: int | None = None,
    seed: int | None = None,
    metric: str | Sequence[str] | None = None,
    direction: str | Sequence[str] | None = None,
    data: Any = None,
    target: str | None = None,
    inputs: str | Sequence[str] | None = None,
    select: Any = None,
    join: Any = None,
    leads: int | Sequence[int] | None = None,
    workers: int | None = None,
    address: str | None = None,
    tracking_uri: str | None = None,
    out: str | Path | None = None,
    set: Mapping[str, Any] | Iterable[str] | None = None,
    full: bool = False,
    quiet: bool = False,
    **keys: Any,
) -> Result:
    """Run an experiment, or resume it.

    Args:
        experiment: A shipped name, the path of a YAML file, a dict with the same keys, or a
            function `f(params) -> float` to tune.
        space: A shipped name, the path of a YAML file, or the parameters, as in
            `{"x": {"low": 0, "high": 1}}`.
        searcher: A name such as "tpe" or "pso", "module:Class", or a dict with `name` and settings.
        trials: For each search. Raising it continues a search.
        seed: The same seed gives the same trials.
        metric, direction: What to optimise, and whether to "minimize" or "maximize" it.
        data: The record to forecast: a path, a pattern for several stations, or a DataFrame.
        target, inputs: The column to forecast, and those to use besides its own past.
        select, join: The station to take from a file with several, and files to join on time.
        leads: Time steps ahead; one search for each.
        workers: Local Ray workers, by default one for each core. 0 runs without Ray.
        address: A Ray cluster to join, as HOST:PORT or "auto".
        tracking_uri: The MLflow store, or "none".
        out: The output folder. By default one under results/, which is resumed only if nothing
            has changed.
        set: Keys of the experiment to replace, dotted, as in `{"split.test": 0.2}`.
        full: Apply the experiment's `full` settings.
        quiet: Show no progress. Warnings are still shown.
        **keys: Any other key of the experiment, such as `parallelism` or `time_budget`.

    Raises:
        InputError: Something given is wrong. Nothing has been lost.
        SearchFailed: No trial succeeded.

    Example:
        >>> result = hydrotune.run("quickstart", data=frame, target="flow", trials=50)
        >>> result.scores.query("split == 'test'")
    """
    options = dict(locals())
    request = Request.of(options.pop("experiment"), **options.pop("keys"), **options)
    return request.execute(make_plan(request.loaded))


def compare(experiment: Any, searchers: Iterable[str], seeds: int = 10, **options: Any) -> Result:
    """Run each searcher, and random search, with `seeds` seeds and the same number of trials.

    Takes the options of `run`. The result's `comparison` is the table, and
    `summary["comparisons"]` holds the paired tests and the verdict.
    """
    request = Request.of(experiment, **options)
    names = searchers.split(",") if isinstance(searchers, str) else list(searchers)
    return request.execute(make_plan(request.loaded, Contest.of(names, seeds)))


def audit(experiment: Any, **options: Any) -> Result:
    """Run an SSA experiment in real time, as a hindcast, as a hindcast of the shuffled record, and
    without SSA. Takes the options of `run`. `summary["audits"]` holds the verdicts."""
    request = Request.of(experiment, **options)
    return request.execute(make_plan(request.loaded, audit=True))


@dataclass(frozen=True)
class Request:
    """An experiment with its overrides applied, and where to run it."""

    loaded: Loaded
    workers: Workers
    uri: str
    out: Path | None
    monitor: Monitor
    command: str | None
    """The command line, or else the `arguments` of the call from Python."""
    arguments: str

    @classmethod
    def of(
        cls,
        experiment: Any,
        /,
        *,
        data: Any = None,
        target: str | None = None,
        inputs: Any = None,
        select: Any = None,
        join: Any = None,
        workers: int | None = None,
        address: str | None = None,
        tracking_uri: str | None = None,
        out: str | Path | None = None,
        quiet: bool = False,
        full: bool = False,
        set: Mapping[str, Any] | Iterable[str] | None = None,
        command: str | None = None,
        **keys: Any,
    ) -> "Request":
        overrides = gather_overrides(data, target, inputs, select, join, set, keys)
        return cls(
            load(experiment, overrides, full),
            Workers(workers, address),
            resolve_uri(tracking_uri),
            Path(out).expanduser() if out else None,
            Monitor(quiet),
            command,
            _call_arguments(experiment, overrides) + ", full=True" * full,
        )

    def execute(self, plan: Plan) -> Result:
        for record in dict.fromkeys(plan.records.values()):
            first, last = (record.iso(record.frame.index[i]) for i in (0, -1))
            target, *inputs = record.frame.columns
            self.monitor.say(
                f"Read {record.source}: {len(record.frame):,} steps of one {record.step_name}, "
                f"{first} to {last}. Forecasting {target} from its own past"
                + "".join(f" and {name}" for name in inputs)
                + "."
                + f" ({'; '.join(record.guesses)})"
            )
            for doubt in record.doubts:
                warn(doubt)
        for doubt in dict.fromkeys(plan.doubts):
            warn(doubt)
        for station, reason in plan.left_out.items():
            warn(f"station {station} is left out. {reason}")
        name, out = plan.experiment.name, self.out
        if not out and plan.objective:
            out = recognition.default_folder(name, plan.identity, plan.objective.fingerprint)
        out = out or folder.default_folder(name, plan.identity)
        extra = "".join(
            f", {key}={plan.identity[key]!r}"
            for key in ("searchers", "seeds")
            if key in plan.identity
        )
        command = self.command or f"hydrotune.{plan.kind}({self.arguments}{extra})"
        return execute(plan, out, self.workers, self.uri, self.monitor, command)


def _call_arguments(experiment: Any, overrides: Mapping[str, Any]) -> str:
    """The call from Python, as far as text can give it."""

    def shown(value: Any) -> str:
        if isinstance(value, Mapping):
            return "{" + ", ".join(f"{key!r}: {shown(item)}" for key, item in value.items()) + "}"
        if isinstance(value, pd.DataFrame):
            return "frame"
        return getattr(value, "__name__", None) or repr(
            str(value) if isinstance(value, Path) else value
        )

    return f"{shown(experiment)}, set={shown(overrides)}"
