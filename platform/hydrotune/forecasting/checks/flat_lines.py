"""Finds flat lines: a sensor that repeats one reading when its variable should have moved.

Readings repeat for good reasons too: at low flow, under ice, below a dam, or in a dry river. So a
logistic regression learns the chance of a repeat from the training record, given the variable's
level and the *evidence* for a change, such as rain. A repeat's *surprise* is minus the logarithm of
that chance. A *run* of repeats is suspect once its surprise adds up to more than training showed.

Throughout, `scaled` is a variable on the scale of its changes: see behaviour.py.
"""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from scipy.special import log_expit
from sklearn.linear_model import LogisticRegression

_FREE_SURPRISE = 0.7
"""This much of each repeat's surprise is not counted, so that likely repeats never add up."""
_MIN_LIMIT = 6.5
_TRAINING_QUANTILE = 0.995
_MARGIN = 1.3
"""The limit lies this many times above the `_TRAINING_QUANTILE` of the training runs."""
_MIN_REPEATS = 2
_MIN_CASES_TO_REGRESS = 10
_MAX_ROWS_FITTED = 20_000


@dataclass(frozen=True)
class FlatLineCheck:
    """The chance that one variable repeats a reading, and how much surprise a run may have.

    Attributes:
        coefficients: The log-odds of a repeat are `_inputs` times these.
        level_range: The variable's level is clipped to this, its range in training.
        limit: The most surprise that a run may have.
    """

    coefficients: np.ndarray
    level_range: tuple[float, float]
    limit: float

    # Each key in a model file, with the attribute that it stores.
    STORED: ClassVar = {name: name for name in ("coefficients", "level_range", "limit")}

    @classmethod
    def fit(cls, scaled: np.ndarray, evidence: np.ndarray) -> Self:
        level_range = (float(np.nanmin(scaled)), float(np.nanmax(scaled)))
        repeats = _repeats_so_far(scaled)
        inputs = _inputs(scaled, evidence, level_range)
        rows = np.flatnonzero(~np.isnan(np.diff(scaled, prepend=np.nan)))[-_MAX_ROWS_FITTED:]
        coefficients = _fit_log_odds(inputs[rows], repeats[rows] > 0)

        surprise = _surprise_so_far(inputs @ coefficients, repeats)
        ends_a_run = (repeats > 0) & (np.append(repeats[1:], 0) == 0)
        usual = 0.0
        if ends_a_run.any():  # the worst run is left out, as it may be a fault itself
            of_runs = np.append(np.sort(surprise[ends_a_run])[:-1], 0)
            usual = float(np.quantile(of_runs, _TRAINING_QUANTILE))
        return cls(coefficients, level_range, limit=max(_MIN_LIMIT, _MARGIN * usual))

    def find(self, scaled: np.ndarray, evidence: np.ndarray) -> np.ndarray:
        """Return whether each reading belongs to a run that is too surprising by then."""
        repeats = _repeats_so_far(scaled)
        log_odds = _inputs(scaled, evidence, self.level_range) @ self.coefficients
        return (repeats >= _MIN_REPEATS) & (_surprise_so_far(log_odds, repeats) > self.limit)


def _repeats_so_far(scaled: np.ndarray) -> np.ndarray:
    """Return how many times in a row each reading has been repeated. A new value has 0."""
    steps = np.arange(len(scaled))
    is_repeat = np.diff(scaled, prepend=np.nan) == 0
    return steps - np.maximum.accumulate(np.where(is_repeat, 0, steps))


def _surprise_so_far(log_odds: np.ndarray, repeats: np.ndarray) -> np.ndarray:
    """Return the surprise of each step's run, up to that step."""
    surprise = np.where(repeats > 0, np.maximum(-log_expit(log_odds) - _FREE_SURPRISE, 0), 0)
    total = np.cumsum(surprise)
    return total - total[np.arange(len(repeats)) - repeats]


def _inputs(
    scaled: np.ndarray, evidence: np.ndarray, level_range: tuple[float, float]
) -> np.ndarray:
    """Return the inputs of the logistic regression. The first column is all ones."""
    level = np.clip(np.nan_to_num(pd.Series(scaled).shift(1)), *level_range)
    was_repeat = np.append(False, _repeats_so_far(scaled)[:-1] > 0)
    is_lowest = level == level_range[0]  # as a dry river is, or no rain
    own = [np.ones(len(scaled)), level, is_lowest, was_repeat]
    return np.column_stack([*own, np.nan_to_num(evidence)])


def _fit_log_odds(inputs: np.ndarray, is_repeat: np.ndarray) -> np.ndarray:
    """Return the regression's coefficients. With too few cases, the chance is a constant."""
    coefficients = np.zeros(inputs.shape[1])
    repeat_count, change_count = is_repeat.sum(), (~is_repeat).sum()
    if min(repeat_count, change_count) < _MIN_CASES_TO_REGRESS:
        coefficients[0] = np.log((repeat_count + 1) / (change_count + 1))
        return coefficients
    centre, deviation = inputs[:, 1:].mean(axis=0), inputs[:, 1:].std(axis=0)
    deviation[deviation == 0] = 1
    regression = LogisticRegression(C=0.3, solver="newton-cholesky")
    regression.fit((inputs[:, 1:] - centre) / deviation, is_repeat)
    coefficients[1:] = regression.coef_[0] / deviation
    coefficients[0] = regression.intercept_[0] - centre @ coefficients[1:]
    return coefficients
