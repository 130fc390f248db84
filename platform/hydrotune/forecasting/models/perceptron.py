"""The arithmetic of a network with one hidden layer."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

Activation = Literal["tanh", "ramp"]


@dataclass(frozen=True)
class Perceptron:
    """y = v . f(W x + b) + c + s . x, with the weights laid out as W, b, v, c and, given a
    `shortcut`, s. The ramp is (a + sqrt(a^2 + 1)) / 2, the squareplus of Barron (2021)."""

    n_inputs: int
    hidden: int
    activation: Activation = "tanh"
    shortcut: bool = False

    def initial_weights(self, rng: np.random.Generator) -> np.ndarray:
        # Small weights start tanh in its linear part, which also extrapolates best to floods.
        inner = rng.normal(0, 0.3 / np.sqrt(self.n_inputs), self.hidden * self.n_inputs)
        rest = np.zeros(1 + self.shortcut * self.n_inputs)
        return np.concatenate([inner, rng.normal(0, 0.5, 2 * self.hidden), rest])

    def output(self, weights: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        W, b, v, c, s = self._parts(weights)
        output = v @ self._activate(W @ inputs + b[:, None]) + c
        return output + s @ inputs if self.shortcut else output

    def jacobian(self, weights: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        W, b, v, _, _ = self._parts(weights)
        jacobian = np.empty((len(weights), inputs.shape[1]), dtype=inputs.dtype)
        by_W, by_b, by_v, by_c, by_s = self._parts(jacobian)
        by_v[:] = self._activate(W @ inputs + b[:, None])
        squares = by_v**2
        slopes = 1 - squares if self.activation == "tanh" else squares / (squares + 0.25)
        np.multiply(v[:, None], slopes, out=by_b)
        np.multiply(by_b[:, None], inputs, out=by_W)
        by_c[:] = 1
        by_s[:] = inputs[: len(by_s)]
        return jacobian

    def _activate(self, sums: np.ndarray) -> np.ndarray:
        return np.tanh(sums) if self.activation == "tanh" else (sums + np.sqrt(sums**2 + 1)) / 2

    def _parts(self, weights: np.ndarray) -> tuple[np.ndarray, ...]:
        """Views of W, b, v, c and s along the first axis."""
        b = self.hidden * self.n_inputs
        v, c = b + self.hidden, b + 2 * self.hidden
        W = weights[:b].reshape(self.hidden, self.n_inputs, *weights.shape[1:])
        return W, weights[b:v], weights[v:c], weights[c : c + 1], weights[c + 1 :]
