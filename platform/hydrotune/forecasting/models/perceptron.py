"""Computes the output of a network with one hidden layer, and its derivatives by the weights."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

Activation = Literal["tanh", "ramp"]


@dataclass(frozen=True)
class Perceptron:
    """A perceptron computes y = v . f(W x + b) + c + s . x from the inputs x.

    W and b are the hidden layer's weights and biases, and v and c are the output's. The flat vector
    of weights holds W, b, v, c and s, in that order.

    Attributes:
        n_inputs: The length of x.
        hidden: The number of hidden nodes.
        activation: The function f. The ramp is (a + sqrt(a^2 + 1)) / 2, the squareplus of
            Barron (2021).
        shortcut: Whether there are weights s, which join the inputs straight to the output.
    """

    n_inputs: int
    hidden: int
    activation: Activation = "tanh"
    shortcut: bool = False

    def initial_weights(self, rng: np.random.Generator) -> np.ndarray:
        # Small weights start tanh in its linear part, which also extrapolates best to floods.
        W = rng.normal(0, 0.3 / np.sqrt(self.n_inputs), self.hidden * self.n_inputs)
        n_shortcuts = self.n_inputs if self.shortcut else 0
        c_and_s = np.zeros(1 + n_shortcuts)
        return np.concatenate([W, rng.normal(0, 0.5, 2 * self.hidden), c_and_s])

    def output(self, weights: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        W, b, v, c, s = self._parts(weights)
        output = v @ self._activate(W @ inputs + b[:, None]) + c
        return output + s @ inputs if self.shortcut else output

    def jacobian(self, weights: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """Return the output's derivative by each weight. d_W is its block for W, and so on."""
        W, b, v, _, _ = self._parts(weights)
        jacobian = np.empty((len(weights), inputs.shape[1]), dtype=inputs.dtype)
        d_W, d_b, d_v, d_c, d_s = self._parts(jacobian)
        d_v[:] = self._activate(W @ inputs + b[:, None])
        squares = d_v**2
        slopes = 1 - squares if self.activation == "tanh" else squares / (squares + 0.25)
        np.multiply(v[:, None], slopes, out=d_b)
        np.multiply(d_b[:, None], inputs, out=d_W)
        d_c[:] = 1
        d_s[:] = inputs[: len(d_s)]
        return jacobian

    def _activate(self, sums: np.ndarray) -> np.ndarray:
        return np.tanh(sums) if self.activation == "tanh" else (sums + np.sqrt(sums**2 + 1)) / 2

    def _parts(self, weights: np.ndarray) -> tuple[np.ndarray, ...]:
        """Split an array along its first axis into views for W, b, v, c and s."""
        b_start = self.hidden * self.n_inputs
        v_start = b_start + self.hidden
        c_start = v_start + self.hidden
        W = weights[:b_start].reshape(self.hidden, self.n_inputs, *weights.shape[1:])
        b = weights[b_start:v_start]
        v = weights[v_start:c_start]
        c = weights[c_start : c_start + 1]
        s = weights[c_start + 1 :]
        return W, b, v, c, s
