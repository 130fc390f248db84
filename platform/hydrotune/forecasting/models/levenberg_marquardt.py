"""Levenberg-Marquardt training with early stopping and restarts, for any small network."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

_PATIENCE_EPOCHS = 6
"""Training stops after this many epochs in a row without an improvement."""
_MIN_IMPROVEMENT = 1e-4
"""A score counts as an improvement if it is lower than the best by this share."""
_FIRST_DAMPING = 1e-1
_MAX_DAMPING = 1e6


class _TrainingSet(NamedTuple):
    """Samples as a network takes them: `inputs` has one sample in each column."""

    inputs: np.ndarray
    targets: np.ndarray


class DifferentiableNetwork(Protocol):
    """A network computes its output and its derivatives from a flat vector of weights.

    `inputs` has one sample in each column.
    """

    def initial_weights(self, rng: np.random.Generator) -> np.ndarray:
        """Return random weights from which to start training."""

    def output(self, weights: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """Return the prediction for each sample."""

    def jacobian(self, weights: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """Return the derivative of each sample's output (columns) by each weight (rows)."""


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
    """Train a network from several random starts, and return the best weights, one set a row.

    Args:
        network: The network to train.
        X: The inputs, with one sample in each row, in time order.
        y: The target of each sample.
        restarts: How many random starts to train.
        keep: How many of the trained networks to return.
        holdout: The share of the samples, from the end, that stops training and ranks the
            restarts. With 0, training runs until it settles, and training cost ranks them.
        decay: The penalty on the squared weights.
        epochs: The most steps for one restart.
        seed: The seed of the initial weights.
    """
    # float32 doubles the speed of the Jacobian's product, and the damping hides its rounding.
    inputs = np.ascontiguousarray(X.T, dtype=np.float32)
    y = y.astype(np.float32)
    n_training = len(y) - int(holdout * len(y))
    training = _TrainingSet(np.ascontiguousarray(inputs[:, :n_training]), y[:n_training])
    held_out = None
    if n_training < len(y):
        held_out = _TrainingSet(np.ascontiguousarray(inputs[:, n_training:]), y[n_training:])
    rng = np.random.default_rng(seed)
    runs = [
        _train(
            network, network.initial_weights(rng), training, held_out, decay=decay, epochs=epochs
        )
        for _ in range(restarts)
    ]
    return np.array([weights for _, weights in sorted(runs, key=lambda run: run[0])[:keep]])


def _train(
    network: DifferentiableNetwork,
    weights: np.ndarray,
    training: _TrainingSet,
    held_out: _TrainingSet | None,
    *,
    decay: float,
    epochs: int,
) -> tuple[float, np.ndarray]:
    """Train one network, and return its best score and the weights that gave that score.

    The cost is mean(e^2) + decay |w|^2, for the errors e and the weights w. Each step is
    (J J' / n + (decay + damping) I)^-1 (J e / n - decay w), where J is the Jacobian, J' is its
    transpose and n is the number of samples. More damping gives a shorter, safer step.
    """

    def errors(weights: np.ndarray, samples: _TrainingSet) -> np.ndarray:
        return samples.targets - network.output(weights.astype(np.float32), samples.inputs)

    def cost_of(weights: np.ndarray, error: np.ndarray) -> float:
        return _mean_square(error) + decay * float(weights @ weights)

    n = len(training.targets)
    identity = np.eye(len(weights))
    error = errors(weights, training)
    cost = cost_of(weights, error)
    damping = _FIRST_DAMPING
    best_score, best_weights = np.inf, weights
    stale_epochs = 0
    for _ in range(epochs):
        jacobian = network.jacobian(weights.astype(np.float32), training.inputs)
        curvature = (jacobian @ jacobian.T).astype(np.float64) / n
        downhill = (jacobian @ error) / n - decay * weights
        while True:  # raise the damping until a step lowers the cost
            if damping > _MAX_DAMPING:
                return best_score, best_weights
            try:
                factor = cho_factor(curvature + (decay + damping) * identity, check_finite=False)
                candidate = weights + cho_solve(factor, downhill, check_finite=False)
                error = errors(candidate, training)
                new_cost = cost_of(candidate, error)
                if new_cost < cost:
                    break
            except LinAlgError:
                pass
            damping *= 4
        gain = 1 - new_cost / cost
        weights, cost = candidate, new_cost
        damping = max(damping / 3, 1e-9)

        score = cost if held_out is None else _mean_square(errors(weights, held_out))
        improved = score < best_score * (1 - _MIN_IMPROVEMENT)
        stale_epochs = 0 if improved else stale_epochs + 1
        if score < best_score:
            best_score, best_weights = score, weights
        if stale_epochs >= _PATIENCE_EPOCHS or gain < _MIN_IMPROVEMENT / 100:
            break
    return best_score, best_weights


def _mean_square(error: np.ndarray) -> float:
    return float(np.mean(np.square(error, dtype=np.float64)))
