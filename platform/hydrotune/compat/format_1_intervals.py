"""The split conformal intervals of format 1, which a folder of that format keeps."""

import math
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from hydrotune.forecasting.uncertainty import ForecastBatch, fit_scale

_BLOCKS = 10


@dataclass(frozen=True)
class Intervals:
    """Two quantiles of the ratio of an error to a scale that grows with the forecast."""

    base: float
    coefficients: np.ndarray
    low: float
    high: float
    floor: float | None

    STORED: ClassVar = {name: name for name in ("base", "coefficients", "low", "high", "floor")}
    memory: ClassVar = 0

    @classmethod
    def fit(
        cls,
        outlook: ForecastBatch,
        fitted: np.ndarray,
        unseen: np.ndarray,
        coverage: float,
        never_negative: bool,
    ) -> Self:
        errors, both = outlook.observed - outlook.predicted, fitted | unseen
        lowest, middle = np.quantile(outlook.predicted[both], [0, 0.5])
        base = float(max(lowest - 0.2 * (middle - lowest), 0 if never_negative else -math.inf))
        terms = _terms(outlook, base)
        coefficients = fit_scale(terms[both], np.abs(errors[both]))
        ratios, below = (errors / (terms @ coefficients))[unseen], (1 - coverage) / 2
        low = _lower_tail(ratios, below)
        if np.mean(outlook.observed[both] == 0) > below:
            # In a record with dry steps, every miss below would fall on the highest forecasts.
            predicted = outlook.predicted[unseen]
            low = min(low, _lower_tail(ratios[predicted >= np.quantile(predicted, 0.9)], below))
            below = float(np.mean(ratios < low))
        high = -_lower_tail(-ratios, 1 - coverage - below)
        return cls(base, coefficients, low, high, 0.0 if never_negative else None)

    def columns(self, outlook: ForecastBatch) -> dict[str, np.ndarray]:
        # A stored model may have no coefficient for the last term.
        scale = _terms(outlook, self.base)[:, : len(self.coefficients)] @ self.coefficients
        lower, upper = (outlook.predicted + ratio * scale for ratio in (self.low, self.high))
        if self.floor is not None:
            lower = np.maximum(lower, outlook.floors(self.floor))
        return {"lower": lower, "upper": upper}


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


def _terms(outlook: ForecastBatch, base: float) -> np.ndarray:
    above, change = (
        np.maximum(outlook.predicted - base, 0),
        np.abs(outlook.predicted - outlook.last),
    )
    return np.column_stack([np.ones(len(above)), np.sqrt(above), above, change, outlook.spread])
