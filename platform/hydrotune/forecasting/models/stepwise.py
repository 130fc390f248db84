"""Stepwise linear regression."""

from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.special import fdtrc

from hydrotune.forecasting.models.linear import LinearModel, least_squares

SignificanceLevel = Annotated[float, Field(gt=0, lt=1)]
_COLLINEARITY_TOLERANCE = 1e-10


class StepwiseRegression(LinearModel):
    """This model is a linear regression on inputs that are chosen one at a time by F-tests.

    Each step adds the input with the largest partial F statistic, and may then remove the chosen
    input with the smallest.

    Args:
        enter: An input is added only if its p-value is under this.
        leave: A chosen input is removed if its p-value has risen over this.
    """

    def __init__(self, enter: SignificanceLevel = 0.05, leave: SignificanceLevel = 0.1) -> None:
        self.enter = enter
        self.leave = leave

    def _fit(self, X: np.ndarray, y: np.ndarray) -> None:
        chosen = stepwise_columns(X, y, self.enter, max(self.enter, self.leave))
        self.coef_, self.intercept_ = np.zeros(X.shape[1]), float(y.mean())
        if chosen:
            self.coef_[chosen], self.intercept_ = least_squares(X[:, chosen], y)


def triangular_factor(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return R of the QR decomposition of the centred columns [X y].

    Any regression among those columns gives the same result on the columns of R, which is small.
    """
    both = np.column_stack([X, y])
    return np.asarray(np.linalg.qr(both - both.mean(axis=0), mode="r"))


def stepwise_columns(X: np.ndarray, y: np.ndarray, enter: float, leave: float) -> list[int]:
    """Return the columns of X that stepwise regression chooses, at the p-values given."""
    triangle = triangular_factor(X, y)
    target = triangle[:, -1]

    def residual_squares(columns: list[int]) -> float:
        """Return the residual sum of squares, raised slightly so that it is never zero."""
        predictors = triangle[:, columns]
        fitted = (
            predictors @ np.linalg.lstsq(predictors, target, rcond=_COLLINEARITY_TOLERANCE)[0]
            if columns
            else 0
        )
        return (
            float(np.sum((target - fitted) ** 2))
            + _COLLINEARITY_TOLERANCE * float(target @ target)
            + 1e-300
        )

    def partial_f(column: int, others: list[int]) -> float:
        """Return the F statistic for adding a column to a regression on the others."""
        with_column = residual_squares([*others, column])
        return (
            max(0.0, residual_squares(others) - with_column)
            / with_column
            * (len(y) - len(others) - 2)
        )

    chosen: list[int] = []
    for _ in range(4 * X.shape[1]):  # a bound, in case entering and leaving go round in a circle
        f_to_enter = {c: partial_f(c, chosen) for c in range(X.shape[1]) if c not in chosen}
        degrees_of_freedom = len(y) - len(chosen) - 2
        if not f_to_enter or degrees_of_freedom < 1:
            break
        if fdtrc(1, degrees_of_freedom, max(f_to_enter.values())) >= enter:  # F's p-value
            break
        chosen.append(max(f_to_enter, key=f_to_enter.__getitem__))
        f_to_leave = {c: partial_f(c, [other for other in chosen if other != c]) for c in chosen}
        if fdtrc(1, degrees_of_freedom, min(f_to_leave.values())) > leave:
            chosen.remove(min(f_to_leave, key=f_to_leave.__getitem__))
    return sorted(chosen)
