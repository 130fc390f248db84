"""Methods that choose a variable's lags from data.

Lag 1 is the value at the forecast's origin, the time at which the forecast is made. Throughout,
X has one row for each sample and one column for each lag, from lag 1 up, and y is the target.
Each `_by_*` function returns the columns of X that it chooses.

Significance tests are at the 1% level divided by the number of lags (Bonferroni's correction), so
that offering many lags does not bring in false ones.
"""

import itertools
from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import chdtri, ndtri, xlogy

from hydrotune.forecasting.evaluation.metrics import correlation
from hydrotune.forecasting.features.cache import cached
from hydrotune.forecasting.features.windows import lagged_samples
from hydrotune.forecasting.models.linear import least_squares
from hydrotune.forecasting.models.stepwise import stepwise_columns, triangular_factor

_SIGNIFICANCE_LEVEL = 0.01

# Partial mutual information (PMI)
_PMI_MAX_SAMPLES = 1500
_PMI_MIN_GAIN = 0.01
"""A lag is added only if it lowers the mean squared error by this share."""

# False nearest neighbours (FNN)
_FNN_MAX_SAMPLES = 4000
_FNN_MAX_RATIO = 15
"""Neighbours are false if their targets are this many times further apart than their inputs."""
_FNN_MAX_DISTANCE = 2
"""Neighbours are also false if they are this many standard deviations apart, with the target."""
_FNN_SLACK = 0.01
"""A share of false neighbours that is this close to the lowest share is good enough."""


@cached
def select_lags(
    method: str, series: np.ndarray, target: np.ndarray, lags: int, lead: int
) -> list[int]:
    """Return the lags of a series that help to forecast the target. The list may be empty.

    Args:
        method: A key of `METHODS`.
        series: The variable whose lags are chosen.
        target: The variable to forecast, on the same time steps.
        lags: The largest lag to consider.
        lead: How many steps after the origin the target lies.
    """
    X, y = lagged_samples(series, target, lags, lead)
    if len(y) < lags + 10 or np.ptp(X) == 0 or np.ptp(y) == 0:
        return []
    return sorted(int(column) + 1 for column in METHODS[method](X, y))


def correlations(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return each column's correlation with y, or 0 where that is undefined."""
    return np.nan_to_num([correlation(y, column) for column in X.T])


def partial_correlations(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return each column's correlation with y, once the columns before it are accounted for."""
    triangle = triangular_factor(X, y)
    projections = triangle[:, -1]
    residual_norms = np.sqrt(np.cumsum(projections[::-1] ** 2)[::-1])
    return (np.sign(np.diag(triangle)) * projections / np.maximum(residual_norms, 1e-300))[:-1]


def mutual_information(x: np.ndarray, y: np.ndarray) -> tuple[float, int]:
    """Return the mutual information of x and y in nats, and its G-test's degrees of freedom.

    Each variable is cut into 2 to 10 bins at its quantiles.
    """
    n_bins = int(np.clip(np.sqrt(len(x) / 20), 2, 10))
    probabilities = np.linspace(0, 1, n_bins + 1)[1:-1]

    def bin_numbers(values: np.ndarray) -> np.ndarray:
        bins = np.searchsorted(np.quantile(values, probabilities), values)
        return np.unique(bins, return_inverse=True)[1]  # renumbered without the empty bins

    rows, columns = bin_numbers(x), bin_numbers(y)
    joint = np.zeros((rows.max() + 1, columns.max() + 1))
    np.add.at(joint, (rows, columns), 1 / len(x))
    independent = joint.sum(axis=1, keepdims=True) * joint.sum(axis=0)
    return float(xlogy(joint, joint / independent).sum()), int(rows.max() * columns.max())


def _significant(coefficients: np.ndarray, samples: int) -> list[int]:
    """Return the positions of the correlations that differ significantly from zero."""
    threshold = ndtri(1 - _SIGNIFICANCE_LEVEL / 2 / len(coefficients)) / np.sqrt(samples)
    return list(np.flatnonzero(np.abs(coefficients) > threshold))


def _by_correlation(X: np.ndarray, y: np.ndarray) -> list[int]:
    return _significant(correlations(X, y), len(y))


def _by_partial_correlation(X: np.ndarray, y: np.ndarray) -> list[int]:
    return _significant(partial_correlations(X, y), len(y))


def _by_mutual_information(X: np.ndarray, y: np.ndarray) -> list[int]:
    """Choose the columns whose mutual information with y passes a G-test."""
    level = _SIGNIFICANCE_LEVEL / X.shape[1]
    chosen = []
    for column, values in enumerate(X.T):
        information, degrees_of_freedom = mutual_information(values, y)
        g_statistic = 2 * len(y) * information
        if degrees_of_freedom and g_statistic > chdtri(degrees_of_freedom, level):
            chosen.append(column)
    return chosen


def _by_partial_mutual_information(X: np.ndarray, y: np.ndarray) -> list[int]:
    """Choose columns one at a time by partial mutual information (after May et al. 2008).

    Each step adds the lag that shares most information with what the chosen lags leave
    unexplained. The steps end when that no longer lowers the leave-one-out error.
    """
    table = np.column_stack([X, y])[-_PMI_MAX_SAMPLES:]  # the target is the last column
    table = (table - table.mean(axis=0)) / np.maximum(table.std(axis=0), 1e-12)
    chosen: list[int] = []
    residuals = table
    while len(chosen) < X.shape[1]:
        candidates = [column for column in range(X.shape[1]) if column not in chosen]
        best = max(
            candidates, key=lambda c: mutual_information(residuals[:, c], residuals[:, -1])[0]
        )
        new_residuals = _regression_residuals(table[:, [*chosen, best]], table)
        error = np.mean(residuals[:, -1] ** 2)
        new_error = np.mean(new_residuals[:, -1] ** 2)
        if new_error > (1 - _PMI_MIN_GAIN) * error:
            break
        chosen.append(best)
        residuals = new_residuals
    return chosen


def _regression_residuals(predictors: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return what the predictors leave unexplained of each column of `values`.

    A linear fit is removed first. A leave-one-out kernel regression of its residuals is removed
    too, in the columns where that lowers the variance.
    """
    n, dimension = predictors.shape
    linear = np.column_stack([v - predictors @ least_squares(predictors, v)[0] for v in values.T])
    bandwidth = (4 / (dimension + 2) / n) ** (1 / (dimension + 4))  # the Gaussian reference rule
    weights = np.exp(
        -np.minimum(cdist(predictors, predictors, "sqeuclidean") / (2 * bandwidth**2), 100)
    )
    np.fill_diagonal(weights, 0)
    # The added weight draws a lone point, such as a flood, to the linear fit.
    nonlinear = linear - weights @ linear / (weights.sum(axis=1, keepdims=True) + 0.5)
    return np.where(nonlinear.var(axis=0) < linear.var(axis=0), nonlinear, linear)


def _by_false_neighbours(X: np.ndarray, y: np.ndarray) -> list[int]:
    """Choose the first few lags by the method of false nearest neighbours (Kennel et al. 1992).

    Two samples are false neighbours if their inputs are close but their targets are not. The
    method takes the fewest lags at which the share of false neighbours is near its lowest.
    """
    X, y = X[-_FNN_MAX_SAMPLES:] / X.std(), y[-_FNN_MAX_SAMPLES:] / y.std()
    false_shares = []
    for dimension in range(1, X.shape[1] + 1):
        # Runs of dry steps are the same point, and no distance apart.
        points, rows = np.unique(X[:, :dimension], axis=0, return_index=True)
        if len(points) < 2:
            false_shares.append(1.0)
            continue
        distances, neighbours = KDTree(points).query(points, k=[2])
        input_distance = distances[:, 0]
        target_distance = np.abs(y[rows] - y[rows[neighbours[:, 0]]])
        diverging = target_distance > _FNN_MAX_RATIO * input_distance
        distant = np.hypot(input_distance, target_distance) > _FNN_MAX_DISTANCE
        false_shares.append(np.mean(diverging | distant))
    too_few = itertools.takewhile(
        lambda share: share > min(false_shares) + _FNN_SLACK, false_shares
    )
    return list(range(len(list(too_few)) + 1))


def _by_stepwise(X: np.ndarray, y: np.ndarray) -> list[int]:
    level = _SIGNIFICANCE_LEVEL / X.shape[1]
    return stepwise_columns(X, y, enter=level, leave=2 * level)


METHODS: dict[str, Callable[[np.ndarray, np.ndarray], list[int]]] = {
    "acf": _by_correlation,  # autocorrelation: the target with its own past
    "ccf": _by_correlation,  # cross-correlation: the target with an input's past
    "pacf": _by_partial_correlation,
    "ami": _by_mutual_information,
    "pmi": _by_partial_mutual_information,
    "fnn": _by_false_neighbours,
    "stepwise": _by_stepwise,
}
