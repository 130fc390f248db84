"""Levenberg-Marquardt training with early stopping and restarts, for any small network."""

from typing import Protocol

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

_PATIENCE = 6
_FIRST_DAMPING, _MOST_DAMPING = 1e-1, 1e6
_SETTLED = 1e-4


class DifferentiableNetwork(Protocol):
    """A network's arithmetic. Inputs come with one sample in each column."""

    def initial_weights(self, rng: np.random.Generator) -> np.ndarray: ...

    def output(self, weights: np.ndarray, inputs: np.ndarray) -> np.ndarray: ...

    def jacobian(self, weights: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """The derivative of each sample's output (columns) by each weight (rows)."""


def train_committee(
    network: DifferentiableNetwork,
    X: np.ndarray,
    y: np.ndarray,
    *,
    restarts: int,
    keep: int,
    holdout: float,
    decay: float,
    epochs: int,
    seed: int,
) -> np.ndarray:
    """The weights (rows) of the `keep` restarts that do best on the last `holdout` of the data.

    With no holdout, training runs until it settles and restarts are ranked by training error.
    """
    # Single precision doubles the speed of J J', and the damping hides its rounding.
    inputs, y = np.ascontiguousarray(X.T, dtype=np.float32), y.astype(np.float32)
    cut = len(y) - int(holdout * len(y))
    fitting = (np.ascontiguousarray(inputs[:, :cut]), y[:cut])
    checking = (np.ascontiguousarray(inputs[:, cut:]), y[cut:]) if cut < len(y) else None
    rng = np.random.default_rng(seed)
    runs = [
        _train(network, network.initial_weights(rng), fitting, checking, decay, epochs)
        for _ in range(restarts)
    ]
    return np.array([weights for _, weights in sorted(runs, key=lambda run: run[0])[:keep]])


def _train(
    network: DifferentiableNetwork,
    weights: np.ndarray,
    fitting: tuple[np.ndarray, np.ndarray],
    checking: tuple[np.ndarray, np.ndarray] | None,
    decay: float,
    epochs: int,
) -> tuple[float, np.ndarray]:
    """Minimise mean(e^2) + decay |w|^2 by steps of (J J' / n + (decay + damping) I)^-1 gradient."""

    def errors(weights: np.ndarray, data: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        return data[1] - network.output(weights.astype(np.float32), data[0])

    def cost(weights: np.ndarray, error: np.ndarray) -> float:
        return _mean_square(error) + decay * float(weights @ weights)

    n, identity = len(fitting[1]), np.eye(len(weights))
    error = errors(weights, fitting)
    current, damping = cost(weights, error), _FIRST_DAMPING
    best, stale = (np.inf, weights), 0
    for _ in range(epochs):
        jacobian = network.jacobian(weights.astype(np.float32), fitting[0])
        curvature = (jacobian @ jacobian.T).astype(np.float64) / n
        gradient = (jacobian @ error) / n - decay * weights
        while True:
            if damping > _MOST_DAMPING:
                return best
            try:
                factor = cho_factor(curvature + (decay + damping) * identity, check_finite=False)
                candidate = weights + cho_solve(factor, gradient, check_finite=False)
                error = errors(candidate, fitting)
                if (reached := cost(candidate, error)) < current:
                    break
            except LinAlgError:
                pass
            damping *= 4
        gain = 1 - reached / current
        weights, current, damping = candidate, reached, max(damping / 3, 1e-9)
        score = _mean_square(errors(weights, checking)) if checking else current
        stale = 0 if score < best[0] * (1 - _SETTLED) else stale + 1
        if score < best[0]:
            best = (score, weights)
        if stale >= _PATIENCE or gain < _SETTLED / 100:
            break
    return best


def _mean_square(error: np.ndarray) -> float:
    return float(np.mean(np.square(error, dtype=np.float64)))
