"""Finds spikes: readings that rise or drop far more suddenly than is usual in training.

The size that a rise may have grows with the *evidence* for it, such as recent rain or a rise
upstream. So a flood after heavy rain passes, while the same rise in dry weather does not.

Throughout, `scaled` is a variable on the scale of its changes: see behaviour.py.
"""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from scipy.optimize import linprog

_TRAINING_QUANTILE = 0.996
_MAX_JUMPS_FITTED = 2000
_MARGIN = 1.5
"""The limit is this many times the `_TRAINING_QUANTILE` of training jumps, plus an allowance."""
_ALLOWANCE = 0.5
"""For a flow the allowance is this logarithm, a factor of 1.65. For a level or a temperature it is
this share of the standard deviation."""
_MAX_GAP_STEPS = 6
"""A reading is compared with one that is at most this many steps older."""
_MAX_SPIKE_STEPS = 6
"""A jump that lasts longer than this is taken to be real, unless the reading does not move."""
_ISOLATED_FACTOR = 3
"""In training, a jump that is undone at once is a fault if it is this many times the largest
hundredth of such jumps."""


@dataclass(frozen=True)
class JumpLimit:
    """The largest jump in one direction that a variable may make, given the evidence for it.

    Attributes:
        direction: 1 for rises, and -1 for drops.
        coefficients: The limit is `_terms` times these.
        strong_evidence: A high value of each column of the evidence. It stands in for a missing
            one, so that a flood is not doubted because the rain gauge has failed.
        allowance: This is added to the limit.
    """

    direction: int
    coefficients: np.ndarray
    strong_evidence: np.ndarray
    allowance: float

    # Each key in a model file, with the attribute that it stores.
    STORED: ClassVar = {
        name: name for name in ("direction", "coefficients", "strong_evidence", "allowance")
    }

    @classmethod
    def fit(
        cls, scaled: np.ndarray, evidence: np.ndarray, direction: int, *, is_logarithm: bool
    ) -> Self:
        strong_evidence = np.quantile(np.nan_to_num(evidence), 0.99, axis=0)
        terms = _terms(scaled, np.where(np.isnan(evidence), strong_evidence, evidence))
        jumps = np.maximum(_jumps(scaled, direction), 0)
        is_known = ~np.isnan(jumps)
        terms, jumps = terms[is_known], jumps[is_known]
        allowance = _ALLOWANCE if is_logarithm else _ALLOWANCE * float(np.nanstd(scaled))
        if not jumps.any():  # nothing shows how large a jump may be
            return cls(direction, np.zeros(terms.shape[1]), strong_evidence, allowance=np.inf)
        return cls(
            direction, _MARGIN * _fit_upper_quantile(terms, jumps), strong_evidence, allowance
        )

    def at_each_step(self, scaled: np.ndarray, evidence: np.ndarray) -> np.ndarray:
        terms = _terms(scaled, np.where(np.isnan(evidence), self.strong_evidence, evidence))
        return terms @ self.coefficients + self.allowance


def find_spikes(scaled: np.ndarray, limits: dict[int, np.ndarray]) -> np.ndarray:
    """Return whether each reading is a spike. `limits` has each step's limit, by direction.

    The readings after a spike belong to it while they stay as far from the last good one, on either
    side. The reading that comes back from a spike is not one itself.
    """
    is_beyond = {direction: _jumps(scaled, direction) > limits[direction] for direction in limits}
    previous = _previous(scaled)
    is_spike = np.zeros(len(scaled), dtype=bool)
    checked_up_to = -1
    for start in np.flatnonzero(is_beyond[1] | is_beyond[-1]):
        if start <= checked_up_to:
            continue
        direction = 1 if is_beyond[1][start] else -1
        is_spike[start] = True
        limit = limits[direction][start]
        for step in range(start + 1, len(scaled)):
            checked_up_to = step
            if np.isnan(scaled[step]) and step - start < _MAX_SPIKE_STEPS:
                continue
            limit = max(limit, limits[direction][step])
            is_still_far = direction * (scaled[step] - previous[start]) > limit
            is_stuck = scaled[step] == scaled[start]
            overshoots = -direction * (scaled[step] - previous[start]) > limits[-direction][step]
            is_recent = step - start < _MAX_SPIKE_STEPS
            if not (is_stuck or (is_recent and (is_still_far or overshoots))):
                break
            is_spike[step] = True
    return is_spike


def isolated_faults(scaled: np.ndarray) -> np.ndarray:
    """Return whether each reading of a training record is a plain fault, by hindsight.

    Such a reading stands far above or below both the three readings before it and the three after.
    It is left out of the fit, or it would teach the check that faults are usual. The peak of a real
    flood is followed by a slower fall, and so stands less far above its neighbours.
    """
    series = pd.Series(scaled)
    before = series.rolling(3, min_periods=1).median().shift(1)
    after = series[::-1].rolling(3, min_periods=1).median().shift(1)[::-1]
    height = np.maximum(series - np.maximum(before, after), np.minimum(before, after) - series)
    limit = max(_ISOLATED_FACTOR * height.quantile(0.99), _ALLOWANCE * series.std())
    comes_back = np.abs(after - before) < height / 4
    return ((height > limit) & comes_back).to_numpy()


def _fit_upper_quantile(terms: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """Return coefficients, none negative, with which `terms` gives a high quantile of `jumps`.

    This is a quantile regression, solved in its dual form as a linear program. Only the largest
    jumps can lie above the quantile, so only they need a variable.
    """
    largest = np.argsort(-jumps, kind="stable")[:_MAX_JUMPS_FITTED]
    solution = linprog(
        -jumps[largest],
        A_ub=terms[largest].T,
        b_ub=(1 - _TRAINING_QUANTILE) * terms.sum(axis=0),
        bounds=(0, 1),
    )
    return np.maximum(-solution.ineqlin.marginals, 0)


def _previous(scaled: np.ndarray) -> np.ndarray:
    """Return the last reading before each step, or NaN if that is too long ago."""
    return pd.Series(scaled).ffill(limit=_MAX_GAP_STEPS - 1).shift(1).to_numpy()


def _jumps(scaled: np.ndarray, direction: int) -> np.ndarray:
    """Return how far each reading lies beyond both of the two before it, in one direction.

    A change across a gap is divided by the square root of its number of steps.
    """
    steps = np.arange(len(scaled))
    last_reading = np.maximum.accumulate(np.where(np.isnan(scaled), -1, steps))
    elapsed = steps - np.append(-1, last_reading[:-1])
    previous = _previous(scaled)
    before_previous = pd.Series(scaled).shift(2).to_numpy()
    jumps = np.fmin(direction * (scaled - previous), direction * (scaled - before_previous))
    return jumps / np.sqrt(elapsed)


def _terms(scaled: np.ndarray, evidence: np.ndarray) -> np.ndarray:
    """Return what a jump's size may grow with: the evidence, and how high or low the river was."""
    level = np.nan_to_num(np.fmin(_previous(scaled), pd.Series(scaled).shift(2)))
    constant = np.ones(len(scaled))
    return np.column_stack([constant, np.maximum(level, 0), np.maximum(-level, 0), evidence])
