"""Elman's (1990) recurrent network."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveInt

from hydrotune.forecasting.models.base import Layout, sequence_layout
from hydrotune.forecasting.models.committee import Committee
from hydrotune.forecasting.models.levenberg_marquardt import DifferentiableNetwork


class ElmanNetwork(Committee):
    """This network reads a sample's lags in time order, and feeds back its hidden layer.

    The state starts at zero for each sample, so it never carries across a gap or between storms.
    Training is the same as for `NeuralNetwork`.

    Args:
        hidden: The number of nodes in the hidden layer.
        restarts: How many networks are trained, each from different random weights.
        keep: How many of the best networks are averaged. By default, half.
        holdout: The share of the data, from its end, that stops training and ranks the restarts.
        decay: The penalty on the squared weights, which is added to the mean squared error.
        epochs: The most training steps for one restart.
        random_state: The seed of the initial weights.
        layout: The channel (series) and lag of each input column. By default, the columns are
            one series, oldest first.
    """

    STORED: ClassVar = Committee.STORED | {"layout": "layout"}

    def __init__(
        self,
        hidden: PositiveInt = 3,
        restarts: PositiveInt = 4,
        keep: PositiveInt | None = None,
        holdout: Annotated[float, Field(ge=0, le=0.5)] = 0.2,
        decay: NonNegativeFloat = 0.0,
        epochs: PositiveInt = 100,
        random_state: NonNegativeInt = 0,
        layout: Layout = None,
    ) -> None:
        super().__init__(
            hidden=hidden,
            restarts=restarts,
            keep=keep,
            holdout=holdout,
            decay=decay,
            epochs=epochs,
            random_state=random_state,
        )
        self.layout = layout

    def _network(self) -> DifferentiableNetwork:
        channels, lags = np.array(sequence_layout(self.layout, self.n_features_in_)).T
        renumbered = np.unique(channels, return_inverse=True)[1]  # from 0, with none skipped
        return Recurrence(steps=lags.max() - lags, channels=renumbered, hidden=self.hidden)


@dataclass(frozen=True)
class Recurrence:
    """Computes the output of one Elman network, and its derivatives, from given weights.

        h_t = tanh(W [x_t, h_(t-1), 1])    the hidden state after step t, whose inputs are x_t
        y = v . h_T + c                    the output, from the state after the last step T

    The flat vector of weights holds the matrix W, the output weights v and the output bias c, in
    that order. In the code, h is the number of hidden nodes and n is the number of samples.

    Attributes:
        steps: The step t at which each input column is read, from 0.
        channels: The position of each input column within x_t.
        hidden: The number of hidden nodes.
    """

    steps: np.ndarray
    channels: np.ndarray
    hidden: int

    @property
    def _fan_in(self) -> int:
        """Each hidden node has this many inputs: the channels, the last state and a constant."""
        return int(self.channels.max()) + 1 + self.hidden + 1

    def initial_weights(self, rng: np.random.Generator) -> np.ndarray:
        hidden_weights = rng.normal(0, 0.6 / np.sqrt(self._fan_in), self.hidden * self._fan_in)
        return np.concatenate([hidden_weights, rng.normal(0, 0.5, self.hidden), [0.0]])

    def output(self, weights: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        return weights[-1 - self.hidden : -1] @ self._unroll(weights, inputs)[1] + weights[-1]

    def jacobian(self, weights: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """Return the output's derivative by each weight, by back-propagation through time."""
        h, n = self.hidden, inputs.shape[1]
        layer_inputs, last_state = self._unroll(weights, inputs)
        feedback = weights[: h * self._fan_in].reshape(h, -1)[:, -1 - h : -1]
        d_W = np.zeros((h, self._fan_in, n), dtype=inputs.dtype)
        slopes = weights[-1 - h : -1, None] * (1 - last_state**2)
        for layer_input in layer_inputs[::-1]:
            d_W += slopes[:, None] * layer_input
            slopes = (feedback.T @ slopes) * (1 - layer_input[-1 - h : -1] ** 2)
        return np.vstack([d_W.reshape(-1, n), last_state, np.ones((1, n), dtype=inputs.dtype)])

    def _unroll(self, weights: np.ndarray, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Run the network, and return [x_t, h_(t-1), 1] for each step t, and the last state."""
        h, n = self.hidden, inputs.shape[1]
        W = weights[: h * self._fan_in].reshape(h, -1)
        layer_inputs = np.zeros((self.steps.max() + 1, self._fan_in, n), dtype=inputs.dtype)
        layer_inputs[self.steps, self.channels] = inputs
        layer_inputs[:, -1] = 1
        state = np.zeros((h, n), dtype=inputs.dtype)
        for layer_input in layer_inputs:
            layer_input[-1 - h : -1] = state
            state = np.tanh(W @ layer_input)
        return layer_inputs, state
