"""Fits forecasting models to a record, scores them, and stores them.

The modules build on each other in this order:

- dataset.py holds a record as arrays, and configuration.py holds one trial's parameters.
- features/ turns a dataset into a model's inputs, and models/ has the regressions.
- conceptual/ has GR4J, a rainfall-runoff model.
- methods/ has the ways to forecast. Each fits one configuration for one lead, as a `Forecaster`.
- evaluation/ scores forecasters, during a search and at its end.
- model.py joins the best forecasters (ensemble.py) with their intervals (uncertainty.py).
- storage.py writes that model to a file, and reads it back.

Four words recur. A *record* is a station's observations over time. The *target* is the variable
that is forecast. The *origin* of a forecast is the last time step whose observations it may use.
Its *lead* is the number of steps from the origin to the time that is forecast.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hydrotune.forecasting.models.svr import GaussianSVR

__all__ = ["GaussianSVR"]


def __getattr__(name: str) -> Any:
    """Import GaussianSVR on first use, because scikit-learn takes a second to import."""
    if name not in __all__:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    from hydrotune.forecasting.models.svr import GaussianSVR

    return GaussianSVR
