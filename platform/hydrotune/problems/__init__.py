"""The two kinds of objective behind one interface: a user's function, and a forecast.

Each is imported when it is used: a forecast needs scikit-learn, which takes a second to load.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hydrotune.experiment.loading import Loaded
    from hydrotune.problems.problem import Posed, Problem
    from hydrotune.report.presenter import Presenter
    from hydrotune.results.folder import Folder
    from hydrotune.results.values import Run
    from hydrotune.search.executors.chores import Spread


def pose(
    loaded: "Loaded", audit: bool, spread: "Spread", vet: Callable[["Problem"], object]
) -> "Posed":
    """`vet` sees the first problems before `spread` is given any work."""
    if loaded.experiment.objective:
        from hydrotune.problems.function.posing import pose_function

        return pose_function(loaded, audit)
    from hydrotune.problems.forecast.survey import pose_forecasts

    return pose_forecasts(loaded, audit, spread, vet)


def pose_refit(
    folder: "Folder", station: str | None, variant: str | None, keys: dict[str, Any], *given: Any
) -> tuple["Loaded", "Posed"]:
    """`given` are the data, the weather, and how they are read."""
    from hydrotune.problems.forecast.refits import pose_refits
    from hydrotune.problems.forecast.winners import new_data

    return pose_refits(folder, new_data(folder, *given), station, variant, keys)


def presenter_of(run: "Run") -> "Presenter":
    if run.kind == "forecast":
        from hydrotune.problems.forecast.presenter import ForecastPresenter

        return ForecastPresenter()
    from hydrotune.report.presenter import Presenter

    return Presenter()
