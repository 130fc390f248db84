"""The public functions `run`, `compare`, `audit`, `refit`, `load` and `submit`.

The commands call them. A *record* is a time series of observations, such as river flow and rain. A
*lead* is how many time steps ahead a forecast looks. A *network* is a set of stations, each with
its own record.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import pandas as pd

from hydrotune.errors import InputError, collecting_warnings, option, warn
from hydrotune.experiment import loading
from hydrotune.experiment.loading import gather_overrides
from hydrotune.objectives import build_refit_objective, presenter_of
from hydrotune.operating_system import with_forward_slashes
from hydrotune.results.folder import Folder
from hydrotune.results.result import Result
from hydrotune.results.tables import trial_table
from hydrotune.running.plan import Planner, SearcherComparison, make_plan, plan_for
from hydrotune.running.progress_display import ProgressDisplay
from hydrotune.running.provenance import Provenance
from hydrotune.running.runner import execute, introduce
from hydrotune.running.turns import taking_turn
from hydrotune.running.workers import Workers
from hydrotune.sections import as_list
from hydrotune.tracking.store import resolve_uri

if TYPE_CHECKING:
    from hydrotune.jobs.job import Job


def run(
    experiment: Any = None,
    *,
    space: Any = None,
    searcher: Any = None,
    pruner: Any = None,
    patience: int | None = None,
    stop_at: float | None = None,
    warm_start: Any = None,
    keep_trials: bool | None = None,
    retry_failed: bool | None = None,
    callbacks: Sequence[Callable[[Any, Any], object]] | None = None,
    trials: int | None = None,
    seed: int | None = None,
    metric: str | Callable[..., float] | Sequence[str | Callable[..., float]] | None = None,
    direction: str | Sequence[str] | None = None,
    data: Any = None,
    target: str | None = None,
    inputs: str | Sequence[str] | None = None,
    select: Any = None,
    join: Any = None,
    weather: Any = None,
    leads: int | str | Sequence[int | str] | None = None,
    workers: int | None = None,
    address: str | None = None,
    tracking_uri: str | None = None,
    out: str | Path | None = None,
    set: Mapping[str, Any] | Iterable[str] | None = None,
    full: bool = False,
    quiet: bool = False,
    **keys: Any,
) -> Result:
    """Run an experiment, or resume it if its output folder already holds trials.

    An argument that is given replaces the experiment's key of the same name.

    Args:
        experiment: The name of a shipped experiment, the path of a YAML file, a dict with the same
            keys, or a function to tune. With a `space`, the function is `f(params)` or
            `f(params, trial)`. Without one, it is an Optuna objective, `f(trial)`. It may be left
            out if the keywords give all the keys, as in `run(command=..., space=...)`.
        space: The parameters to search, as in `{"x": {"low": 0, "high": 1}}`. The name of a shipped
            space, or the path of a YAML file, also works.
        searcher: The algorithm that proposes trials. Give a name such as "auto" or "tpe",
            "module:Class", a dict with `name` and settings, or an Optuna sampler.
        pruner: The algorithm that stops poor trials early: "median", "asha" or "hyperband". It may
            also be given as "module:Class", as a dict, or as an Optuna pruner.
        patience: Stop a search after this many trials in a row without a better score.
        stop_at: Stop a search when a trial reaches this score.
        warm_start: Earlier searches whose trials guide this one: an output folder, an
            `optuna.Study`, an Optuna storage or its URL, or a list of those. None is written to.
        keep_trials: Declares that the earlier trials' scores still hold. The search then goes on
            after an edit to its code or space, and the trials of `warm_start` count as finished.
        retry_failed: Whether to run the failed and timed-out trials again, from their checkpoints.
        callbacks: Functions to call as `f(study, trial)` for each trial that ends, as in Optuna.
            They may call `study.stop`, `study.enqueue_trial` and `study.set_user_attr`.
        trials: The number of trials in each search. Raise it to continue a finished search.
        seed: The random seed. The same seed gives the same trials.
        metric: The name of the score to optimise, or a list of several. A forecast also takes
            a function `score(observed, predicted)`, with a `direction`.
        direction: "minimize" or "maximize", or a list with one for each metric.
        data: The record to forecast: a path, a file pattern that matches several stations, or a
            DataFrame. With a function or a `command`, it is the record to calibrate to.
        target: The column to forecast, or to calibrate to.
        inputs: The columns to forecast from, besides the target's past values.
        select: The station to take from a file that holds several, as "COLUMN=VALUE".
        join: Further files, whose columns are joined to the record by time.
        weather: Archived weather forecasts, in any form that the key `data.weather` takes.
        leads: How many time steps ahead to forecast, as in `[1, 3]` or "1-24". Each lead gets its
            own search.
        workers: How many trials run at once on this machine. The default is one for each core.
            With 0, trials run one at a time in this process, and `address` is not used.
        address: Where trials run. "HOST:PORT" or "auto" joins that Ray cluster, and "local" starts
            a private Ray on this machine. By default, trials run on the Ray that your program has
            started, or else on a private one. Inside a Ray job, the default is "auto".
        tracking_uri: The MLflow store to log to, or "none" to log nothing. The default is
            MLFLOW_TRACKING_URI if that is set, and otherwise "sqlite:///mlflow.db".
        out: The output folder. The default is a folder under results/, which is resumed only if no
            setting has changed.
        set: Keys of the experiment to replace, with dots for nested keys: `{"split.test": 0.2}`.
        full: Whether to apply the settings under the experiment's `full` key.
        quiet: Whether to hide progress. Warnings are still shown.
        **keys: Any other key of the experiment, such as `command` or `time_budget`.

    Returns:
        The best parameters, the trials and the scores. The output folder holds them too.

    Raises:
        InputError: An argument, the experiment or its data is wrong. Finished trials are kept.
        SearchFailed: No trial succeeded.

    Example:
        >>> result = hydrotune.run("quickstart", data=frame, target="flow", trials=50)
        >>> result.scores.query("split == 'test'")
    """
    options = dict(locals())  # every argument, by its name
    del options["experiment"], options["keys"]
    return _search(experiment, None, False, **keys, **options)


def compare(experiment: Any, searchers: Iterable[str], seeds: int = 10, **options: Any) -> Result:
    """Compare searchers on one experiment, over several seeds and with the same number of trials.

    Args:
        experiment: The experiment, in any form that `run` takes.
        searchers: The names of the searchers. Random search is always added, as the baseline.
        seeds: How many searches each searcher runs, each with another seed.
        **options: Any other argument of `run`.

    Returns:
        A result whose `comparison` is the table of searchers. Its `summary["comparisons"]` holds
        the paired tests and the verdict.
    """
    names = searchers.split(",") if isinstance(searchers, str) else list(searchers)
    return _search(experiment, SearcherComparison.of(names, seeds), False, **options)


def audit(experiment: Any, **options: Any) -> Result:
    """Measure how much of an SSA model's skill comes from seeing future data.

    Singular spectrum analysis (SSA) of a whole record lets later values leak into earlier ones. The
    audit runs the experiment in four ways: as a real-time forecast, as a hindcast that decomposes
    the whole record, as a hindcast of the shuffled record, and without SSA.

    Args:
        experiment: An experiment whose space uses SSA, in any form that `run` takes.
        **options: Any other argument of `run`.

    Returns:
        A result whose `summary["audits"]` holds the four test scores and the verdict.
    """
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
    thresholds: Sequence[Any] | None = None,
    select: Any = None,
    join: Any = None,
    set: Mapping[str, Any] | Iterable[str] | None = None,
    workers: int | None = 0,
    address: str | None = None,
    tracking_uri: str | None = None,
    quiet: bool = False,
    command: str | None = None,
    trust: bool = False,
) -> Result:
    """Fit the best configurations of a search again, to a longer record.

    The new models go into a new folder, and are logged to MLflow. They learn from the whole record,
    so they have no test score.

    Args:
        folder: The output folder of the search. It is not changed.
        data: The longer record, as a path or a DataFrame, with the columns that the search used.
            For a network of stations, give a file pattern, a list of files, or one long table.
        out: The folder for the new models. It must differ from `folder`.
        weather: Archived weather forecasts, in any form that the key `data.weather` takes.
        station: The one station of a network to refit. The default is every station.
        variant: The variant of the experiment to refit. The default is the best on validation.
        quantiles: The quantiles that the new models forecast, in place of the search's.
        thresholds: The values whose chance of being exceeded the new models forecast, in place of
            the search's.
        select: The station to take from a file that holds several, as "COLUMN=VALUE".
        join: Further files, whose columns are joined to the record by time.
        set: Keys under `data` to replace, where the new record is read differently from the old.
        workers: How many models are fitted at once on this machine. With 0, the default, they are
            fitted one at a time in this process. None uses every core.
        address: The Ray cluster to fit them on, as for `run`. It takes the place of `workers`.
        tracking_uri: The MLflow store to log to, or "none". The default is as for `run`.
        quiet: Whether to hide progress. Warnings are still shown.
        command: The command line to record in the new folder. The default describes this call.
        trust: Whether to run the code that a model with your own regressor holds. Give it only
            for a folder from someone you trust.

    Returns:
        A result whose `out` is the new folder, which `predict` accepts.
    """
    source = Path(folder).expanduser()
    new_folder = Path(out).expanduser()
    if source.resolve() == new_folder.resolve():
        raise InputError(
            f"{out} is the search's own folder, which is kept. Give a new {option('out')}."
        )
    keys = {"quantiles": quantiles, "thresholds": thresholds}
    display = ProgressDisplay(quiet)
    provenance = Provenance.of(command or f"hydrotune.refit({str(folder)!r}, ...)", Path())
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
            keys={key: value for key, value in keys.items() if value is not None and len(value)},
            trust=trust,
        )
        return execute(
            plan_for(objective, loaded, "refit"),
            new_folder,
            workers=pool,
            tracking_uri=resolve_uri(tracking_uri),
            display=display,
            provenance=provenance,
        )


def load(folder: str | Path) -> Result:
    """Return the result that an output folder holds, without running or writing anything.

    The search may still be running, or have been interrupted. The result then has the trials that
    have finished so far.

    Args:
        folder: The output folder.

    Returns:
        The result, as `run` returned it. Only its method `rerun` cannot be used.

    Raises:
        InputError: The folder is not that of a search, or is damaged.
    """
    stored = Folder(Path(folder).expanduser())
    run_info = stored.run
    trials = trial_table(
        ((info, stored.trials(info)) for info in run_info.searches), run_info.outdated
    )
    read_predictions, scores = presenter_of(run_info).read_tables(stored)
    predictions = cast(pd.DataFrame, read_predictions)  # `Result` calls it when it is first used
    return Result(stored.path, stored.stored_summary, trials, predictions, scores)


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
    env: str | Sequence[str] = (),
    workers: int | None = None,
    tracking_uri: str | None = None,
    out: str | Path | None = None,
    full: bool = False,
    quiet: bool = False,
    **options: Any,
) -> "Job":
    """Check an experiment on this machine, and submit it to a Ray or Slurm cluster.

    Submitting the same experiment again resumes it.

    Args:
        experiment: The name of a shipped experiment, the path of a YAML file, or a dict. Its
            objective and its data must be in files, so that they can be sent to the cluster.
        address: The URL of Ray's job server, as in "http://HOST:8265". If the server needs a token,
            put it in RAY_AUTH_TOKEN. Give either `address` or `slurm`.
        slurm: Whether to submit to Slurm. This works from a login node.
        nodes: The number of nodes to ask Slurm for. The default is 1.
        sbatch: Further options for Slurm's sbatch, such as "--time=2:00:00".
        print_script: Whether to print Slurm's batch script instead of submitting it.
        packages: Requirements or wheels that the objective needs, for Ray to install.
        include: Files, folders or patterns that the objective reads but the experiment does not
            name.
        env: The names of environment variables to pass to the objective, on every node. Their
            values may have 64 KiB in all, and hydrotune does not store them.
        workers: The number of cores to ask Slurm for on each node. The default is all of them. The
            GPUs and the memory of as many trials as fit on those cores are asked for too.
        tracking_uri: An MLflow store that the cluster can reach.
        out: The output folder, as a path on the cluster.
        full: Whether to apply the settings under the experiment's `full` key.
        quiet: Whether to hide progress. Warnings are still shown.
        **options: Any other argument of `run`.

    Returns:
        The job, with which you can follow the search, stop it, and fetch its output folder.
    """
    from hydrotune.jobs.job import Job  # requests loads slowly
    from hydrotune.jobs.ray_api import JobsApi, checked_address
    from hydrotune.jobs.submitting import Submission
    from hydrotune.jobs.variables import checked_names

    if bool(address) == bool(slurm):
        raise InputError(
            f"give either {option('address')} with the URL of Ray's job server, as in "
            f"http://HOST:8265, or {option('slurm')}."
        )
    if slurm:
        _refuse_options("Ray", package=packages)
    else:
        _refuse_options(
            "Slurm", nodes=nodes, workers=workers, sbatch=sbatch, print_script=print_script
        )
    _check_count("nodes", nodes)
    _check_count("workers", workers)
    variables = checked_names(as_list(env))
    ray_api = JobsApi(checked_address(address)) if address else None

    if options.pop("callbacks", None):
        raise InputError(
            "a job takes files, not Python objects such as `callbacks`. Steer it with "
            "`hydrotune enqueue` and `hydrotune stop`, or set `stop_at` or `patience`."
        )
    command_line = options.pop("_command_line", None)
    command = options.pop("command", None)
    overrides = gather_overrides(
        options.pop("data", None),
        target=options.pop("target", None),
        inputs=options.pop("inputs", None),
        select=options.pop("select", None),
        join=options.pop("join", None),
        assignments=options.pop("set", None),
        keys=options,
    )
    overrides, command_line = _with_command(experiment, overrides, command, command_line)
    plan = make_plan(loading.load(experiment, overrides, full))
    display = ProgressDisplay(quiet)
    introduce(plan, display)
    if plan.objective.missing_here:
        warn(f"{plan.objective.missing_here} The job fails unless the cluster has it.")
    command_line = command_line or f"hydrotune.submit({_call_arguments(experiment, overrides)})"
    provenance = Provenance.of(command_line, plan.loaded.folder)
    remote_out = with_forward_slashes(out) if out else None
    submission = Submission(
        plan=plan,
        provenance=provenance,
        out=remote_out,
        tracking_uri=tracking_uri,
        include=as_list(include),
        variables=variables,
        quiet=quiet,
        say=display.say,
    )
    if ray_api:
        return Job(submission.to_ray(ray_api, as_list(packages)))
    job_id, script = submission.to_slurm(nodes or 1, workers, as_list(sbatch), not print_script)
    if print_script:
        print(script, end="")
    return Job(job_id)


def _refuse_options(scheduler: str, **options: Any) -> None:
    """Raise an error if any of these options is given.

    `scheduler` names the one that does take them, "Ray" or "Slurm", which the user did not choose.
    """
    names = [name for name, value in options.items() if value]
    if names:
        shown = option(names[0]).replace("package=", "packages=")  # the keyword is a plural
        raise InputError(f"{shown} is for {scheduler} alone. Drop it.")


def _check_count(name: str, count: Any) -> None:
    if count is not None and not (isinstance(count, int) and count > 0):
        raise InputError(f"{option(name)} takes a whole number from 1 up, not {count!r}.")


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
    callbacks: Any = None,
    command: Any = None,
    provenance: Provenance | None = None,
    _command_line: str | None = None,
    _subfolder_if_changed: bool = False,
    **keys: Any,
) -> Result:
    """Plan an experiment and run it. This does the work of `run`, `compare` and `audit`.

    The arguments that are not listed here are those of `run`.

    Args:
        comparison: The searchers and seeds of `compare`. Otherwise None.
        audit: Whether this is `audit`.
        provenance: The command line and the commit that a job was submitted with.
        _command_line: The command line to record. By default, the call from Python is recorded.
        _subfolder_if_changed: Whether an objective that has changed gets a subfolder of `out`
            instead of resuming the trials there. `SearchCV` sets it.
    """
    if "sampler" in keys:  # Optuna's word for a searcher
        keys["searcher"] = keys.pop("sampler")
    callbacks = as_list(callbacks)
    if not all(map(callable, callbacks)):
        raise InputError("`callbacks=` takes a list of functions, each f(study, trial).")
    overrides = gather_overrides(
        data, target=target, inputs=inputs, select=select, join=join, assignments=set, keys=keys
    )
    overrides, command_line = _with_command(experiment, overrides, command, _command_line)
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
            plan, folder = planner.plan_in(Path(out).expanduser(), _subfolder_if_changed)
        else:
            plan, folder = planner.plan_in_default_folder()
        if not command_line:
            arguments = _call_arguments(experiment, overrides)
            if full:
                arguments += ", full=True"
            if comparison:
                arguments += f", searchers={comparison.searchers}, seeds={comparison.seeds}"
            command_line = f"hydrotune.{plan.mode}({arguments})"
        provenance = provenance or Provenance.of(command_line, plan.loaded.folder)
        return execute(
            plan,
            folder,
            workers=pool,
            tracking_uri=uri,
            display=display,
            provenance=provenance,
            callbacks=callbacks,
        )


def _with_command(
    experiment: Any, overrides: dict[str, Any], command: Any, command_line: str | None
) -> tuple[dict[str, Any], str | None]:
    """Return the overrides and the command line to record, with the keyword `command` in one.

    That keyword is the experiment's key. But with a function or a forecast it is the command line
    to record, as it was in release 0.2.0.
    """
    if command is None:
        return overrides, command_line
    if isinstance(command, str) and not loading.can_take_command(experiment, overrides):
        return overrides, command
    return {"command": command, **overrides}, command_line


def _call_arguments(experiment: Any, overrides: Mapping[str, Any]) -> str:
    """Return the arguments of a call from Python as text, for the report and for MLflow."""
    return f"{_as_source(experiment)}, set={_as_source(overrides)}"


def _as_source(value: Any) -> str:
    """Return a value as it might be written in Python. A function or a DataFrame gets a name."""
    if isinstance(value, Mapping):
        items = ", ".join(f"{key!r}: {_as_source(item)}" for key, item in value.items())
        return "{" + items + "}"
    if isinstance(value, list) and any(hasattr(item, "study_name") for item in value):
        return f"[{', '.join(map(_as_source, value))}]"
    if hasattr(value, "study_name"):
        return "study"
    if isinstance(value, pd.DataFrame):
        return "frame"
    if isinstance(value, Path):
        return repr(str(value))
    return getattr(value, "__name__", None) or repr(value)
