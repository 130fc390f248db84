"""The checks that every model makes, so that each file can hold its method alone."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from hydrotune.arguments import check_arguments


class Regressor(RegressorMixin, BaseEstimator, ABC):
    """Settings are checked against the constructor's annotations. Rows are in time order."""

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
