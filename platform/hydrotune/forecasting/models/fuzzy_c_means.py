"""Bezdek's fuzzy c-means. Equation numbers are those of Chau and Wu (2010)."""

import numpy as np
from scipy.spatial.distance import cdist

_MOST_ROUNDS, _SETTLED = 150, 1e-5


def fuzzy_centres(X: np.ndarray, clusters: int, exponent: float) -> np.ndarray:
    # Bands of the inputs' range start it off, so no seed is needed.
    level = X.mean(axis=1)
    marks = np.linspace(np.quantile(level, 0.05), np.quantile(level, 0.995), clusters)
    centres = X[np.abs(level[:, None] - marks).argmin(axis=0)]
    for _ in range(_MOST_ROUNDS):
        weights = memberships(X, centres, exponent) ** exponent
        previous, centres = centres, weights @ X / weights.sum(axis=1, keepdims=True)  # equation 8
        if np.abs(centres - previous).max() <= _SETTLED * X.std():
            break
    return centres


def memberships(X: np.ndarray, centres: np.ndarray, exponent: float) -> np.ndarray:
    """Equation 9: one row for each cluster, and each column sums to 1."""
    squares = np.maximum(cdist(centres, X, "sqeuclidean"), 1e-100)
    closeness = (squares.min(axis=0) / squares) ** (1 / (exponent - 1))
    return closeness / closeness.sum(axis=0)
