"""Builds the objective of an experiment, and the presenter that shows an output folder's results.

There are three kinds of objective: a user's function, a user's program and a forecast. Each is
imported only when it is used, because a forecast needs scikit-learn, which takes a second to load.
A function or a program may give a simulated series in place of a score: see calibration/.

The other modules here serve both functions and programs. `goals`, `metric_names` and `seeds` set up
their trials. `capture` collects what a trial prints, and `worker_files` and `file_transfer` send
its files and its checkpoints from a folder that `scratch` makes.
"""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hydrotune.errors import InputError

if TYPE_CHECKING:
    from hydrotune.executors.parallel_map import ParallelMap
    from hydrotune.experiment.loading import LoadedExperiment
    from hydrotune.objectives.objective import Objective, Problem
    from hydrotune.report.presenter import Presenter
    from hydrotune.results.values import RunInfo


def build_objective(
    loaded: "LoadedExperiment",
    audit: bool,
    parallel_map: "ParallelMap",
    check_problem: Callable[["Problem"], object],
) -> "Objective":
    """Return the experiment's objective, with its data read and all its settings checked.

    Args:
        loaded: The experiment.
        audit: Whether to build the problems of `hydrotune audit`.
        parallel_map: Runs calls on workers. A forecast uses it to read its stations' files.
        check_problem: In a forecast of many stations, is called on the first station's problems
            before the others are read, so that a mistake in the settings is reported at once.
    """
    if loaded.experiment.is_forecast:
        from hydrotune.objectives.forecast.objective import build_forecast_objective

        return build_forecast_objective(loaded, audit, parallel_map, check_problem)
    if audit:
        raise InputError(
            f"{loaded.source}: an audit is of a forecast, and this tunes a function or a program."
        )
    observations = None
    if loaded.experiment.data:
        from hydrotune.objectives.calibration.observations import Observations

        observations = Observations.read(loaded)
    objective: Objective
    if loaded.experiment.command:
        from hydrotune.objectives.command.objective import build_command_objective

        objective = build_command_objective(loaded, observations)
    else:
        from hydrotune.objectives.function.objective import build_function_objective

        objective = build_function_objective(loaded, observations)
    return observations.added_to(objective) if observations else objective


def build_refit_objective(
    folder: Path,
    *,
    data: Any,
    weather: Any,
    select: Any,
    join: Any,
    overrides: Any,
    station: str | None,
    variant: str | None,
    keys: dict[str, Any],
    trust: bool,
) -> tuple["LoadedExperiment", "Objective"]:
    """Return the experiment and the objective that fit a folder's winners to a longer record.

    The arguments are those of `hydrotune.refit`. `overrides` is its `set`, and `keys` holds the
    keys of the experiment to replace, such as `quantiles`.
    """
    from hydrotune.objectives.forecast import refits, winners
    from hydrotune.results.folder import Folder

    source = Folder(folder)
    new_data = winners.new_data(source, data, weather, select, join, overrides)
    return refits.build_refits(source, new_data, station, variant, keys, trust=trust)


def presenter_of(run: "RunInfo") -> "Presenter":
    """Return the presenter that shows the results of this run's kind of objective."""
    if run.kind == "forecast":
        from hydrotune.objectives.forecast.presenter import ForecastPresenter

        return ForecastPresenter()
    if "calibration" in run.summary_entries:
        from hydrotune.objectives.calibration.presenter import CalibrationPresenter

        return CalibrationPresenter()
    from hydrotune.report.presenter import Presenter

    return Presenter()
