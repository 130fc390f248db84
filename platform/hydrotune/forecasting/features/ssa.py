"""Singular spectrum analysis (SSA), which splits a series into additive components.

A lagged vector is `window` values of the series, `delay` steps apart. The lagged vectors are the
rows of the trajectory matrix, and each of that matrix's singular vectors gives one component.
Keeping only some of the components filters the series.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_MAX_BLOCK_VALUES = 1 << 20


def span(window: int, delay: int) -> int:
    """Return the number of time steps that one lagged vector covers."""
    return (window - 1) * delay + 1


@dataclass(frozen=True)
class SSABasis:
    """An SSA basis holds the singular vectors that were learnt from one series.

    Components are numbered from 1, largest singular value first. The series is not centred, so
    the first component carries its mean.

    Attributes:
        vectors: One column for each component.
        singular_values: One for each component.
        delay: The time steps between neighbouring values of a lagged vector.
    """

    vectors: np.ndarray
    singular_values: np.ndarray
    delay: int

    @classmethod
    def fit(cls, series: np.ndarray, window: int, delay: int = 1) -> Self:
        """Learn a basis of `window` components from a series, which may have gaps (NaN)."""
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
        """Return the sum of the given components of a series, by diagonal averaging.

        Each value draws on later values too, so a real forecast needs `causal_filter` instead.
        """
        chosen = self.vectors[:, np.asarray(components) - 1]
        total, count = np.zeros(len(series)), np.zeros(len(series))
        for starts, lagged in _lagged_vectors(series, self.window, self.delay):
            filtered = chosen @ (lagged @ chosen).T
            for position, values in enumerate(filtered):
                total[starts + position * self.delay] += values
                count[starts + position * self.delay] += 1
        return np.divide(total, count, out=np.full(len(series), np.nan), where=count > 0)

    def causal_filter(self, components: Sequence[int], lags: int) -> np.ndarray:
        """Return a matrix F that filters the end of a series without looking past that end.

        For any time t, `F @ series[: t + 1][-F.shape[1] :]` equals the last `lags` values of
        `reconstruct(series[: t + 1], components)`, oldest first.

        Diagonal averaging is linear, and near the end of a series it has the same weights at
        every t. So reconstructing anew at each origin is one small matrix on a sliding window.
        """
        chosen = self.vectors[:, np.asarray(components) - 1]
        projector = chosen @ chosen.T
        offsets = np.arange(self.window) * self.delay
        last_offset = offsets[-1]
        total, count = np.zeros((lags, lags + last_offset)), np.zeros(lags)
        for start in range(lags):  # each lagged vector that ends within the last `lags` steps
            rows = start + offsets - last_offset
            inside = rows >= 0
            total[np.ix_(rows[inside], start + offsets)] += projector[inside]
            count[rows[inside]] += 1
        return total / count[:, None]


def _lagged_vectors(
    series: np.ndarray, window: int, delay: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the trajectory matrix in blocks, as the time steps at which rows start and the rows.

    Rows that span a gap are left out.
    """
    width = span(window, delay)
    if len(series) < width:
        return
    gaps_before = np.concatenate([[0], np.cumsum(np.isnan(series))])
    starts = np.flatnonzero(gaps_before[width:] == gaps_before[:-width])
    trajectory = sliding_window_view(series, width)[:, ::delay]
    rows = max(1, _MAX_BLOCK_VALUES // window)
    for first in range(0, len(starts), rows):
        block = starts[first : first + rows]
        yield block, trajectory[block]
