"""The forecasting methods. base.py has their interface, and each other module has one method."""

from hydrotune.forecasting.configuration import GR4J, Configuration
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.methods.base import FitSettings, Forecaster
from hydrotune.forecasting.methods.conceptual import ConceptualForecaster
from hydrotune.forecasting.methods.regression import RegressionForecaster

METHODS: dict[str, type[Forecaster]] = {GR4J: ConceptualForecaster}
"""The methods that a space selects by `model`. Any other `model` is that of a regression."""


def fit_forecaster(
    configuration: Configuration, dataset: Dataset, settings: FitSettings
) -> Forecaster:
    """Fit a configuration with the method that its `model` selects."""
    method = METHODS.get(configuration.method.model, RegressionForecaster)
    return method.fit(configuration, dataset, settings)
