"""The distribution of what will be observed, given a forecast and the errors seen so far."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtr, ndtri

from hydrotune.forecasting.features.windows import in_blocks, windows
from hydrotune.forecasting.quantile_regression import fit_quantile

LEVELS = np.array([0.005, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.995])
_MIDDLE, _LOW, _HIGH = 5, 2, 8
_RECENT, _TRACKED = 30, 60
"""The steps whose errors are inputs of the regression, and those by which it is corrected."""
_FEWEST_TO_REGRESS, _RIDGE, _OVERFITTED = 600, 30, 1.5


@dataclass(frozen=True)
class ProbabilitySpec:
    """What is given with each forecast."""

    coverage: float = 0.9
    quantiles: tuple[float, ...] = ()
    thresholds: tuple[float, ...] = ()

    STORED: ClassVar = {name: name for name in ("coverage", "quantiles", "thresholds")}

    @property
    def quantile_columns(self) -> dict[str, float]:
        return {f"q{level:.10g}": level for level in self.quantiles}

    @property
    def threshold_columns(self) -> dict[str, float]:
        return {f"p_above_{value:.10g}": value for value in self.thresholds}


@dataclass(frozen=True)
class ForecastBatch:
    """Forecasts in the order of their origins."""

    origins: np.ndarray
    predicted: np.ndarray
    last: np.ndarray
    """The value at the origin."""
    spread: np.ndarray
    """Among an ensemble's members."""
    widening: np.ndarray
    """For readings that were filled in."""
    observed: np.ndarray
    """What came true, or NaN. A forecast may use those that were observed by its own origin."""
    may_be_negative: np.ndarray | bool = False
    """Where the target may go below zero even if no training value did."""

    def floors(self, usual: float) -> np.ndarray:
        """Return the lowest possible value of each forecast, given that of the training period."""
        return np.where(self.may_be_negative, -np.inf, np.full(len(self.origins), usual))


@dataclass(frozen=True)
class Uncertainty:
    """Errors are divided by a scale that grows with the forecast, the change that it foresees and
    the members' spread. Quantiles of those ratios are regressed on the same and on recent errors,
    and then moved towards where the latest errors have fallen."""

    wanted: ProbabilitySpec
    lead: int
    floor: float
    base: float
    scale: np.ndarray
    ranks: np.ndarray
    """Every twentieth quantile of past forecasts."""
    usual_size: float
    coefficients: np.ndarray
    """A column for each of `LEVELS`. With one row, there were too few samples to regress."""
    least_width: float = 0.0
    drizzle: float = 0.0
    """In a record with dry steps, a quantile below this is 0."""
    bounds: tuple[float, float] = (0.05, 0.95)
    """The levels of the interval."""

    STORED: ClassVar = {
        name: name
        for name in (
            *("wanted", "lead", "floor", "base", "scale", "ranks", "usual_size"),
            *("coefficients", "least_width", "drizzle", "bounds"),
        )
    }

    @classmethod
    def fit(
        cls,
        outlook: ForecastBatch,
        fitted: np.ndarray,
        unseen: np.ndarray,
        lead: int,
        wanted: ProbabilitySpec,
        never_negative: bool,
    ) -> Self:
        """From the forecasts that the model was `fitted` on too, as a few `unseen` years may hold
        no drought. Those errors are too small, and count only where they are nearly as large."""
        both, floor = fitted | unseen, 0.0 if never_negative else -math.inf
        ranks = np.quantile(outlook.predicted[both], np.linspace(0, 1, 21))
        base = float(max(ranks[0] - 0.2 * (ranks[10] - ranks[0]), floor))
        errors, terms = outlook.observed - outlook.predicted, _terms(outlook, base)
        scale = fit_scale(terms[both], np.abs(errors[both]))
        sizes = terms @ scale
        ratios = errors / sizes
        usual = float(np.minimum(np.abs(ratios[both]), 3).mean())
        made = cls(wanted, lead, floor, base, scale, ranks, usual, np.zeros((1, len(LEVELS))))

        excess = np.abs(ratios[unseen]).mean() / (np.abs(ratios[fitted]).mean() + 1e-300)
        rows = both if excess < _OVERFITTED else unseen
        y = (np.where(fitted, math.sqrt(max(excess, 1)), 1) * ratios / outlook.widening)[rows]
        design, coefficients = np.ones((len(y), 1)), made.coefficients
        if len(y) >= _FEWEST_TO_REGRESS:
            design = made._design(outlook, sizes)[rows]
            coefficients = _regress(design, y, (sizes[rows] / sizes[rows].mean()) ** 0.3)
        for column, level in enumerate(LEVELS):  # the conformal rank, on the safe side
            rank = (math.floor if level <= 0.5 else math.ceil)((len(y) + 1) * level)
            left = np.sort(y - design @ coefficients[:, column])
            coefficients[0, column] += left[min(max(rank, 1), len(y)) - 1]
        width = np.median(design @ (coefficients[:, _HIGH] - coefficients[:, _LOW]))
        made = replace(made, coefficients=coefficients, least_width=max(0.2 * float(width), 1e-9))

        observed, tail = outlook.observed[both], (1 - wanted.coverage) / 2
        if not (never_negative and np.mean(observed == 0) > tail and observed.any()):
            return replace(made, bounds=(tail, 1 - tail))
        # Any lower bound above 0 would miss the dry steps, so the misses must fall above.
        made = replace(made, drizzle=float(observed[observed > 0].min()))
        lowest = made._quantile(made._knots(outlook), tail / 10, outlook.floors(floor))
        below = np.mean(observed < lowest[both])
        return replace(made, bounds=(tail / 10, wanted.coverage + min(float(below), tail)))

    @property
    def memory(self) -> int:
        """How many steps before its origin the forecasts began whose errors a forecast uses."""
        return (_RECENT + _TRACKED + 2 * self.lead) * (len(self.coefficients) > 1)

    def columns(self, outlook: ForecastBatch) -> dict[str, np.ndarray]:
        knots, floors = self._knots(outlook), outlook.floors(self.floor)
        lower, upper = (self._quantile(knots, level, floors) for level in self.bounds)
        columns = {
            "lower": np.minimum(lower, outlook.predicted),
            "upper": np.maximum(upper, outlook.predicted),
        }
        for name, level in self.wanted.quantile_columns.items():
            columns[name] = self._quantile(knots, level, floors)
        for name, threshold in self.wanted.threshold_columns.items():
            columns[name] = self._exceeding(knots, threshold, floors)
        return columns

    def _knots(self, outlook: ForecastBatch) -> np.ndarray:
        """Each forecast's quantiles at `LEVELS`. They are sorted, so none ever cross."""
        sizes = _terms(outlook, self.base) @ self.scale
        if not self.memory:
            ratios = np.tile(np.sort(self.coefficients[0]), (len(sizes), 1))
        else:
            ratios = np.sort(self._design(outlook, sizes) @ self.coefficients, axis=1)
            width = np.maximum(ratios[:, _HIGH] - ratios[:, _LOW], self.least_width)
            errors = (outlook.observed - outlook.predicted) / sizes
            for column, level in enumerate(LEVELS):
                # Sixty errors say much of the median, and little of a tail.
                trust = 0.8 * (4 * level * (1 - level)) ** 0.7
                beyond = np.nan_to_num(self._by_step(outlook, (errors - ratios[:, column]) / width))
                ratios[:, column] += (
                    trust * width * _recent_quantile(beyond, outlook.origins, level)
                )
            ratios.sort(axis=1)
        middle = ratios[:, [_MIDDLE]]
        ratios = middle + (ratios - middle) * outlook.widening[:, None]
        knots = outlook.predicted[:, None] + ratios * sizes[:, None]
        return knots + 1e-9 * sizes[:, None] * (LEVELS - 0.5)  # no two are equal

    def _quantile(self, knots: np.ndarray, level: float, floors: np.ndarray) -> np.ndarray:
        """Between the knots, and beyond them, as a normal distribution would go."""
        at = int(np.clip(np.searchsorted(LEVELS, level), 1, len(LEVELS) - 1))
        low, high = ndtri(LEVELS[at - 1 : at + 1])
        share = (ndtri(level) - low) / (high - low)
        values = knots[:, at - 1] + share * (knots[:, at] - knots[:, at - 1])
        return np.where((floors == 0) & (values < self.drizzle), 0, values)

    def _exceeding(self, knots: np.ndarray, threshold: float, floors: np.ndarray) -> np.ndarray:
        limits = np.where(floors == 0, max(threshold, self.drizzle), threshold)
        at = np.clip((knots < limits[:, None]).sum(axis=1), 1, len(LEVELS) - 1)
        rows = range(len(knots))
        low, high = knots[rows, at - 1], knots[rows, at]
        share, scores = (limits - low) / np.maximum(high - low, 1e-100), ndtri(LEVELS)
        chances = ndtr(-scores[at - 1] - share * (scores[at] - scores[at - 1])).round(6)
        return np.where(threshold < floors, 1.0, chances)

    def _design(self, outlook: ForecastBatch, sizes: np.ndarray) -> np.ndarray:
        rank = np.interp(outlook.predicted, self.ranks, np.linspace(0, 1, len(self.ranks)))
        change = np.clip((outlook.predicted - outlook.last) / sizes, -5, 5)
        errors = np.clip((outlook.observed - outlook.predicted) / sizes, -3, 3)
        seen = self._by_step(outlook, errors)
        columns = [np.ones(len(rank)), rank, np.maximum(rank - 0.8, 0), np.maximum(0.3 - rank, 0)]
        columns += [change, np.abs(change), outlook.spread / sizes]
        columns += [_recent_mean(seen, life, 0)[outlook.origins] for life in (1, 10)]
        columns += [_recent_mean(abs(seen), h, self.usual_size)[outlook.origins] for h in (2, 10)]
        return np.column_stack(columns)

    def _by_step(self, outlook: ForecastBatch, values: np.ndarray) -> np.ndarray:
        """Each at the step at which its forecast came true, which is when it became known."""
        series = np.full(outlook.origins[-1] + self.lead + 1, np.nan)
        series[outlook.origins + self.lead] = values
        return series


def _terms(outlook: ForecastBatch, base: float) -> np.ndarray:
    above, change = np.maximum(outlook.predicted - base, 0), outlook.predicted - outlook.last
    if base >= 0:  # Training stayed above zero, so errors grow again with the depth below it.
        above = above + np.maximum(-outlook.predicted, 0)
    rise, fall = np.maximum(change, 0), np.maximum(-change, 0)
    return np.column_stack([np.ones(len(above)), np.sqrt(above), above, rise, fall, outlook.spread])


def fit_scale(terms: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    scale = np.ones(len(sizes))
    for _ in range(4):  # by relative error, or the floods would set every width
        coefficients = nnls(terms / scale[:, None], sizes / scale)[0]
        coefficients[0] = max(coefficients[0], 0.005 * sizes.mean() + 1e-12)
        scale = terms @ coefficients
    return coefficients


def _regress(design: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The outermost levels have too few errors beyond them for slopes of their own."""
    centre, deviation = design.mean(axis=0), design.std(axis=0)
    centre[0], deviation[deviation < 1e-6] = 0, 1
    standard = (design - centre) / deviation
    found = [fit_quantile(standard, y, level, weights, _RIDGE) for level in LEVELS[1:-1]]
    coefficients = np.column_stack([found[0], *found, found[-1]]) / deviation[:, None]
    coefficients[0] -= centre @ coefficients
    return coefficients


def _recent_mean(series: np.ndarray, half_life: float, prior: float) -> np.ndarray:
    weights = 0.5 ** (np.arange(_RECENT) / half_life)
    total, count = (np.convolve(x, weights) for x in (np.nan_to_num(series), ~np.isnan(series)))
    return (total + 0.1 * prior) / (count + 0.1)


def _recent_quantile(series: np.ndarray, origins: np.ndarray, level: float) -> np.ndarray:
    below, share = divmod(level * (_TRACKED - 1), 1)

    def of_block(block: np.ndarray) -> np.ndarray:
        ordered = np.sort(np.nan_to_num(windows(series, block, _TRACKED)), axis=1)
        return ordered[:, int(below) : int(below) + 2] @ [1 - share, share]

    return in_blocks(of_block, origins, _TRACKED)
