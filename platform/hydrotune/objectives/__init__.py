"""Builds the objective of an experiment, and the presenter that shows an output folder's results.

There are two kinds of objective: a user's function and a forecast. Each is imported only when it is
used, because a forecast needs scikit-learn, which takes a second to load.
"""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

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
    if loaded.experiment.objective:
        from hydrotune.objectives.function.objective import build_function_objective

        return build_function_objective(loaded, audit)
    from hydrotune.objectives.forecast.objective import build_forecast_objective

    return build_forecast_objective(loaded, audit, parallel_map, check_problem)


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
) -> tuple["LoadedExperiment", "Objective"]:
    """Return the experiment and the objective that fit a folder's winners to a longer record.

    The arguments are those of `hydrotune.refit`. `overrides` is its `set`, and `keys` holds the
    keys of the experiment to replace, such as `quantiles`.
    """
    from hydrotune.objectives.forecast import refits, winners
    from hydrotune.results.folder import Folder

    source = Folder(folder)
    new_data = winners.new_data(source, data, weather, select, join, overrides)
    return refits.build_refits(source, new_data, station, variant, keys)


def presenter_of(run: "RunInfo") -> "Presenter":
    """Return the presenter that shows the results of this run's kind of objective."""
    if run.kind == "forecast":
        from hydrotune.objectives.forecast.presenter import ForecastPresenter

        return ForecastPresenter()
    from hydrotune.report.presenter import Presenter

    return Presenter()
