"""The feed-forward network of Chau and Wu (2010)."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveInt

from hydrotune.forecasting.models.base import Regressor
from hydrotune.forecasting.models.levenberg_marquardt import Network, train_committee


class NeuralNetwork(Regressor):
    """One tanh hidden layer and a linear output, trained by Levenberg-Marquardt.

    Args:
        hidden: Nodes in the hidden layer.
        restarts: Networks trained from different random weights.
        keep: How many of the best are averaged. By default, half.
        holdout: The share of the data, from its end, that stops training and ranks the restarts.
        decay: Penalty on the squared weights, beside the mean squared error.
        epochs: The most steps for one restart.
    """

    def __init__(
        self,
        hidden: PositiveInt = 5,
        restarts: PositiveInt = 4,
        keep: PositiveInt | None = None,
        holdout: Annotated[float, Field(ge=0, le=0.5)] = 0.2,
        decay: NonNegativeFloat = 0.0,
        epochs: PositiveInt = 100,
        random_state: NonNegativeInt = 0,
    ) -> None:
        self.hidden = hidden
        self.restarts = restarts
        self.keep = keep
        self.holdout = holdout
        self.decay = decay
        self.epochs = epochs
        self.random_state = random_state

    def _network(self) -> Network:
        return Perceptron(self.n_features_in_, self.hidden)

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


@dataclass(frozen=True)
class Perceptron:
    """y = v . tanh(W x + b) + c, with the weights laid out as W, b, v, c."""

    n_inputs: int
    hidden: int

    def initial_weights(self, rng: np.random.Generator) -> np.ndarray:
        # Small weights start tanh in its linear part, which also extrapolates best to floods.
        inner = rng.normal(0, 0.3 / np.sqrt(self.n_inputs), self.hidden * self.n_inputs)
        return np.concatenate([inner, rng.normal(0, 0.5, 2 * self.hidden), [0.0]])

    def output(self, weights: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        return weights[-1 - self.hidden : -1] @ self._activations(weights, inputs) + weights[-1]

    def jacobian(self, weights: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        h, inner = self.hidden, self.hidden * self.n_inputs
        activations = self._activations(weights, inputs)
        slopes = weights[-1 - h : -1, None] * (1 - activations**2)
        jacobian = np.empty((len(weights), inputs.shape[1]), dtype=inputs.dtype)
        np.multiply(slopes[:, None], inputs, out=jacobian[:inner].reshape(h, *inputs.shape))
        jacobian[inner : inner + h] = slopes
        jacobian[inner + h : -1] = activations
        jacobian[-1] = 1
        return jacobian

    def _activations(self, weights: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        inner = self.hidden * self.n_inputs
        matrix = weights[:inner].reshape(self.hidden, self.n_inputs)
        return np.tanh(matrix @ inputs + weights[inner : inner + self.hidden, None])
