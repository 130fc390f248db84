"""Elman's (1990) recurrent network."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveInt

from hydrotune.forecasting.models.base import Layout, sequence_layout
from hydrotune.forecasting.models.committee import Committee
from hydrotune.forecasting.models.levenberg_marquardt import DifferentiableNetwork


class ElmanNetwork(Committee):
    """Reads a sample's lags in time order, its hidden layer feeding back into itself.

    The state starts at zero for each sample, so it never carries across a gap or between storms.
    It is trained as `NeuralNetwork` is, and these settings mean the same.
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
        super().__init__(hidden, restarts, keep, holdout, decay, epochs, random_state)
        self.layout = layout

    def _network(self) -> DifferentiableNetwork:
        channels, lags = np.array(sequence_layout(self.layout, self.n_features_in_)).T
        return Recurrence(
            lags.max() - lags, np.unique(channels, return_inverse=True)[1], self.hidden
        )


@dataclass(frozen=True)
class Recurrence:
    """h_t = tanh(W [x_t, h_(t-1), 1]) and y = v . h_T + c, with the weights laid out as W, v, c."""

    steps: np.ndarray
    channels: np.ndarray
    """Each input's place in the sequence, and its channel there."""
    hidden: int

    @property
    def _fan_in(self) -> int:
        return int(self.channels.max()) + 1 + self.hidden + 1

    def initial_weights(self, rng: np.random.Generator) -> np.ndarray:
        inner = rng.normal(0, 0.6 / np.sqrt(self._fan_in), self.hidden * self._fan_in)
        return np.concatenate([inner, rng.normal(0, 0.5, self.hidden), [0.0]])

    def output(self, weights: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        return weights[-1 - self.hidden : -1] @ self._unroll(weights, inputs)[1] + weights[-1]

    def jacobian(self, weights: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """Back-propagation through time, for all samples at once."""
        h, n = self.hidden, inputs.shape[1]
        feeds, last = self._unroll(weights, inputs)
        feedback = weights[: h * self._fan_in].reshape(h, -1)[:, -1 - h : -1]
        by_matrix = np.zeros((h, self._fan_in, n), dtype=inputs.dtype)
        slopes = weights[-1 - h : -1, None] * (1 - last**2)
        for feed in feeds[::-1]:
            by_matrix += slopes[:, None] * feed
            slopes = (feedback.T @ slopes) * (1 - feed[-1 - h : -1] ** 2)
        return np.vstack([by_matrix.reshape(-1, n), last, np.ones((1, n), dtype=inputs.dtype)])

    def _unroll(self, weights: np.ndarray, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What the hidden layer is fed at each step, and its last state."""
        h, n = self.hidden, inputs.shape[1]
        matrix = weights[: h * self._fan_in].reshape(h, -1)
        feeds = np.zeros((self.steps.max() + 1, self._fan_in, n), dtype=inputs.dtype)
        feeds[self.steps, self.channels], feeds[:, -1] = inputs, 1
        state = np.zeros((h, n), dtype=inputs.dtype)
        for feed in feeds:
            feed[-1 - h : -1] = state
            state = np.tanh(matrix @ feed)
        return feeds, state
