"""Inputs that come from the calendar: the time of year, and the target's seasonal mean."""

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

from hydrotune.forecasting.dataset import Dataset

_SMOOTHING_DAYS = 31


def season_columns(times: pd.DatetimeIndex, step: str) -> np.ndarray:
    """Return the sine and cosine of the time of year, and in a sub-daily record of the time of day.

    `step` is the record's time step, as a pandas frequency such as "h" or "D".
    """
    cycle_shares = [np.asarray(times.day_of_year) / 365.25]
    if step.endswith(("h", "min", "s")):
        cycle_shares.append(np.asarray(times.hour + times.minute / 60) / 24)
    return np.column_stack(
        [wave(2 * np.pi * share) for share in cycle_shares for wave in (np.sin, np.cos)]
    )


def seasonal_means(training: Dataset) -> np.ndarray:
    """Return the target's mean in each season of the training period.

    A monthly or yearly record has 12 seasons, the months. Any other has 366, each of which covers
    the 31 days around a date. A season with no readings gets the overall mean.
    """
    n_seasons = 12 if training.step.endswith(("MS", "YS")) else 366
    return means_by_season(training.readings[:, 0], training.times, n_seasons)


def means_by_season(series: np.ndarray, times: pd.DatetimeIndex, n_seasons: int) -> np.ndarray:
    """Return the mean of any series in each of 12 or 366 seasons, as `seasonal_means` describes."""
    width = 1 if n_seasons == 12 else _SMOOTHING_DAYS
    present = ~np.isnan(series)
    seasons = _season_numbers(times[present], n_seasons)
    values = series[present]

    def smoothed_sums(weights: np.ndarray) -> np.ndarray:
        return uniform_filter1d(np.bincount(seasons, weights, n_seasons), width, mode="wrap")

    total = smoothed_sums(values)
    count = smoothed_sums(np.ones(len(values)))
    has_readings = count > 0.5 / width  # one reading gives 1 / width
    means = np.divide(total, count, out=np.full(n_seasons, values.mean()), where=has_readings)
    return np.maximum(means, values.min())


def climatology(means: np.ndarray, times: pd.DatetimeIndex) -> np.ndarray:
    """Return the seasonal mean at each of the times. `means` comes from `seasonal_means`."""
    return means[_season_numbers(times, len(means))]


def _season_numbers(times: pd.DatetimeIndex, n_seasons: int) -> np.ndarray:
    """Return each time's month (with 12 seasons) or day of the year, counted from 0."""
    return np.asarray(times.month if n_seasons == 12 else times.day_of_year) - 1
