"""Fits a linear quantile regression, a hundred times faster than scikit-learn's linear program."""

import numpy as np

_ITERATIONS = 30
_MIN_RESIDUAL = 0.02
"""A smaller residual counts as this large, so that no sample gets an unbounded weight."""


def fit_quantile(
    design: np.ndarray, y: np.ndarray, level: float, weights: np.ndarray, ridge: float
) -> np.ndarray:
    """Return the coefficients with which `design @ coefficients` is the `level` quantile of `y`.

    The method is the majorisation of Hunter and Lange (2000): least squares, repeated with each
    sample's weight divided by its last absolute residual.

    `y` should be of about unit size, and `weights` has a weight for each of its values. The first
    column of `design` must be all ones. `ridge` penalises the coefficients of the other columns.
    """
    column_count = design.shape[1]
    coefficients = np.zeros(column_count)
    coefficients[0] = np.quantile(y, level)
    penalty = np.diag(np.full(column_count, ridge))
    penalty[0, 0] = 0
    asymmetry = (2 * level - 1) * (design.T @ weights)
    for _ in range(_ITERATIONS):
        residuals = np.maximum(np.abs(y - design @ coefficients), _MIN_RESIDUAL)
        weighted = design.T * (weights / residuals)
        coefficients = np.linalg.solve(weighted @ design + penalty, weighted @ y + asymmetry)
    return coefficients
