"""A configuration, fitted: raw observations in, forecasts out."""

from typing import Self

import numpy as np

from hydrotune.forecasting.configuration import Configuration
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.features import LagFeatures
from hydrotune.forecasting.models import create_model
from hydrotune.forecasting.scaling import Scaler


class Forecaster:
    def __init__(self, configuration: Configuration, lead: int, seed: int = 0) -> None:
        self.configuration = configuration
        self.lead = lead
        self.seed = seed

    def fit(self, dataset: Dataset, start: int, stop: int, *, hindcast: bool = False) -> Self:
        """Learn from steps `start` to `stop` alone. A `hindcast` decomposes all of `dataset`."""
        known = dataset.between(start, stop)
        self.features_ = {
            name: LagFeatures(settings).fit(
                known.column(name), dataset.column(name) if hindcast else None
            )
            for name, settings in self.configuration.variables.items()
        }
        origins = start + known.samples(self.configuration.history, self.lead)
        inputs, observed = self._inputs(dataset, origins), dataset.target[origins + self.lead]
        self.input_scaler_, self.output_scaler_ = Scaler.fit(inputs), Scaler.fit(observed)
        self.model_ = create_model(
            self.configuration.method.model, self.configuration.model_settings, self.seed
        )
        self.model_.fit(self.input_scaler_.apply(inputs), self.output_scaler_.apply(observed))
        self.floor_ = 0.0 if np.nanmin(known.target) >= 0 else None
        return self

    def predict(self, dataset: Dataset, origins: np.ndarray) -> np.ndarray:
        inputs = self.input_scaler_.apply(self._inputs(dataset, origins))
        predicted = self.output_scaler_.undo(self.model_.predict(inputs))
        return predicted if self.floor_ is None else np.maximum(predicted, self.floor_)

    def _inputs(self, dataset: Dataset, origins: np.ndarray) -> np.ndarray:
        return np.hstack(
            [f.transform(dataset.column(name), origins) for name, f in self.features_.items()]
        )
