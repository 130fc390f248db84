"""Linear regression."""

from typing import ClassVar

import numpy as np
from pydantic import NonNegativeFloat

from hydrotune.forecasting.models.base import Regressor

# SSA with few components makes lags collinear, and rounding must not decide the coefficients.
_RANK_TOLERANCE = 1e-8


class LinearModel(Regressor):
    """Least squares, plus `ridge` times the number of samples times the squared coefficients."""

    STORED: ClassVar = Regressor.STORED | {"coef": "coef_", "intercept": "intercept_"}

    def __init__(self, ridge: NonNegativeFloat = 0.0) -> None:
        self.ridge = ridge

    def _fit(self, X: np.ndarray, y: np.ndarray) -> None:
        self.coef_, self.intercept_ = least_squares(X, y, self.ridge)

    def _predict(self, X: np.ndarray) -> np.ndarray:
        return X @ self.coef_ + self.intercept_


def least_squares(X: np.ndarray, y: np.ndarray, ridge: float = 0.0) -> tuple[np.ndarray, float]:
    """Coefficients and intercept."""
    centre, n_inputs = X.mean(axis=0), X.shape[1]
    design = np.vstack([X - centre, np.sqrt(ridge * len(X)) * np.eye(n_inputs)])
    wanted = np.concatenate([y - y.mean(), np.zeros(n_inputs)])
    coefficients = np.linalg.lstsq(design, wanted, rcond=_RANK_TOLERANCE)[0]
    return coefficients, float(y.mean() - centre @ coefficients)
