"""Gaussian-process regression with a Matérn 5/2 kernel, and a length scale for each parameter.

The kernel is (1 + r + r^2 / 3) exp(-r), where r is sqrt(5) times the distance between two points
after each column has been divided by its length scale. Throughout, X has one point in each row,
y has the points' values, K is their covariance matrix including noise, and alpha is K^-1 y.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import blas, lapack

_ADAM_STEPS = 12
_LEARNING_RATE = 0.25
_PRIOR_NOISE = 0.05
_MIN_NOISE = 1e-5
_NEGLIGIBLE_GRADIENT = 1e-7

# The standard deviations of the normal priors on the logarithms.
_LOG_SCALE_PRIOR_WIDTH = 1.0
_LOG_NOISE_PRIOR_WIDTH = 2


@dataclass(frozen=True)
class Kernel:
    """A kernel holds the hyperparameters of a process whose values have a variance of about 1."""

    scales: np.ndarray
    """One over the length scale, for each column."""
    noise: float
    """The variance of the noise in each value."""

    @classmethod
    def fit(
        cls,
        X: np.ndarray,
        y: np.ndarray,
        feature_axes: np.ndarray,
        extra_noise: np.ndarray | float = 0,
        *,
        should_round: bool = False,
    ) -> Self:
        """Fit the hyperparameters by a few steps of gradient ascent (Adam) on their posterior.

        The prior's length scale grows with the square root of the number of parameters (Hvarfner,
        Hellsten and Nardi, 2024).

        Args:
            X: The points.
            y: The value at each point.
            feature_axes: Each column's parameter, as an index. A parameter has one length scale.
            extra_noise: A further variance of each value.
            should_round: Whether a gradient that is only rounding error counts as zero. Adam would
                otherwise scale it up to a full step.
        """
        # The vectors below have an entry for each parameter's scale, and a last one for the noise.
        n_axes = int(feature_axes.max()) + 1
        prior_log_scale = -math.log(0.4 * math.sqrt(n_axes))
        prior = np.append(np.full(n_axes, prior_log_scale), math.log(_PRIOR_NOISE))
        widths = np.append(np.full(n_axes, _LOG_SCALE_PRIOR_WIDTH), _LOG_NOISE_PRIOR_WIDTH)
        logs = prior.copy()
        mean = np.zeros(n_axes + 1)  # Adam's running means of the gradient and of its square
        mean_square = np.zeros(n_axes + 1)
        for step in range(1, _ADAM_STEPS + 1):
            gradient = _likelihood_gradient(
                logs, X, y, feature_axes=feature_axes, extra_noise=extra_noise
            )
            gradient -= (logs - prior) / widths**2
            if should_round:
                gradient[np.abs(gradient) < _NEGLIGIBLE_GRADIENT] = 0
            mean = 0.7 * mean + 0.3 * gradient
            mean_square = 0.9 * mean_square + 0.1 * gradient**2
            move = mean / (1 - 0.7**step) / (np.sqrt(mean_square / (1 - 0.9**step)) + 1e-8)
            logs += _LEARNING_RATE * widths * move * (1 - 0.6 * step / _ADAM_STEPS)
        return cls(np.exp(logs[feature_axes]), math.exp(logs[-1]) + _MIN_NOISE)

    def between(self, A: np.ndarray, B: np.ndarray) -> np.ndarray:
        """Return the covariance of each row of A with each row of B, without noise."""
        r = distances(A * self.scales, B * self.scales)
        return (1 + r + r * r / 3) * np.exp(-r)


class Posterior:
    """A posterior is the process conditioned on the values y at the points X.

    Args:
        kernel: The fitted kernel.
        X: The points.
        y: The value at each point.
        pending: Points that have no values yet. They lower the variance near them, and leave the
            mean as it is.
        extra_noise: A further variance of each value in y.

    Attributes:
        fitted: The posterior mean at each row of X.
        likeliest_deviation: The process's standard deviation under which y is most likely.
            `predict` takes it to be 1.
    """

    def __init__(
        self,
        kernel: Kernel,
        X: np.ndarray,
        y: np.ndarray,
        pending: np.ndarray,
        extra_noise: np.ndarray | float = 0,
    ) -> None:
        self._kernel = kernel
        self._points = np.vstack([X, pending])
        self._n_observed = len(X)
        noise = np.full(len(self._points), kernel.noise)
        noise[: len(X)] += extra_noise
        self._lower = cholesky(kernel.between(self._points, self._points), noise)
        self._alpha = lapack.dpotrs(self._lower[: len(X), : len(X)], y, lower=True)[0]
        self.fitted = y - noise[: len(X)] * self._alpha
        self.likeliest_deviation = math.sqrt(abs(self._alpha @ y) / len(y))

    def predict(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the standard deviation at each row of X."""
        covariances = self._kernel.between(X, self._points)
        mean = covariances[:, : self._n_observed] @ self._alpha
        whitened = blas.dtrsm(1.0, self._lower, covariances.T, lower=True, overwrite_b=True)
        variance = 1 - np.einsum("ij,ij->j", whitened, whitened)
        return mean, np.sqrt(np.maximum(variance, 1e-12))


def _likelihood_gradient(
    logs: np.ndarray,
    X: np.ndarray,
    y: np.ndarray,
    *,
    feature_axes: np.ndarray,
    extra_noise: np.ndarray | float,
) -> np.ndarray:
    """Return the gradient by which `logs`, the log scales and log noise, raise the likelihood.

    The log marginal likelihood changes by trace((alpha alpha' - K^-1) dK) / 2 as K changes by dK.
    """
    scaled = X * np.exp(logs[feature_axes])
    noise = math.exp(logs[-1])
    r = distances(scaled, scaled)
    decay = np.exp(-r)
    lower = cholesky((1 + r + r * r / 3) * decay, noise + _MIN_NOISE + extra_noise)
    inverse = lapack.dpotri(lower, lower=True)[0]  # only the lower triangle of K^-1
    inverse = inverse + inverse.T - np.diag(inverse.diagonal())
    alpha = inverse @ y
    sensitivity = np.outer(alpha, alpha) - inverse
    weights = sensitivity * (1 + r) * decay
    # For each column, this is half the weighted sum of squared differences over all pairs.
    by_column = weights.sum(axis=1) @ scaled**2 - ((weights @ scaled) * scaled).sum(axis=0)
    by_scale = np.bincount(feature_axes, -5 / 3 * by_column)
    return np.append(by_scale, noise * sensitivity.trace() / 2)


def distances(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Return r: sqrt(5) times the distance between each row of A and each row of B."""
    squares = (A * A).sum(axis=1)[:, None] + (B * B).sum(axis=1) - 2 * A @ B.T
    return np.sqrt(5 * np.maximum(squares, 0))


def cholesky(covariance: np.ndarray, noise: np.ndarray | float) -> np.ndarray:
    """Add noise to the covariance's diagonal, in place, and return its lower Cholesky factor."""
    covariance[np.diag_indices(len(covariance))] += noise
    return lapack.dpotrf(covariance, lower=True, clean=True, overwrite_a=True)[0]
