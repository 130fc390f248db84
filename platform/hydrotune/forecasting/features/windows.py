"""Windows of a series that end at origins, the time steps at which forecasts are made."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_MAX_BLOCK_VALUES = 1 << 20


def windows(series: np.ndarray, origins: np.ndarray, width: int) -> np.ndarray:
    """Return the `width` values up to and including each origin, as a row with the oldest first.

    Steps before the start of the series are NaN.
    """
    first = int(origins.min()) - width + 1
    padded = np.concatenate(
        [np.full(max(0, -first), np.nan), series[max(0, first) : origins.max() + 1]]
    )
    return sliding_window_view(padded, width)[origins - origins.min()]


def in_blocks(
    function: Callable[[np.ndarray], np.ndarray], origins: np.ndarray, width: int
) -> np.ndarray:
    """Return `function(origins)`, computed for one block of origins at a time.

    `width` is the number of values that the function holds for each origin. Blocks keep wide
    windows from filling the memory.
    """
    n_blocks = min(len(origins), 1 + len(origins) * width // _MAX_BLOCK_VALUES)
    return np.concatenate([function(block) for block in np.array_split(origins, n_blocks)])


def lagged_samples(
    series: np.ndarray, target: np.ndarray, lags: int, lead: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return lags 1 to `lags` of a series as columns, and the target `lead` steps later.

    Lag 1 is the value at the origin. Samples with a missing value are left out.
    """
    origins = np.arange(len(target) - lead)
    inputs, outputs = windows(series, origins, lags)[:, ::-1], target[lead:]
    complete = ~(np.isnan(inputs).any(axis=1) | np.isnan(outputs))
    return inputs[complete], outputs[complete]


def in_history(mask: np.ndarray, origins: np.ndarray, history: int) -> np.ndarray:
    """Return whether `mask` is true at any of the `history` steps up to each origin."""
    count_before = np.append(0, np.cumsum(mask))
    return count_before[origins + 1] > count_before[np.maximum(origins + 1 - history, 0)]
