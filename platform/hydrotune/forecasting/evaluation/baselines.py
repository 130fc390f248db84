"""The forecasts that a search has to beat. Each is fitted on the training period alone."""

from collections.abc import Sequence

import numpy as np

from hydrotune.forecasting.configuration import Configuration
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.features.seasons import climatology, seasonal_means
from hydrotune.forecasting.forecaster import Forecaster

LINEAR_LAGS = 5


def baselines(
    dataset: Dataset, names: Sequence[str], origins: np.ndarray, lead: int, training_stop: int
) -> dict[str, np.ndarray]:
    linear = Configuration.of({f"{name}.lags": LINEAR_LAGS for name in names}, names)
    regression = Forecaster.fit(linear, dataset, lead, (0, training_stop))
    return {
        "persistence": dataset.target[origins],
        "climatology": climatology(
            seasonal_means(dataset.between(0, training_stop)), dataset.times[origins + lead]
        ),
        "linear": regression.predict(dataset, origins),
    }
