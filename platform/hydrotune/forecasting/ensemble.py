"""Choosing the trials whose forecasts are averaged."""

import numpy as np

_BLOCKS = 6


def choose_members(observed: np.ndarray, candidates: np.ndarray, size: int) -> np.ndarray:
    """A weight for each row of `candidates`, from `size` picks that may repeat.

    Each pick is the one that most improves the average so far (after Caruana et al. 2004). Error
    is the geometric mean over consecutive blocks of time, so a block with one great flood has no
    more say than any other.
    """
    blocks = np.array_split(np.arange(len(observed)), max(1, min(_BLOCKS, len(observed) // 12)))
    # A block that is forecast almost exactly, as a dry one can be, must not take over instead.
    least = 1e-3 * np.median(np.mean((candidates - observed) ** 2, axis=1)) + 1e-300
    picks, total = np.zeros(len(candidates)), np.zeros(len(observed))
    for count in range(1, size + 1):
        squares = ((total + candidates) / count - observed) ** 2
        losses = sum(np.log(squares[:, block].mean(axis=1) + least) for block in blocks)
        best = int(np.argmin(losses))
        picks[best] += 1
        total += candidates[best]
    return picks / size
