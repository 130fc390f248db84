"""The two kinds of objective behind one interface: a user's function, and a forecast.

Each is imported when it is used: a forecast needs scikit-learn, which takes a second to load.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hydrotune.executors.parallel_map import ParallelMap
    from hydrotune.experiment.loading import LoadedExperiment
    from hydrotune.objectives.objective import Objective, Problem
    from hydrotune.report.presenter import Presenter
    from hydrotune.results.folder import Folder
    from hydrotune.results.values import RunInfo


def pose(
    loaded: "LoadedExperiment",
    audit: bool,
    spread: "ParallelMap",
    vet: Callable[["Problem"], object],
) -> "Objective":
    """`vet` sees the first problems before `spread` is given any work."""
    if loaded.experiment.objective:
        from hydrotune.objectives.function.objective import pose_function

        return pose_function(loaded, audit)
    from hydrotune.objectives.forecast.objective import pose_forecasts

    return pose_forecasts(loaded, audit, spread, vet)


def pose_refit(
    folder: "Folder", station: str | None, variant: str | None, keys: dict[str, Any], *given: Any
) -> tuple["LoadedExperiment", "Objective"]:
    """`given` are the data, the weather, and how they are read."""
    from hydrotune.objectives.forecast.refits import pose_refits
    from hydrotune.objectives.forecast.winners import new_data

    return pose_refits(folder, new_data(folder, *given), station, variant, keys)


def presenter_of(run: "RunInfo") -> "Presenter":
    if run.kind == "forecast":
        from hydrotune.objectives.forecast.presenter import ForecastPresenter

        return ForecastPresenter()
    from hydrotune.report.presenter import Presenter

    return Presenter()
