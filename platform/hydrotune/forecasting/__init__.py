"""From a record and a configuration to a forecaster and its scores."""

from hydrotune.forecasting.models.svr import GaussianSVR

__all__ = ["GaussianSVR"]
