"""Split conformal intervals whose width follows the forecast."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy.optimize import nnls

_REWEIGHTINGS = 4
_BLOCKS = 10


class Outlook(NamedTuple):
    """What is known of each forecast when it is issued."""

    predicted: np.ndarray
    last: np.ndarray
    """The observation at the origin."""
    spread: np.ndarray
    """Among an ensemble's members."""


@dataclass(frozen=True)
class Intervals:
    """Errors are divided by a scale that grows with the forecast, with the change it foresees and
    with the members' spread. The bounds are the two tail quantiles of those ratios."""

    base: float
    coefficients: np.ndarray
    low: float
    high: float
    floor: float | None

    STORED: ClassVar = {
        "base": "base",
        "coefficients": "coefficients",
        "low": "low",
        "high": "high",
        "floor": "floor",
    }

    @classmethod
    def fit(
        cls,
        observed: np.ndarray,
        outlook: Outlook,
        unseen: np.ndarray,
        coverage: float,
        never_negative: bool,
    ) -> Self:
        """The scale takes its shape from all the samples, since a few years may hold no drought.
        The quantiles come from those that are `unseen`: the model was not fitted on them."""
        errors = observed - outlook.predicted
        lowest, middle = np.quantile(outlook.predicted, [0, 0.5])
        base = float(max(lowest - 0.2 * (middle - lowest), 0 if never_negative else -math.inf))
        terms, sizes = _terms(outlook, base), np.abs(errors)
        least = 0.005 * sizes.mean() + 1e-12
        scale = np.ones(len(errors))
        for _ in range(_REWEIGHTINGS):  # by relative error, or the floods would set every width
            coefficients = nnls(terms / scale[:, None], sizes / scale)[0]
            coefficients[0] = max(coefficients[0], least)
            scale = terms @ coefficients
        ratios, below = (errors / scale)[unseen], (1 - coverage) / 2
        low = _lower_tail(ratios, below)
        if np.mean(observed == 0) > below:
            # In a record with dry steps, every miss below would fall on the highest forecasts.
            predicted = outlook.predicted[unseen]
            low = min(low, _lower_tail(ratios[predicted >= np.quantile(predicted, 0.9)], below))
            below = float(np.mean(ratios < low))
        high = -_lower_tail(-ratios, 1 - coverage - below)
        return cls(base, coefficients, low, high, 0.0 if never_negative else None)

    def around(self, outlook: Outlook) -> tuple[np.ndarray, np.ndarray]:
        # A stored model may have no coefficient for the last term.
        scale = _terms(outlook, self.base)[:, : len(self.coefficients)] @ self.coefficients
        lower, upper = (outlook.predicted + ratio * scale for ratio in (self.low, self.high))
        return lower if self.floor is None else np.maximum(lower, self.floor), upper


def _lower_tail(ratios: np.ndarray, chance: float) -> float:
    """The ratio, at most 0, that a new one falls under with at most that chance.

    Misses come in runs, so some years have many more than others. The chance is lowered by half a
    standard error of their share, taken over blocks of time.
    """
    missed = ratios < np.quantile(ratios, chance)
    shares = [block.mean() for block in np.array_split(missed, min(_BLOCKS, len(missed)))]
    chance -= 0.5 * float(np.std(shares)) / math.sqrt(max(1, len(shares) - 1))
    rank = max(1, math.floor((len(ratios) + 1) * chance + 1e-9))
    return min(float(np.sort(ratios)[rank - 1]), 0.0)


def _terms(outlook: Outlook, base: float) -> np.ndarray:
    predicted, last, spread = outlook
    above = np.maximum(predicted - base, 0)
    return np.column_stack(
        [np.ones(len(above)), np.sqrt(above), above, np.abs(predicted - last), spread]
    )
