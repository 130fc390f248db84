"""From a record and a configuration to a forecaster and its scores."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hydrotune.forecasting.models.svr import GaussianSVR

__all__ = ["GaussianSVR"]


def __getattr__(name: str) -> Any:
    """scikit-learn takes a second to import, which reading a record does not need."""
    if name not in __all__:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    from hydrotune.forecasting.models.svr import GaussianSVR

    return GaussianSVR
