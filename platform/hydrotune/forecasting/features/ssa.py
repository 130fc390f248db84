"""Singular spectrum analysis: a basis learnt from a series, and two ways to filter with it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_BLOCK_VALUES = 1 << 20


def span(window: int, delay: int) -> int:
    """The time steps that one lagged vector covers."""
    return (window - 1) * delay + 1


@dataclass(frozen=True)
class SSABasis:
    """The eigenvectors (columns) of a series' lagged products, largest singular value first.

    Components are numbered from 1. The series is not centred, so the first carries its mean.
    """

    vectors: np.ndarray
    singular_values: np.ndarray
    delay: int

    @classmethod
    def fit(cls, series: np.ndarray, window: int, delay: int = 1) -> Self:
        products = np.zeros((window, window))
        for _, lagged in _lagged_vectors(series, window, delay):
            products += lagged.T @ lagged
        eigenvalues, vectors = np.linalg.eigh(products)
        singular_values = np.sqrt(np.clip(eigenvalues[::-1], 0, None))
        return cls(np.ascontiguousarray(vectors[:, ::-1]), singular_values, delay)

    @property
    def window(self) -> int:
        return len(self.vectors)

    def reconstruct(self, series: np.ndarray, components: Sequence[int]) -> np.ndarray:
        """The sum of `components` by diagonal averaging. Each value draws on later ones too."""
        chosen = self.vectors[:, np.asarray(components) - 1]
        total, count = np.zeros(len(series)), np.zeros(len(series))
        for starts, lagged in _lagged_vectors(series, self.window, self.delay):
            filtered = chosen @ (lagged @ chosen).T
            for position, values in enumerate(filtered):
                total[starts + position * self.delay] += values
                count[starts + position * self.delay] += 1
        return np.divide(total, count, out=np.full(len(series), np.nan), where=count > 0)

    def causal_filter(self, components: Sequence[int], lags: int) -> np.ndarray:
        """The matrix F for which F @ series[: t + 1][-F.shape[1] :] equals the last `lags` values
        of `reconstruct(series[: t + 1])`, oldest first.

        Diagonal averaging is linear, and near the end of a series it has the same weights at
        every t. So reconstructing anew at each origin is one small matrix on a sliding window.
        """
        chosen = self.vectors[:, np.asarray(components) - 1]
        projector = chosen @ chosen.T
        offsets = np.arange(self.window) * self.delay
        reach = offsets[-1]
        total, count = np.zeros((lags, lags + reach)), np.zeros(lags)
        for start in range(lags):  # each lagged vector that ends within the last `lags` steps
            rows = start + offsets - reach
            inside = rows >= 0
            total[np.ix_(rows[inside], start + offsets)] += projector[inside]
            count[rows[inside]] += 1
        return total / count[:, None]


def _lagged_vectors(
    series: np.ndarray, window: int, delay: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The trajectory matrix in blocks, with each row's start. Rows that span a gap are left out."""
    width = span(window, delay)
    if len(series) < width:
        return
    gaps = np.concatenate([[0], np.cumsum(np.isnan(series))])
    starts = np.flatnonzero(gaps[width:] == gaps[:-width])
    trajectory = sliding_window_view(series, width)[:, ::delay]
    rows = max(1, _BLOCK_VALUES // window)
    for first in range(0, len(starts), rows):
        block = starts[first : first + rows]
        yield block, trajectory[block]
