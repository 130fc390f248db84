"""The checks that every model makes, so that each file can hold its method alone."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from hydrotune.arguments import check_arguments

Layout = tuple[tuple[int, int], ...] | None
"""For models of sequences: each input column's channel and lag. Channel 0 is the target."""


def sequence_layout(layout: Layout, columns: int) -> tuple[tuple[int, int], ...]:
    """Without a layout, the columns are one series, oldest first."""
    return layout or tuple((0, columns - column) for column in range(columns))


class Regressor(RegressorMixin, BaseEstimator, ABC):
    """Settings are checked against the constructor's annotations. Rows are in time order."""

    unscaled: ClassVar[bool] = False
    """Whether inputs and target must stay in one and the same unit."""
    STORED: ClassVar[dict[str, str]] = {"n_features_in": "n_features_in_"}
    """What a forecast needs: each name in a stored model, and the attribute that holds it."""

    def fit(self, X: Any, y: Any) -> Self:
        check_arguments(type(self), self.get_params(deep=False))
        X, y = validate_data(self, X, y, y_numeric=True, dtype=np.float64, order="C")
        self._fit(X, y.astype(np.float64))
        return self

    def predict(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return self._predict(validate_data(self, X, reset=False, dtype=np.float64, order="C"))

    @abstractmethod
    def _fit(self, X: np.ndarray, y: np.ndarray) -> None: ...

    @abstractmethod
    def _predict(self, X: np.ndarray) -> np.ndarray: ...
