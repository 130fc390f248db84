"""The functions behind the commands, for Python and notebooks."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from hydrotune.experiment.folder import default_folder
from hydrotune.experiment.loading import Loaded, gather_overrides, load
from hydrotune.experiment.monitor import Monitor
from hydrotune.experiment.plan import Contest, Plan, make_plan
from hydrotune.experiment.result import Result
from hydrotune.experiment.runner import execute
from hydrotune.experiment.workers import Workers
from hydrotune.search.tracking.store import resolve_uri


def run(experiment: Any, **options: Any) -> Result:
    """Run an experiment, or resume it.

    Args:
        experiment: A shipped name, the path of a YAML file, a dict with the same keys, or a
            function `f(params) -> float` to tune.
        **options: Those of `hydrotune run`: `data` (a path or a DataFrame), `target`, `inputs`,
            `select`, `join`, `workers`, `address`, `tracking_uri`, `out`, `full`, `quiet` and
            `set` (a dict with dotted keys). Any other, such as `trials`, replaces that key.

    Raises:
        InputError: Something given is wrong. Nothing has been lost.
        SearchFailed: No trial succeeded.

    Example:
        >>> result = hydrotune.run("quickstart", data=frame, target="flow", trials=50)
        >>> result.scores.query("split == 'test'")
    """
    request = Request.of(experiment, **options)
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
        for station, reason in plan.left_out.items():
            self.monitor.say(f"Warning: station {station} is left out. {reason}")
        out = self.out or default_folder(plan.experiment.name, plan.identity)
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
