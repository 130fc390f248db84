"""Bezdek's fuzzy c-means clustering. Equation numbers are those of Chau and Wu (2010).

X has one sample in each row. Every sample belongs to every cluster to some degree, its
membership. `exponent` is above 1, and a larger one makes the clusters overlap more.
"""

import numpy as np
from scipy.spatial.distance import cdist

_MAX_ITERATIONS = 150
_TOLERANCE = 1e-5
"""Iteration stops when no centre moves by more than this many standard deviations of X."""


def fuzzy_centres(X: np.ndarray, clusters: int, exponent: float) -> np.ndarray:
    """Return the centre of each cluster, one in each row."""
    # The first centres are samples spaced evenly from low to high, so no seed is needed.
    level = X.mean(axis=1)
    start_levels = np.linspace(np.quantile(level, 0.05), np.quantile(level, 0.995), clusters)
    centres = X[np.abs(level[:, None] - start_levels).argmin(axis=0)]
    for _ in range(_MAX_ITERATIONS):
        weights = memberships(X, centres, exponent) ** exponent
        previous = centres
        centres = weights @ X / weights.sum(axis=1, keepdims=True)  # equation 8
        if np.abs(centres - previous).max() <= _TOLERANCE * X.std():
            break
    return centres


def memberships(X: np.ndarray, centres: np.ndarray, exponent: float) -> np.ndarray:
    """Return each sample's membership of each cluster (equation 9).

    There is one row for each cluster and one column for each sample. Each column sums to 1.
    """
    squared_distances = np.maximum(cdist(centres, X, "sqeuclidean"), 1e-100)
    closeness = (squared_distances.min(axis=0) / squared_distances) ** (1 / (exponent - 1))
    return closeness / closeness.sum(axis=0)
