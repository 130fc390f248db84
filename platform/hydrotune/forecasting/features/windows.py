"""The stretch of a series that ends at each origin."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_BLOCK_VALUES = 1 << 20


def windows(series: np.ndarray, origins: np.ndarray, width: int) -> np.ndarray:
    """One row for each origin, oldest value first. Before the series begins it is NaN."""
    first = int(origins.min()) - width + 1
    padded = np.concatenate(
        [np.full(max(0, -first), np.nan), series[max(0, first) : origins.max() + 1]]
    )
    return sliding_window_view(padded, width)[origins - origins.min()]


def in_blocks(
    function: Callable[[np.ndarray], np.ndarray], origins: np.ndarray, width: int
) -> np.ndarray:
    """`function(origins)`, a block at a time, so that wide windows never fill the memory."""
    count = min(len(origins), 1 + len(origins) * width // _BLOCK_VALUES)
    return np.concatenate([function(block) for block in np.array_split(origins, count)])


def lagged_samples(
    series: np.ndarray, target: np.ndarray, lags: int, lead: int
) -> tuple[np.ndarray, np.ndarray]:
    """Lags 1 to `lags` as columns, and the target `lead` steps on, wherever all are present."""
    origins = np.arange(len(target) - lead)
    inputs, outputs = windows(series, origins, lags)[:, ::-1], target[lead:]
    whole = ~(np.isnan(inputs).any(axis=1) | np.isnan(outputs))
    return inputs[whole], outputs[whole]
