"""Chooses the trials whose forecasts form an ensemble, and combines their forecasts.

A searcher's best trials are near copies of each other, which make the same errors. So each trial
has a *kind* (its model, its root transforms and the like: see `Configuration.kind`), and an
ensemble keeps places for other kinds. The trials in an ensemble are its *members*.
"""

import math
from collections.abc import Hashable, Sequence

import numpy as np

TRIM = 0.2
"""The share of the members, at each end, whose forecasts are clipped before they are averaged."""
_MAX_BLOCKS = 6
_MIN_SAMPLES_PER_BLOCK = 12
_MAX_BLOCK_WEIGHT = 3
"""One block of time counts for at most this many ordinary blocks."""
_MAX_ERROR_RATIO = 1.25
"""A member of another kind may have at most this many times the best member's error."""


def shortlist(kinds: Sequence[Hashable], size: int) -> list[int]:
    """Return the ranks of the trials that are worth fitting again, for an ensemble of `size`.

    `kinds` has the kind of every trial, best first. The shortlist has the `size` best trials, and
    the best trial of each of the `size` best kinds.
    """
    if size == 1:
        return [0]
    best_trials = range(min(size, len(kinds)))
    best_of_kinds = _first_of_each_kind(kinds)[:size]
    return sorted({*best_trials, *best_of_kinds})


def choose_members(
    errors: np.ndarray, is_close: np.ndarray, kinds: Sequence[Hashable], size: int
) -> list[int]:
    """Return the positions of up to `size` candidates, best first.

    The candidates with the lowest `errors` get half of the places. The rest go to the best
    candidate of each other kind, if it `is_close` to the best of all.
    """
    ranking = [int(row) for row in np.argsort(errors, kind="stable")]
    places_for_best = math.ceil(size / 2)
    members = ranking[:places_for_best]
    for rank in _first_of_each_kind([kinds[row] for row in ranking]):
        row = ranking[rank]
        if rank >= places_for_best and is_close[row]:
            members.append(row)
    return members[:size]


def judge_by_steps(step_errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return `errors` and `is_close`, given a row with each candidate's error at every step.

    The mean errors of consecutive blocks of time are summed. A block in which most candidates do
    badly, as in a great flood, is scaled down, so that luck in one flood chooses no member.
    """
    block_count = max(1, min(_MAX_BLOCKS, step_errors.shape[1] // _MIN_SAMPLES_PER_BLOCK))
    blocks = np.array_split(step_errors, block_count, axis=1)
    errors_by_block = np.array([block.mean(axis=1) for block in blocks])
    block_medians = np.median(errors_by_block, axis=1) + 1e-300
    block_weights = np.minimum(1, _MAX_BLOCK_WEIGHT * np.median(block_medians) / block_medians)
    errors = block_weights @ errors_by_block
    return errors, errors <= _MAX_ERROR_RATIO * errors.min()


def judge_by_scores(scores: np.ndarray, direction: str) -> tuple[np.ndarray, np.ndarray]:
    """Return `errors` and `is_close` for a metric that is no sum over the steps, such as KGE.

    Such a score has no known scale, so the better half of the candidates count as close.
    """
    errors = np.nan_to_num(-scores if direction == "maximize" else scores, nan=np.inf)
    return errors, errors <= np.median(errors)


def combine(
    forecasts: Sequence[np.ndarray], weights: Sequence[float], trim: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weighted mean of the members' forecasts, and how far the members disagree.

    The forecasts are first clipped to their quantiles at `trim` and `1 - trim`, because a sound
    member can be wildly wrong beyond the floods that it has seen. The disagreement is the distance
    between those two quantiles.
    """
    low, high = np.quantile(forecasts, [trim, 1 - trim], axis=0)
    mean = np.average(np.clip(forecasts, low, high), axis=0, weights=weights)
    return mean, high - low


def _first_of_each_kind(kinds: Sequence[Hashable]) -> list[int]:
    """Return the position at which each kind first appears."""
    return [kinds.index(kind) for kind in dict.fromkeys(kinds)]
