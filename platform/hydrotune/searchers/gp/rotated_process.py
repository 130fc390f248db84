"""Gaussian-process regression whose kernel also learns which parameters act together.

The good values of a calibrated model often lie along a narrow ridge, on which one parameter makes
up for another. A length scale for each parameter cannot describe a ridge that runs across the axes.
So here the points are multiplied by a fitted matrix, and the Matérn 5/2 kernel of `process` is
applied to the products. The symbols X, y, K and alpha mean what they do in that module.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import lapack

from hydrotune.searchers.gp.process import Kernel, cholesky, distances

_ADAM_STEPS = 15
_LEARNING_RATE = 0.25
_PRIOR_LENGTH = 0.6
"""The prior's length scale is this times the square root of the number of parameters."""
_PRIOR_NOISE = 0.003
_MIN_NOISE = 1e-6
_NEGLIGIBLE_GRADIENT = 1e-7

# The standard deviations of the normal priors.
_LOG_SCALE_PRIOR_WIDTH = 1.0
_MIXING_PRIOR_WIDTH = 0.3
_LOG_NOISE_PRIOR_WIDTH = 2.0


@dataclass(frozen=True)
class RotatedKernel(Kernel):
    """A kernel that mixes the columns after it has scaled them."""

    mixing: np.ndarray
    """A square matrix with ones on its diagonal. The identity would give a plain `Kernel`."""

    @classmethod
    def fit_rotated(
        cls, X: np.ndarray, y: np.ndarray, extra_noise: np.ndarray, *, should_round: bool
    ) -> Self:
        """Fit the hyperparameters by a few steps of gradient ascent (Adam) on their posterior.

        Args:
            X: The points.
            y: The value at each point. Any multiple of y gives the same kernel.
            extra_noise: A further variance of each value, as a share of the process's variance.
            should_round: Whether a gradient that is only rounding error counts as zero.
        """
        n_axes = X.shape[1]
        prior_log_scale = -math.log(_PRIOR_LENGTH * math.sqrt(n_axes))
        prior = _as_vector(np.eye(n_axes) * prior_log_scale, math.log(_PRIOR_NOISE))
        matrix_widths = np.where(np.eye(n_axes), _LOG_SCALE_PRIOR_WIDTH, _MIXING_PRIOR_WIDTH)
        widths = _as_vector(matrix_widths, _LOG_NOISE_PRIOR_WIDTH)
        vector = prior.copy()
        mean = np.zeros(len(prior))  # Adam's running means of the gradient and of its square
        mean_square = np.zeros(len(prior))
        for step in range(1, _ADAM_STEPS + 1):
            gradient = cls.from_vector(vector).likelihood_gradient(X, y, extra_noise)
            gradient -= (vector - prior) / widths**2
            if should_round:
                gradient[np.abs(gradient) < _NEGLIGIBLE_GRADIENT] = 0
            mean = 0.7 * mean + 0.3 * gradient
            mean_square = 0.9 * mean_square + 0.1 * gradient**2
            move = mean / (1 - 0.7**step) / (np.sqrt(mean_square / (1 - 0.9**step)) + 1e-8)
            vector += _LEARNING_RATE * widths * move * (1 - 0.6 * step / _ADAM_STEPS)
        return cls.from_vector(vector)

    @classmethod
    def from_vector(cls, vector: np.ndarray) -> Self:
        """Return the kernel of a vector of hyperparameters.

        The vector holds a square matrix, row by row, and then the logarithm of the noise. The
        matrix is `mixing`, with the logarithms of the scales in place of its diagonal.
        """
        n_axes = math.isqrt(len(vector) - 1)
        matrix = vector[:-1].reshape(n_axes, n_axes)
        return cls(
            scales=np.exp(matrix.diagonal()),
            noise=math.exp(vector[-1]) + _MIN_NOISE,
            mixing=np.where(np.eye(n_axes), 1.0, matrix),
        )

    def between(self, A: np.ndarray, B: np.ndarray) -> np.ndarray:
        """Return the covariance of each row of A with each row of B, without noise."""
        transform = self.scales[:, None] * self.mixing
        r = distances(A @ transform, B @ transform)
        return (1 + r + r * r / 3) * np.exp(-r)

    def likelihood_gradient(
        self, X: np.ndarray, y: np.ndarray, extra_noise: np.ndarray
    ) -> np.ndarray:
        """Return the gradient of the log marginal likelihood, in the order of `from_vector`.

        The process's variance is taken at its most likely value, which is y' K^-1 y / len(y).
        """
        scaled = X * self.scales
        mixed = scaled @ self.mixing
        r = distances(mixed, mixed)
        decay = np.exp(-r)
        lower = cholesky((1 + r + r * r / 3) * decay, self.noise + extra_noise)
        inverse = lapack.dpotri(lower, lower=True)[0]  # only the lower triangle of K^-1
        inverse = inverse + inverse.T - np.diag(inverse.diagonal())
        alpha = inverse @ y
        variance = alpha @ y / len(y)
        sensitivity = np.outer(alpha, alpha) / variance - inverse
        weights = 5 / 3 * sensitivity * (1 + r) * decay
        by_mixed = weights @ mixed - weights.sum(axis=1)[:, None] * mixed
        by_matrix = scaled.T @ by_mixed
        by_log_scale = (by_matrix * self.mixing).sum(axis=1)
        np.fill_diagonal(by_matrix, by_log_scale)
        return _as_vector(by_matrix, (self.noise - _MIN_NOISE) * sensitivity.trace() / 2)


def _as_vector(matrix: np.ndarray, last: float) -> np.ndarray:
    return np.append(matrix.ravel(), last)
