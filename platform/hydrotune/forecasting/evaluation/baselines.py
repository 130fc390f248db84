"""The forecasts that a search has to beat. Each is fitted on the training period alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from hydrotune.forecasting.configuration import Configuration
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.features.seasons import climatology, seasonal_means
from hydrotune.forecasting.forecaster import Forecaster

LINEAR_LAGS = 5


@dataclass(frozen=True)
class Baselines:
    seasonal_means: np.ndarray
    linear: Forecaster

    STORED: ClassVar = {"seasonal_means": "seasonal_means", "linear": "linear"}

    @classmethod
    def fit(cls, dataset: Dataset, names: Sequence[str], lead: int, training_stop: int) -> Self:
        linear = Configuration.of({f"{name}.lags": LINEAR_LAGS for name in names}, names)
        regression = Forecaster.fit(linear, dataset, lead, (0, training_stop))
        return cls(seasonal_means(dataset.between(0, training_stop)), regression)

    def predict(self, dataset: Dataset, origins: np.ndarray) -> dict[str, np.ndarray]:
        times = dataset.times[origins + self.linear.lead]
        return {
            "persistence": dataset.target[origins],
            "climatology": climatology(self.seasonal_means, times),
            "linear": self.linear.predict(dataset, origins),
        }
