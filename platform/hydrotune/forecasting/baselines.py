"""The forecasts that a search has to beat. Each is fitted on the training period alone."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

from hydrotune.forecasting.configuration import Configuration
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.forecaster import Forecaster

LINEAR_LAGS = 5
_SEASON_DAYS = 31


def baselines(
    dataset: Dataset, names: Sequence[str], origins: np.ndarray, lead: int, training_stop: int
) -> dict[str, np.ndarray]:
    linear = Configuration.of({f"{name}.lags": LINEAR_LAGS for name in names}, names)
    regression = Forecaster.fit(linear, dataset, lead, (0, training_stop))
    return {
        "persistence": dataset.target[origins],
        "climatology": climatology(
            dataset.between(0, training_stop), dataset.times[origins + lead]
        ),
        "linear": regression.predict(dataset, origins),
    }


def climatology(training: Dataset, times: pd.DatetimeIndex) -> np.ndarray:
    """The mean of the calendar month in a monthly record, else of the 31 days around the date.

    A season that training did not see gets the overall mean.
    """
    monthly = training.step.endswith(("MS", "YS"))

    def season(index: pd.DatetimeIndex) -> np.ndarray:
        return np.asarray(index.month if monthly else index.day_of_year) - 1

    present = ~np.isnan(training.target)
    seasons, values = season(training.times[present]), training.target[present]
    length, width = (12, 1) if monthly else (366, _SEASON_DAYS)
    total, count = (
        uniform_filter1d(np.bincount(seasons, weights, length), width, mode="wrap")
        for weights in (values, np.ones(len(values)))
    )
    means = np.divide(total, count, out=np.full(length, values.mean()), where=count > 0.5 / width)
    return np.maximum(means[season(times)], values.min())
