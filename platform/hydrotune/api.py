"""The functions behind the commands, for Python and notebooks."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from hydrotune.errors import InputError, collecting_warnings
from hydrotune.experiment.loading import gather_overrides, load
from hydrotune.objectives import build_refit_objective
from hydrotune.results.result import Result
from hydrotune.running.origin import Origin
from hydrotune.running.plan import Planner, SearcherComparison, make_plan, plan_for
from hydrotune.running.progress_display import ProgressDisplay
from hydrotune.running.runner import execute, introduce
from hydrotune.running.turns import taking_turn
from hydrotune.running.workers import Workers
from hydrotune.sections import as_list
from hydrotune.tracking.store import resolve_uri

if TYPE_CHECKING:
    from hydrotune.jobs.job import Job


def run(
    experiment: Any,
    *,
    space: Any = None,
    searcher: Any = None,
    pruner: Any = None,
    patience: int | None = None,
    stop_at: float | None = None,
    warm_start: str | Path | Sequence[str | Path] | None = None,
    trials: int | None = None,
    seed: int | None = None,
    metric: str | Sequence[str] | None = None,
    direction: str | Sequence[str] | None = None,
    data: Any = None,
    target: str | None = None,
    inputs: str | Sequence[str] | None = None,
    select: Any = None,
    join: Any = None,
    weather: Any = None,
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
            function to tune: `f(params)` or `f(params, trial)` with a `space`, and an Optuna
            objective `f(trial)` without one.
        space: A shipped name, the path of a YAML file, or the parameters, as in
            `{"x": {"low": 0, "high": 1}}`.
        searcher: A name such as "auto" or "tpe", "module:Class", a dict with `name` and settings,
            or an Optuna sampler.
        pruner: "median", "asha" or "hyperband", or any of the other forms of `searcher`.
        patience, stop_at: Stop after so many trials without a better one, or at this value.
        warm_start: Output folders whose trials inform this search.
        trials: For each search. Raising it continues a search.
        seed: The same seed gives the same trials.
        metric, direction: What to optimise, and whether to "minimize" or "maximize" it.
        data: The record to forecast: a path, a pattern for several stations, or a DataFrame.
        target, inputs: The column to forecast, and those to use besides its own past.
        select, join: The station to take from a file with several, and files to join on time.
        weather: Archived weather forecasts, as `data.weather`.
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
    return _search(options.pop("experiment"), None, False, **options.pop("keys"), **options)


def compare(experiment: Any, searchers: Iterable[str], seeds: int = 10, **options: Any) -> Result:
    """Run each searcher, and random search, with `seeds` seeds and the same number of trials.

    Takes the options of `run`. The result's `comparison` is the table, and
    `summary["comparisons"]` holds the paired tests and the verdict.
    """
    names = searchers.split(",") if isinstance(searchers, str) else list(searchers)
    return _search(experiment, SearcherComparison.of(names, seeds), False, **options)


def audit(experiment: Any, **options: Any) -> Result:
    """Run an SSA experiment in real time, as a hindcast, as a hindcast of the shuffled record, and
    without SSA. Takes the options of `run`. `summary["audits"]` holds the verdicts."""
    return _search(experiment, None, True, **options)


def refit(
    folder: str | Path,
    data: Any,
    out: str | Path,
    *,
    weather: Any = None,
    station: str | None = None,
    variant: str | None = None,
    quantiles: Sequence[float] | None = None,
    thresholds: Sequence[float] | None = None,
    select: Any = None,
    join: Any = None,
    set: Mapping[str, Any] | Iterable[str] | None = None,
    workers: int | None = 0,
    address: str | None = None,
    tracking_uri: str | None = None,
    quiet: bool = False,
    command: str | None = None,
) -> Result:
    """Fit the winners of a search to a longer record, into a new folder and new logged models.

    They learn from all of it, so they have no test score. Options are those of `predict` and `run`.
    """
    source, new_folder = Path(folder).expanduser(), Path(out).expanduser()
    if source.resolve() == new_folder.resolve():
        raise InputError(f"{out} is the search's own folder, which is kept. Give a new --out.")
    keys = {"quantiles": quantiles, "thresholds": thresholds}
    display = ProgressDisplay(quiet)
    origin = Origin.of(command or f"hydrotune.refit({str(folder)!r}, ...)", Path())
    with collecting_warnings(), Workers(None if address else workers, address, display.say) as pool:
        loaded, objective = build_refit_objective(
            source,
            data=data,
            weather=weather,
            select=select,
            join=join,
            overrides=set,
            station=station,
            variant=variant,
            keys={key: value for key, value in keys.items() if value},
        )
        return execute(
            plan_for(objective, loaded, "refit"),
            new_folder,
            workers=pool,
            tracking_uri=resolve_uri(tracking_uri),
            display=display,
            origin=origin,
        )


def submit(
    experiment: str | Path | Mapping[str, Any],
    *,
    address: str | None = None,
    slurm: bool = False,
    nodes: int | None = None,
    sbatch: str | Sequence[str] = (),
    print_script: bool = False,
    packages: str | Sequence[str] = (),
    include: str | Path | Sequence[str | Path] = (),
    workers: int | None = None,
    tracking_uri: str | None = None,
    out: str | Path | None = None,
    full: bool = False,
    quiet: bool = False,
    **options: Any,
) -> "Job":
    """Check an experiment here, and run it on a cluster. Submitting it again resumes it.

    Args:
        experiment: As for `run`, but with its objective and its data in files.
        address: Ray's job server, as in "http://HOST:8265". Its token is in RAY_AUTH_TOKEN.
        packages: For Ray: requirements, or wheels, that the objective needs.
        slurm: Submit to Slurm, from a login node.
        nodes, workers: For Slurm: the nodes, and the cores on each. By default one whole node.
        sbatch: Options of sbatch, such as "--time=2:00:00".
        print_script: Print the batch script, and do not submit it.
        include: Files, folders or patterns that the objective reads without naming them.
        out: The output folder, on the cluster.
        **options: Those of `run`.
    """
    from hydrotune.jobs.job import Job  # requests loads slowly
    from hydrotune.jobs.ray_api import JobsApi, checked_address
    from hydrotune.jobs.submitting import Submission

    if bool(address) == bool(slurm):
        raise InputError("give either --address http://HOST:8265, for Ray, or --slurm.")
    for_slurm = {"nodes": nodes, "workers": workers, "sbatch": sbatch, "print-script": print_script}
    for name in (n for n, v in ({"package": packages} if slurm else for_slurm).items() if v):
        raise InputError(f"--{name} is for {'Ray' if slurm else 'Slurm'} alone. Drop it.")
    for name, count in {"nodes": nodes, "workers": workers}.items():
        if count is not None and not (isinstance(count, int) and count > 0):
            raise InputError(f"--{name} takes a whole number from 1 up, not {count!r}.")
    api = JobsApi(checked_address(address)) if address else None

    command = options.pop("command", None)
    given = [
        options.pop(key, None) for key in ("data", "target", "inputs", "select", "join", "set")
    ]
    overrides = gather_overrides(*given, keys=options)  # type: ignore[misc]
    plan, monitor = make_plan(load(experiment, overrides, full)), ProgressDisplay(quiet)
    introduce(plan, monitor)
    command = command or f"hydrotune.submit({_call_arguments(experiment, overrides)})"
    origin, place = Origin.of(command, plan.loaded.folder), str(out) if out else None
    submission = Submission(plan, origin, place, tracking_uri, as_list(include), quiet, monitor.say)
    if api:
        return Job(submission.to_ray(api, as_list(packages)))
    job, script = submission.to_slurm(nodes or 1, workers, as_list(sbatch), not print_script)
    if print_script:
        print(script, end="")
    return Job(job)


def _search(
    experiment: Any,
    comparison: SearcherComparison | None,
    audit: bool,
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
    origin: Origin | None = None,
    _never_mix: bool = False,
    **keys: Any,
) -> Result:
    if "sampler" in keys:  # Optuna's word
        keys["searcher"] = keys.pop("sampler")
    overrides = gather_overrides(data, target, inputs, select, join, set, keys)
    display = ProgressDisplay(quiet)
    with (
        taking_turn(alone=workers == 0, say=display.say),
        collecting_warnings(),
        Workers(workers, address, display.say) as pool,
    ):
        uri = resolve_uri(tracking_uri)
        planner = Planner(
            experiment=experiment,
            overrides=overrides,
            full=full,
            comparison=comparison,
            audit=audit,
            workers=pool,
        )
        if out:
            plan, folder = planner.plan_in(Path(out).expanduser(), _never_mix)
        else:
            plan, folder = planner.plan_in_default_folder()
        if not command:
            arguments = _call_arguments(experiment, overrides)
            if full:
                arguments += ", full=True"
            if comparison:
                arguments += f", searchers={comparison.searchers}, seeds={comparison.seeds}"
            command = f"hydrotune.{plan.mode}({arguments})"
        origin = origin or Origin.of(command, plan.loaded.folder)
        return execute(plan, folder, workers=pool, tracking_uri=uri, display=display, origin=origin)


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
