"""Stepwise linear regression."""

from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.special import fdtrc

from hydrotune.forecasting.models.linear import LinearModel, least_squares

Level = Annotated[float, Field(gt=0, lt=1)]
_COLLINEAR = 1e-10


class StepwiseRegression(LinearModel):
    """Adds the input with the largest partial F while its p-value is under `enter`, and after
    each step removes any whose p-value has risen over `leave`."""

    def __init__(self, enter: Level = 0.05, leave: Level = 0.1) -> None:
        self.enter = enter
        self.leave = leave

    def _fit(self, X: np.ndarray, y: np.ndarray) -> None:
        chosen = stepwise_columns(X, y, self.enter, max(self.enter, self.leave))
        self.coef_, self.intercept_ = np.zeros(X.shape[1]), float(y.mean())
        if chosen:
            self.coef_[chosen], self.intercept_ = least_squares(X[:, chosen], y)


def sums_of_squares(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """R of the centred [X y] = Q R: any regression among those columns is the same on R's."""
    both = np.column_stack([X, y])
    return np.asarray(np.linalg.qr(both - both.mean(axis=0), mode="r"))


def stepwise_columns(X: np.ndarray, y: np.ndarray, enter: float, leave: float) -> list[int]:
    triangle = sums_of_squares(X, y)
    wanted = triangle[:, -1]

    def unexplained(columns: list[int]) -> float:
        known = triangle[:, columns]
        fitted = known @ np.linalg.lstsq(known, wanted, rcond=_COLLINEAR)[0] if columns else 0
        return float(np.sum((wanted - fitted) ** 2)) + _COLLINEAR * float(wanted @ wanted) + 1e-300

    def partial_f(column: int, others: list[int]) -> float:
        within = unexplained([*others, column])
        return max(0.0, unexplained(others) - within) / within * (len(y) - len(others) - 2)

    chosen: list[int] = []
    for _ in range(4 * X.shape[1]):  # a bound, in case entering and leaving go round in a circle
        outside = {c: partial_f(c, chosen) for c in range(X.shape[1]) if c not in chosen}
        freedom = len(y) - len(chosen) - 2
        if not outside or freedom < 1 or fdtrc(1, freedom, max(outside.values())) >= enter:
            break
        chosen.append(max(outside, key=outside.__getitem__))
        inside = {c: partial_f(c, [other for other in chosen if other != c]) for c in chosen}
        if fdtrc(1, freedom, min(inside.values())) > leave:
            chosen.remove(min(inside, key=inside.__getitem__))
    return sorted(chosen)
