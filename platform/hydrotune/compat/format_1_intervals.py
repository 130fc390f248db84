"""The prediction intervals of format 1, which an output folder of that format goes on using.

They are split conformal intervals: their width comes from the errors on held-out data. Unlike those
of forecasting/uncertainty.py, they do not adapt to recent errors, and give no other quantiles.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from hydrotune.forecasting.uncertainty import ForecastBatch, fit_error_scale

_MAX_BLOCKS = 10


@dataclass(frozen=True)
class Format1Intervals:
    """An interval from `predicted + low * scale` to `predicted + high * scale`.

    The scale is the expected size of a forecast's error, which grows with the forecast.
    """

    base: float
    """The scale grows with a forecast's height above this value."""
    coefficients: np.ndarray
    """The weight in the scale of each column of `_scale_terms`."""
    low: float
    """A low quantile of error / scale, at most 0."""
    high: float
    """A high quantile of error / scale, at least 0."""
    floor: float | None
    """The lowest possible bound: 0 if no training value was negative, and otherwise None."""

    STORED: ClassVar = {name: name for name in ("base", "coefficients", "low", "high", "floor")}

    @classmethod
    def fit(
        cls,
        batch: ForecastBatch,
        is_training: np.ndarray,
        is_held_out: np.ndarray,
        *,
        coverage: float,
        never_negative: bool,
    ) -> Self:
        """Fit intervals that should hold the share `coverage` of the observations.

        The two masks select rows of `batch`. The scale is fitted to both, and the two quantiles to
        the held-out rows alone. `never_negative` says that no training value was below zero.
        """
        errors = batch.observed - batch.predicted
        rows = is_training | is_held_out
        lowest, median = np.quantile(batch.predicted[rows], [0, 0.5])
        base = float(max(lowest - 0.2 * (median - lowest), 0 if never_negative else -math.inf))
        terms = _scale_terms(batch, base)
        coefficients = fit_error_scale(terms[rows], np.abs(errors[rows]))
        ratios = (errors / (terms @ coefficients))[is_held_out]

        share_below = (1 - coverage) / 2
        low = _lower_bound(ratios, share_below)
        if np.mean(batch.observed[rows] == 0) > share_below:
            # Where the record is often 0, a low forecast's bound is cut off at 0 and cannot be too
            # high. All misses below the interval would then fall on the highest forecasts, so the
            # bound must hold for those by themselves.
            predicted = batch.predicted[is_held_out]
            is_high = predicted >= np.quantile(predicted, 0.9)
            low = min(low, _lower_bound(ratios[is_high], share_below))
            share_below = float(np.mean(ratios < low))
        high = -_lower_bound(-ratios, 1 - coverage - share_below)
        floor = 0.0 if never_negative else None
        return cls(base=base, coefficients=coefficients, low=low, high=high, floor=floor)

    @property
    def memory(self) -> int:
        """The number of earlier steps whose forecast errors an interval depends on: none."""
        return 0

    def columns(self, batch: ForecastBatch) -> dict[str, np.ndarray]:
        """Return the `lower` and `upper` bound of each forecast."""
        # A stored model may have no coefficient for the last term.
        terms = _scale_terms(batch, self.base)[:, : len(self.coefficients)]
        scale = terms @ self.coefficients
        lower = batch.predicted + self.low * scale
        upper = batch.predicted + self.high * scale
        if self.floor is not None:
            lower = np.maximum(lower, batch.floors(self.floor))
        return {"lower": lower, "upper": upper}


def _lower_bound(ratios: np.ndarray, probability: float) -> float:
    """Return a bound, at most 0, that a new ratio falls under with at most this probability.

    A ratio is an error divided by its scale, and a miss is a ratio under the bound.
    Misses come in runs, so some years have many more than others. The probability is therefore
    lowered by half a standard error of the share of misses, taken over blocks of time.
    """
    missed = ratios < np.quantile(ratios, probability)
    shares = [block.mean() for block in np.array_split(missed, min(_MAX_BLOCKS, len(missed)))]
    probability -= 0.5 * float(np.std(shares)) / math.sqrt(max(1, len(shares) - 1))
    rank = max(1, math.floor((len(ratios) + 1) * probability + 1e-9))
    return min(float(np.sort(ratios)[rank - 1]), 0.0)


def _scale_terms(batch: ForecastBatch, base: float) -> np.ndarray:
    """Return the quantities that an error's size grows with, with a row for each forecast."""
    height = np.maximum(batch.predicted - base, 0)
    change = np.abs(batch.predicted - batch.last)
    constant = np.ones(len(height))
    return np.column_stack([constant, np.sqrt(height), height, change, batch.disagreement])
