"""Gives the chance that a threshold is exceeded at any lead up to a given one.

Each lead has its own model, which gives the chance for its own step. Those chances cannot be added,
because a flood at one lead mostly lasts to the next. So the leads are joined
by a Gaussian copula: their errors are taken to be normal after ranking, with the correlation that
past forecasts from the same origins showed.

An *origin* is the last step that a forecast may use, and its *lead* is the number of steps from
there to the time that is forecast.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import qmc

_DRAWS = 2048
_ROWS_PER_BLOCK = 2000
_MIN_ORIGINS = 20
_NEGLIGIBLE = 1e-4


def error_correlation(errors: pd.DataFrame) -> np.ndarray:
    """Return the correlation between the leads' ranked errors.

    `errors` has a row for each past origin and a column for each lead. With too few complete rows,
    the leads are taken to be independent, which errs towards a higher chance.
    """
    complete = errors.dropna()
    independent = np.eye(errors.shape[1])
    if len(complete) < _MIN_ORIGINS:
        return independent
    normal_scores = pd.DataFrame(ndtri(complete.rank() / (len(complete) + 1)))
    correlation = normal_scores.corr().to_numpy()
    return np.where(np.isnan(correlation), independent, correlation)


def chance_at_any_lead(chances: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """Return the chance of an exceedance at any lead up to each one.

    `chances` has a row for each origin, and a column for each lead in increasing order. The result
    has the same shape. It never falls along a row, and is NaN from a row's first NaN on.
    """
    # The answer lies between the largest single chance and the sum of the chances. Only the rows
    # in which those two differ need draws.
    lowest = np.maximum.accumulate(chances, axis=1)
    highest = np.minimum(np.cumsum(chances, axis=1), 1)
    result = lowest.copy()
    draws = _correlated_draws(correlation)
    open_rows = np.flatnonzero((highest - lowest > _NEGLIGIBLE).any(axis=1))
    for start in range(0, len(open_rows), _ROWS_PER_BLOCK):
        rows = open_rows[start : start + _ROWS_PER_BLOCK]
        limits = ndtri(1 - chances[rows])
        has_exceeded = np.zeros((len(rows), _DRAWS), dtype=bool)
        for lead in range(chances.shape[1]):
            has_exceeded |= draws[lead] > limits[:, [lead]]
            result[rows, lead] = np.count_nonzero(has_exceeded, axis=1) / _DRAWS
    return np.maximum.accumulate(np.clip(result, lowest, highest), axis=1).round(6)


def _correlated_draws(correlation: np.ndarray) -> np.ndarray:
    """Return a row of evenly spread normal draws for each lead. They are the same every time."""
    leads = len(correlation)
    independent = ndtri(qmc.Sobol(leads, scramble=False).random(_DRAWS) + 0.5 / _DRAWS)
    factor = np.linalg.cholesky(0.999 * correlation + 0.001 * np.eye(leads))
    return factor @ independent.T
