"""Gaussian-process regression with a Matérn 5/2 kernel, and one length for each parameter."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import blas, lapack

_STEPS, _RATE = 12, 0.25
_PRIOR_WIDTH, _USUAL_NOISE, _LEAST_NOISE = 1.0, 0.05, 1e-5
_NEGLIGIBLE_SLOPE = 1e-7


@dataclass(frozen=True)
class Kernel:
    """For values of about unit variance."""

    scales: np.ndarray
    """One over the length, for each column."""
    noise: float

    @classmethod
    def fit(
        cls,
        X: np.ndarray,
        y: np.ndarray,
        owners: np.ndarray,
        doubt: np.ndarray | float = 0,
        *,
        rounds: bool = False,
    ) -> Self:
        """A few steps of Adam up the posterior. Columns with the same owner share a length.
        `doubt` is a further variance of each value. With `rounds`, a slope that is only rounding
        error counts as zero: Adam would otherwise scale it up to a full step.

        The usual length grows with the root of the dimension (Hvarfner, Hellsten and Nardi, 2024).
        """
        size = int(owners.max()) + 1
        prior = np.append(np.full(size, -math.log(0.4 * math.sqrt(size))), math.log(_USUAL_NOISE))
        widths = np.append(np.full(size, _PRIOR_WIDTH), 2)
        logs, mean, square = prior.copy(), np.zeros(size + 1), np.zeros(size + 1)
        for step in range(1, _STEPS + 1):
            scaled, noise = X * np.exp(logs[owners]), math.exp(logs[-1])
            r = _distances(scaled, scaled)
            decay = np.exp(-r)
            lower = _factor((1 + r + r * r / 3) * decay, noise + _LEAST_NOISE + doubt)
            inverse = lapack.dpotri(lower, lower=True)[0]
            inverse = inverse + inverse.T - np.diag(inverse.diagonal())
            alpha = inverse @ y
            pull = np.outer(alpha, alpha) - inverse
            weights = pull * (1 + r) * decay
            spreads = weights.sum(axis=1) @ scaled**2 - ((weights @ scaled) * scaled).sum(axis=0)
            slope = np.append(np.bincount(owners, -5 / 3 * spreads), noise * pull.trace() / 2)
            slope -= (logs - prior) / widths**2
            if rounds:
                slope[np.abs(slope) < _NEGLIGIBLE_SLOPE] = 0
            mean, square = 0.7 * mean + 0.3 * slope, 0.9 * square + 0.1 * slope**2
            move = mean / (1 - 0.7**step) / (np.sqrt(square / (1 - 0.9**step)) + 1e-8)
            logs += _RATE * widths * move * (1 - 0.6 * step / _STEPS)
        return cls(np.exp(logs[owners]), math.exp(logs[-1]) + _LEAST_NOISE)

    def between(self, A: np.ndarray, B: np.ndarray) -> np.ndarray:
        r = _distances(A * self.scales, B * self.scales)
        return (1 + r + r * r / 3) * np.exp(-r)


class Posterior:
    """`pending` points have no values yet. They lower the variance, and leave the mean as it is."""

    def __init__(
        self,
        kernel: Kernel,
        X: np.ndarray,
        y: np.ndarray,
        pending: np.ndarray,
        doubt: np.ndarray | float = 0,
    ) -> None:
        self._kernel, self._points, self._known = kernel, np.vstack([X, pending]), len(X)
        noise = np.full(len(self._points), kernel.noise)
        noise[: len(X)] += doubt
        self._lower = _factor(kernel.between(self._points, self._points), noise)
        self._alpha = lapack.dpotrs(self._lower[: len(X), : len(X)], y, lower=True)[0]
        self.fitted = y - noise[: len(X)] * self._alpha

    def predict(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation."""
        near = self._kernel.between(X, self._points)
        mean = near[:, : self._known] @ self._alpha
        white = blas.dtrsm(1.0, self._lower, near.T, lower=True, overwrite_b=True)
        return mean, np.sqrt(np.maximum(1 - np.einsum("ij,ij->j", white, white), 1e-12))


def _distances(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Times the root of 5."""
    squares = (A * A).sum(axis=1)[:, None] + (B * B).sum(axis=1) - 2 * A @ B.T
    return np.sqrt(5 * np.maximum(squares, 0))


def _factor(covariance: np.ndarray, noise: np.ndarray | float) -> np.ndarray:
    covariance[np.diag_indices(len(covariance))] += noise
    return lapack.dpotrf(covariance, lower=True, clean=True, overwrite_a=True)[0]
