"""Ways to choose a variable's lags from data. Lag 1 is the value at the forecast's origin.

Tests are at the 1% level shared among the lags, so that many candidates do not bring false ones.
"""

import itertools
from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import chdtri, ndtri, xlogy

from hydrotune.forecasting.evaluation.metrics import correlation
from hydrotune.forecasting.features.cache import remembered
from hydrotune.forecasting.features.windows import lagged_samples
from hydrotune.forecasting.models.linear import least_squares
from hydrotune.forecasting.models.stepwise import stepwise_columns, sums_of_squares

_LEVEL = 0.01
_PMI_SAMPLES, _PMI_GAIN = 1500, 0.01
_FNN_SAMPLES, _FNN_RATIO, _FNN_SIZE, _FNN_SLACK = 4000, 15, 2, 0.01


@remembered
def select_lags(
    method: str, series: np.ndarray, target: np.ndarray, lags: int, lead: int
) -> list[int]:
    """Those of lags 1 to `lags` that bear on the target `lead` steps on. There may be none."""
    X, y = lagged_samples(series, target, lags, lead)
    if len(y) < lags + 10 or np.ptp(X) == 0 or np.ptp(y) == 0:
        return []
    return sorted(int(column) + 1 for column in METHODS[method](X, y))


def correlations(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.nan_to_num([correlation(y, column) for column in X.T])


def partial_correlations(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Each column's correlation with y, once the columns before it are accounted for."""
    triangle = sums_of_squares(X, y)
    along = triangle[:, -1]
    remaining = np.sqrt(np.cumsum(along[::-1] ** 2)[::-1])
    return (np.sign(np.diag(triangle)) * along / np.maximum(remaining, 1e-300))[:-1]


def mutual_information(x: np.ndarray, y: np.ndarray) -> tuple[float, int]:
    """In nats, between quantile bins; and the degrees of freedom of its G-test."""
    count = int(np.clip(np.sqrt(len(x) / 20), 2, 10))
    edges = np.linspace(0, 1, count + 1)[1:-1]
    rows, columns = (
        np.unique(np.searchsorted(np.quantile(v, edges), v), return_inverse=True)[1] for v in (x, y)
    )
    joint = np.zeros((rows.max() + 1, columns.max() + 1))
    np.add.at(joint, (rows, columns), 1 / len(x))
    independent = joint.sum(axis=1, keepdims=True) * joint.sum(axis=0)
    return float(xlogy(joint, joint / independent).sum()), int(rows.max() * columns.max())


def _significant(coefficients: np.ndarray, samples: int) -> list[int]:
    band = ndtri(1 - _LEVEL / 2 / len(coefficients)) / np.sqrt(samples)
    return list(np.flatnonzero(np.abs(coefficients) > band))


def _by_correlation(X: np.ndarray, y: np.ndarray) -> list[int]:
    return _significant(correlations(X, y), len(y))


def _by_partial_correlation(X: np.ndarray, y: np.ndarray) -> list[int]:
    return _significant(partial_correlations(X, y), len(y))


def _by_mutual_information(X: np.ndarray, y: np.ndarray) -> list[int]:
    measured = [mutual_information(column, y) for column in X.T]
    return [
        column
        for column, (information, freedom) in enumerate(measured)
        if freedom and 2 * len(y) * information > chdtri(freedom, _LEVEL / X.shape[1])
    ]


def _by_partial_mutual_information(X: np.ndarray, y: np.ndarray) -> list[int]:
    """Add the lag that shares most with what the chosen ones leave unexplained, for as long as
    that lowers the leave-one-out error (after May et al. 2008)."""
    both = np.column_stack([X, y])[-_PMI_SAMPLES:]
    both = (both - both.mean(axis=0)) / np.maximum(both.std(axis=0), 1e-12)
    chosen: list[int] = []
    left = both
    while candidates := [column for column in range(X.shape[1]) if column not in chosen]:
        best = max(candidates, key=lambda c: mutual_information(left[:, c], left[:, -1])[0])
        after = _unexplained(both[:, [*chosen, best]], both)
        if np.mean(after[:, -1] ** 2) > (1 - _PMI_GAIN) * np.mean(left[:, -1] ** 2):
            break
        chosen, left = [*chosen, best], after
    return chosen


def _unexplained(known: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Residuals of a linear fit, less their leave-one-out kernel regression where that helps."""
    n, dimension = known.shape
    linear = np.column_stack([v - known @ least_squares(known, v)[0] for v in values.T])
    bandwidth = (4 / (dimension + 2) / n) ** (1 / (dimension + 4))  # the Gaussian reference rule
    weights = np.exp(-np.minimum(cdist(known, known, "sqeuclidean") / (2 * bandwidth**2), 100))
    np.fill_diagonal(weights, 0)
    # The added weight draws a lone point, such as a flood, to the linear fit.
    curved = linear - weights @ linear / (weights.sum(axis=1, keepdims=True) + 0.5)
    return np.where(curved.var(axis=0) < linear.var(axis=0), curved, linear)


def _by_false_neighbours(X: np.ndarray, y: np.ndarray) -> list[int]:
    """The fewest lags at which neighbours stop parting at the target (Kennel et al. 1992)."""
    X, y = X[-_FNN_SAMPLES:] / X.std(), y[-_FNN_SAMPLES:] / y.std()
    shares = []
    for dimension in range(1, X.shape[1] + 1):
        # Runs of dry steps are the same point, and no distance apart.
        points, rows = np.unique(X[:, :dimension], axis=0, return_index=True)
        if len(points) < 2:
            shares.append(1.0)
            continue
        distances, neighbours = KDTree(points).query(points, k=[2])
        near, apart = distances[:, 0], np.abs(y[rows] - y[rows[neighbours[:, 0]]])
        shares.append(np.mean((apart > _FNN_RATIO * near) | (np.hypot(near, apart) > _FNN_SIZE)))
    too_few = itertools.takewhile(lambda share: share > min(shares) + _FNN_SLACK, shares)
    return list(range(len(list(too_few)) + 1))


def _by_stepwise(X: np.ndarray, y: np.ndarray) -> list[int]:
    return stepwise_columns(X, y, _LEVEL / X.shape[1], 2 * _LEVEL / X.shape[1])


METHODS: dict[str, Callable[[np.ndarray, np.ndarray], list[int]]] = {
    "acf": _by_correlation,  # of the target with its own past
    "ccf": _by_correlation,  # of the target with an input's past
    "pacf": _by_partial_correlation,
    "ami": _by_mutual_information,
    "pmi": _by_partial_mutual_information,
    "fnn": _by_false_neighbours,
    "stepwise": _by_stepwise,
}
