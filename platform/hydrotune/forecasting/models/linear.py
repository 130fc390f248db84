"""Linear regression."""

from typing import ClassVar

import numpy as np
from pydantic import NonNegativeFloat

from hydrotune.forecasting.models.base import Regressor

# Lags that are filtered down to a few components (by singular spectrum analysis) are collinear,
# and rounding must not decide their coefficients.
_RANK_TOLERANCE = 1e-8


class LinearModel(Regressor):
    """This model is linear regression by least squares, with an optional ridge penalty.

    Args:
        ridge: The penalty on the squared coefficients, which is added to the mean squared error.
            It is scikit-learn's `alpha` divided by the number of samples.
    """

    STORED: ClassVar = Regressor.STORED | {"coef": "coef_", "intercept": "intercept_"}

    def __init__(self, ridge: NonNegativeFloat = 0.0) -> None:
        self.ridge = ridge

    def _fit(self, X: np.ndarray, y: np.ndarray) -> None:
        self.coef_, self.intercept_ = least_squares(X, y, self.ridge)

    def _predict(self, X: np.ndarray) -> np.ndarray:
        return X @ self.coef_ + self.intercept_


def least_squares(X: np.ndarray, y: np.ndarray, ridge: float = 0.0) -> tuple[np.ndarray, float]:
    """Return the coefficients and the intercept of a regression of y on the columns of X."""
    centre = X.mean(axis=0)
    n_inputs = X.shape[1]
    # The ridge penalty enters as one more row for each input, with a target of zero.
    design = np.vstack([X - centre, np.sqrt(ridge * len(X)) * np.eye(n_inputs)])
    targets = np.concatenate([y - y.mean(), np.zeros(n_inputs)])
    coefficients = np.linalg.lstsq(design, targets, rcond=_RANK_TOLERANCE)[0]
    return coefficients, float(y.mean() - centre @ coefficients)
