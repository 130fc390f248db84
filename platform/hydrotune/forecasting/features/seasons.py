"""The calendar as a predictor."""

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

from hydrotune.forecasting.dataset import Dataset

_SEASON_DAYS = 31


def season_columns(times: pd.DatetimeIndex, step: str) -> np.ndarray:
    """The time of year, and in a sub-daily record the time of day, as points on a circle."""
    turns = [np.asarray(times.day_of_year) / 365.25]
    if step.endswith(("h", "min", "s")):
        turns.append(np.asarray(times.hour + times.minute / 60) / 24)
    return np.column_stack([wave(2 * np.pi * turn) for turn in turns for wave in (np.sin, np.cos)])


def seasonal_means(training: Dataset) -> np.ndarray:
    """The target's mean for each month of a monthly record, else for the 31 days around each date.

    A season that training did not see gets the overall mean.
    """
    length, width = (12, 1) if training.step.endswith(("MS", "YS")) else (366, _SEASON_DAYS)
    present = ~np.isnan(training.readings[:, 0])
    seasons, values = _seasons(training.times[present], length), training.target[present]
    total, count = (
        uniform_filter1d(np.bincount(seasons, weights, length), width, mode="wrap")
        for weights in (values, np.ones(len(values)))
    )
    means = np.divide(total, count, out=np.full(length, values.mean()), where=count > 0.5 / width)
    return np.maximum(means, values.min())


def climatology(means: np.ndarray, times: pd.DatetimeIndex) -> np.ndarray:
    return means[_seasons(times, len(means))]


def _seasons(times: pd.DatetimeIndex, length: int) -> np.ndarray:
    return np.asarray(times.month if length == 12 else times.day_of_year) - 1
