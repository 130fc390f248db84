"""The base class of the neural models."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from hydrotune.forecasting.models.base import Regressor
from hydrotune.forecasting.models.levenberg_marquardt import DifferentiableNetwork, train_committee


class Committee(Regressor):
    """A committee is several networks of one shape, trained separately and then averaged.

    `NeuralNetwork` explains the settings. After fitting, `weights_` has one row for each network.
    """

    STORED: ClassVar = Regressor.STORED | {"hidden": "hidden", "weights": "weights_"}

    def __init__(
        self,
        hidden: int,
        restarts: int,
        keep: int | None,
        holdout: float,
        decay: float,
        epochs: int,
        random_state: int,
    ) -> None:
        self.hidden = hidden
        self.restarts = restarts
        self.keep = keep
        self.holdout = holdout
        self.decay = decay
        self.epochs = epochs
        self.random_state = random_state

    @abstractmethod
    def _network(self) -> DifferentiableNetwork:
        """Return the object that computes one network's output and derivatives from its weights."""

    def _fit(self, X: np.ndarray, y: np.ndarray) -> None:
        self.weights_ = train_committee(
            self._network(),
            X,
            y,
            restarts=self.restarts,
            keep=self.keep or (self.restarts + 1) // 2,
            holdout=self.holdout,
            decay=self.decay,
            epochs=self.epochs,
            seed=self.random_state,
        )

    def _predict(self, X: np.ndarray) -> np.ndarray:
        network = self._network()
        return np.mean([network.output(weights, X.T) for weights in self.weights_], axis=0)
