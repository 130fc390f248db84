"""The base class of the models, which checks their settings and their input."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from hydrotune.arguments import check_arguments

Layout = tuple[tuple[int, int], ...] | None
"""The channel and the lag of each input column, for models that read their input as a sequence.

A channel is one series, and channel 0 is the target. Lag 1 is the latest value.
"""


def sequence_layout(layout: Layout, columns: int) -> tuple[tuple[int, int], ...]:
    """Return the layout, or by default one in which the columns are one series, oldest first."""
    return layout or tuple((0, columns - column) for column in range(columns))


class Regressor(RegressorMixin, BaseEstimator, ABC):
    """A regressor is a scikit-learn estimator whose subclasses write only `_fit` and `_predict`.

    Settings are checked against the annotations of the constructor. In every model, X has one row
    for each sample, in time order, and y has the samples' targets.
    """

    unscaled: ClassVar[bool] = False
    """Whether inputs and target must share one unit, and so must not be scaled."""
    STORED: ClassVar[dict[str, str]] = {"n_features_in": "n_features_in_"}
    """The state that predicting needs, as {key in a model file: attribute that holds it}."""

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the model and return it.

        Args:
            X: The inputs, with one row for each sample and no missing values.
            y: The target of each sample.
        """
        check_arguments(type(self), self.get_params(deep=False))
        X, y = validate_data(self, X, y, y_numeric=True, dtype=np.float64, order="C")
        self._fit(X, y.astype(np.float64))
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Return the predicted target of each sample.

        Args:
            X: The inputs, with the same columns as in `fit`.
        """
        check_is_fitted(self)
        return self._predict(validate_data(self, X, reset=False, dtype=np.float64, order="C"))

    @abstractmethod
    def _fit(self, X: np.ndarray, y: np.ndarray) -> None:
        """Fit the model to checked float64 arrays."""

    @abstractmethod
    def _predict(self, X: np.ndarray) -> np.ndarray:
        """Predict from a checked float64 array."""
