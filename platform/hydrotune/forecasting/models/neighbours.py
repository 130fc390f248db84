"""The nearest-neighbour method."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import PositiveInt

from hydrotune.forecasting.models.base import Regressor


class NearestNeighbours(Regressor):
    """This model predicts the mean target of the nearest training samples.

    Its state is only those samples, so that a stored model holds no scikit-learn internals.

    Args:
        neighbours: How many training samples are averaged.
        weights: "uniform" weights them equally, and "distance" by the inverse of their distance.
    """

    STORED: ClassVar = Regressor.STORED | {
        "neighbours": "neighbours",
        "weights": "weights",
        "inputs": "inputs_",
        "targets": "targets_",
    }

    def __init__(
        self, neighbours: PositiveInt = 10, weights: Literal["uniform", "distance"] = "uniform"
    ) -> None:
        self.neighbours = neighbours
        self.weights = weights

    def _fit(self, X: np.ndarray, y: np.ndarray) -> None:
        self.inputs_, self.targets_ = X.copy(), y

    def _predict(self, X: np.ndarray) -> np.ndarray:
        from sklearn.neighbors import KNeighborsRegressor  # it loads slowly

        model = KNeighborsRegressor(min(self.neighbours, len(self.targets_)), weights=self.weights)
        return model.fit(self.inputs_, self.targets_).predict(X)
