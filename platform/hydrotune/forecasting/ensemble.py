"""Choosing the trials whose forecasts are combined, and combining them."""

import math
from collections.abc import Hashable, Sequence

import numpy as np

TRIM = 0.2
_BLOCKS = 6
_MOST_SAY = 3
_CLOSE = 1.25


def shortlist(kinds: Sequence[Hashable], size: int) -> list[int]:
    """The trials worth fitting again for an ensemble of `size`, given their kinds, best first."""
    if size == 1:
        return [0]
    return sorted({*range(min(size, len(kinds))), *_first_of_each(kinds)[:size]})


def choose_members(
    observed: np.ndarray, candidates: np.ndarray, kinds: Sequence[Hashable], size: int
) -> list[int]:
    """Up to `size` rows of `candidates`, best first.

    A searcher's best trials are near copies, which make the same mistakes. So they get half of the
    places, and the rest go to the best of each other kind that comes close to them.
    """
    errors = _errors(observed, candidates)
    order = [int(row) for row in np.argsort(errors, kind="stable")]
    best = math.ceil(size / 2)
    others = [order[rank] for rank in _first_of_each([kinds[row] for row in order]) if rank >= best]
    close = [row for row in others if errors[row] <= _CLOSE * errors.min()]
    return (order[:best] + close)[:size]


def _first_of_each(kinds: Sequence[Hashable]) -> list[int]:
    return [kinds.index(kind) for kind in dict.fromkeys(kinds)]


def _errors(observed: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """Squared error, summed over consecutive blocks of time. A block in which most do badly, as in
    a great flood, is scaled down to count for at most three ordinary ones."""
    count = max(1, min(_BLOCKS, len(observed) // 12))
    blocks = np.array_split((candidates - observed) ** 2, count, axis=1)
    errors = np.array([block.mean(axis=1) for block in blocks])
    usual = np.median(errors, axis=1) + 1e-300
    return np.minimum(1, _MOST_SAY * np.median(usual) / usual) @ errors


def combine(
    forecasts: Sequence[np.ndarray], weights: Sequence[float], trim: float
) -> tuple[np.ndarray, np.ndarray]:
    """The weighted mean, and how far the members disagree.

    The highest and lowest `trim` of the forecasts are first drawn in to the rest: beyond the
    floods that it has seen, a sound member can be wildly wrong.
    """
    low, high = np.quantile(forecasts, [trim, 1 - trim], axis=0)
    return np.average(np.clip(forecasts, low, high), axis=0, weights=weights), high - low
