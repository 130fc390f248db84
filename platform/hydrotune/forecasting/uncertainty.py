"""Gives each forecast an interval, quantiles, and the probabilities of exceeding thresholds.

All three come from one distribution of what will be observed, which is built in four steps:

1. The *scale* of a forecast is the expected size of its error. It grows with the forecast, with the
   change that the forecast foresees, and with the disagreement among the ensemble's members.
2. A *ratio* is an error divided by its scale. The quantiles of the ratio, at each of `LEVELS`, are
   regressed on those same quantities and on the recent errors.
3. Each quantile is moved towards where the latest errors have fallen, to follow a lasting bias.
4. Between and beyond those quantiles, the distribution goes as a normal distribution would.

A simulation (lead 0) may use no observation, so step 2 has no recent errors and step 3 is left out.

A forecast uses only the errors that were known at its *origin*, which is its last observed step.
Its own error becomes known `lead` steps later. In this module a *level* is a quantile's
probability, such as 0.95, and never a water level. A *dry* step is one at which 0 was observed.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, Protocol, Self

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtr, ndtri

from hydrotune.forecasting.features.windows import in_blocks, windows
from hydrotune.forecasting.quantile_regression import fit_quantile

LEVELS = np.array([0.005, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.995])
"""The levels at which quantiles are fitted. All other levels are interpolated."""
ABOVE_PREFIX, BELOW_PREFIX = "p_above_", "p_below_"
_COLUMN_5_PERCENT = 2
_COLUMN_MEDIAN = 5
_COLUMN_95_PERCENT = 8

_REGRESSION_INPUT_STEPS = 30
"""The errors of this many recent steps are inputs of the quantile regression."""
_CORRECTION_STEPS = 60
"""The errors of this many recent steps correct the quantiles that the regression gives."""
_MIN_SAMPLES_TO_REGRESS = 600
_RIDGE_PENALTY = 30
_MAX_OVERFITTING = 1.5
"""Training errors are left out if the held-out errors are this many times as large."""


@dataclass(frozen=True)
class ProbabilitySpec:
    """What the user wants to be given with each forecast."""

    coverage: float = 0.9
    """The share of the observations that the interval should hold."""
    quantiles: tuple[float, ...] = ()
    """The levels, between 0 and 1, of the quantiles to give."""
    thresholds: tuple[float, ...] = ()
    """The values of the target for which to give the probability of being exceeded."""
    named_thresholds: Mapping[str, float] = field(default_factory=dict)
    """More such values, which differ between stations, by a name that all stations share.

    The value is NaN at a station that has none.
    """
    thresholds_below: Mapping[str, float] = field(default_factory=dict)
    """The values for which to give the probability of being at or below them, by name."""

    # Each key in a model file, with the attribute that it stores.
    STORED: ClassVar = {
        name: name
        for name in ("coverage", "quantiles", "thresholds", "named_thresholds", "thresholds_below")
    }

    @property
    def quantile_columns(self) -> dict[str, float]:
        """The level of each quantile, by the name of its column, such as `q0.25`."""
        return {f"q{level:.10g}": level for level in self.quantiles}

    @property
    def threshold_columns(self) -> dict[str, float]:
        """Each threshold, by the name of its column, such as `p_above_100`."""
        by_name = {f"{value:.10g}": value for value in self.thresholds} | {**self.named_thresholds}
        return {ABOVE_PREFIX + name: value for name, value in by_name.items()}

    @property
    def below_columns(self) -> dict[str, float]:
        """Each of `thresholds_below`, by the name of its column, such as `p_below_2`."""
        return {BELOW_PREFIX + name: value for name, value in self.thresholds_below.items()}

    @property
    def columns(self) -> list[str]:
        """The names of all the columns that follow `lower` and `upper`."""
        return [*self.quantile_columns, *self.threshold_columns, *self.below_columns]


@dataclass(frozen=True)
class ForecastBatch:
    """Forecasts in time order, with all that their intervals depend on.

    Every array has one value for each forecast.
    """

    origins: np.ndarray
    """The step of the record from which each forecast is made."""
    predicted: np.ndarray
    last: np.ndarray
    """The target's value at the origin. A simulation does not know it, and has its own value."""
    disagreement: np.ndarray
    """How far apart the forecasts of the ensemble's members are."""
    widening: np.ndarray
    """The factor by which the interval widens because inputs were filled in. Otherwise 1."""
    observed: np.ndarray
    """The observed value of what was forecast, or NaN if there is none.

    An interval may use only the values that had been observed by its own origin.
    """
    may_be_negative: np.ndarray | bool = False
    """Whether the target may go below zero even if no training value did."""

    def floors(self, training_floor: float) -> np.ndarray:
        """Return the lowest possible value of each forecast, given that of the training period."""
        return np.where(self.may_be_negative, -np.inf, np.full(len(self.origins), training_floor))


class IntervalMethod(Protocol):
    """A way to compute intervals: `Uncertainty`, or `Format1Intervals` for older models."""

    @property
    def memory(self) -> int:
        """An interval depends on the forecasts from this many steps before its origin."""

    def columns(self, batch: ForecastBatch) -> dict[str, np.ndarray]:
        """Return the columns that go beside the forecasts: `lower`, `upper` and any others."""


@dataclass(frozen=True)
class Uncertainty:
    """The fitted distribution of a model's errors. The module's docstring gives the method."""

    wanted: ProbabilitySpec
    """The interval, quantiles and thresholds that are given with each forecast."""
    lead: int
    """The steps until a forecast's error is known. It is 0 if the target is never known."""
    floor: float
    """The target's lowest possible value: 0 if no training value was negative, or -infinity."""
    base: float
    """The scale grows with a forecast's height above this value."""
    scale_coefficients: np.ndarray
    """The weight in the scale of each column of `_scale_terms`."""
    forecast_quantiles: np.ndarray
    """The quantiles of past forecasts at 0%, 5%, ... 100%, by which a new forecast is ranked."""
    typical_ratio: float
    """The mean size of past ratios. It stands in for recent ones where none are known."""
    coefficients: np.ndarray
    """The quantile regression, with a row for each input and a column for each of `LEVELS`.

    If there were too few samples to regress, the only row holds the quantiles of the ratio.
    """
    min_width: float = 0.0
    """The least distance between the ratio's 5% and 95% quantiles that a correction assumes."""
    min_positive: float = 0.0
    """In a record with dry steps, the smallest positive reading. A quantile below it becomes 0."""
    interval_levels: tuple[float, float] = (0.05, 0.95)
    """The levels of the quantiles that are the interval's lower and upper bound."""

    # Each key in a model file, with the attribute that it stores.
    STORED: ClassVar = {
        "wanted": "wanted",
        "lead": "lead",
        "floor": "floor",
        "base": "base",
        "scale": "scale_coefficients",
        "ranks": "forecast_quantiles",
        "usual_size": "typical_ratio",
        "coefficients": "coefficients",
        "least_width": "min_width",
        "drizzle": "min_positive",
        "bounds": "interval_levels",
    }

    @classmethod
    def fit(
        cls,
        batch: ForecastBatch,
        is_training: np.ndarray,
        is_held_out: np.ndarray,
        *,
        lead: int,
        wanted: ProbabilitySpec,
        never_negative: bool,
    ) -> Self:
        """Fit the distribution to the errors in `batch`.

        `is_training` marks the forecasts of samples that the model was fitted on, and `is_held_out`
        those of samples that it has not seen. Both are used, because a few held-out years may have
        no drought. `never_negative` says that no training value of the target was below zero.
        """
        rows = is_training | is_held_out
        floor = 0.0 if never_negative else -math.inf
        forecast_quantiles = np.quantile(batch.predicted[rows], np.linspace(0, 1, 21))
        lowest, median = forecast_quantiles[0], forecast_quantiles[10]
        base = float(max(lowest - 0.2 * (median - lowest), floor))

        errors = batch.observed - batch.predicted
        terms = _scale_terms(batch, base)
        scale_coefficients = fit_error_scale(terms[rows], np.abs(errors[rows]))
        scales = terms @ scale_coefficients
        ratios = errors / scales
        uncertainty = cls(
            wanted=wanted,
            lead=lead,
            floor=floor,
            base=base,
            scale_coefficients=scale_coefficients,
            forecast_quantiles=forecast_quantiles,
            typical_ratio=float(np.minimum(np.abs(ratios[rows]), 3).mean()),
            coefficients=np.zeros((1, len(LEVELS))),
        )
        uncertainty = uncertainty._with_quantiles(batch, scales, is_training, is_held_out)
        return uncertainty._with_interval_levels(batch, rows)

    def _with_quantiles(
        self,
        batch: ForecastBatch,
        scales: np.ndarray,
        is_training: np.ndarray,
        is_held_out: np.ndarray,
    ) -> Self:
        """Return a copy with the quantiles of the ratio fitted."""
        ratios = (batch.observed - batch.predicted) / scales
        # Training errors understate real ones. They are inflated towards the held-out ones,
        # or all dropped if those are much larger.
        training_size = np.abs(ratios[is_training]).mean() + 1e-300
        overfitting = np.abs(ratios[is_held_out]).mean() / training_size
        rows = (is_training | is_held_out) if overfitting < _MAX_OVERFITTING else is_held_out
        enlargement = np.where(is_training, math.sqrt(max(overfitting, 1)), 1)
        ratios = (enlargement * ratios / batch.widening)[rows]

        if len(ratios) >= _MIN_SAMPLES_TO_REGRESS:
            design = self._regression_inputs(batch, scales)[rows]
            weights = (scales[rows] / scales[rows].mean()) ** 0.3
            coefficients = _regress_quantiles(design, ratios, weights)
        else:
            design = np.ones((len(ratios), 1))
            coefficients = np.zeros((1, len(LEVELS)))
        for column, level in enumerate(LEVELS):
            residuals = ratios - design @ coefficients[:, column]
            coefficients[0, column] += _conformal_quantile(residuals, level)

        widths = design @ (coefficients[:, _COLUMN_95_PERCENT] - coefficients[:, _COLUMN_5_PERCENT])
        min_width = max(0.2 * float(np.median(widths)), 1e-9)
        return replace(self, coefficients=coefficients, min_width=min_width)

    def _with_interval_levels(self, batch: ForecastBatch, rows: np.ndarray) -> Self:
        """Return a copy with the levels of the interval's bounds, chosen from these `rows`."""
        observed = batch.observed[rows]
        tail = (1 - self.wanted.coverage) / 2
        is_often_dry = self.floor == 0 and np.mean(observed == 0) > tail and observed.any()
        if not is_often_dry:
            return replace(self, interval_levels=(tail, 1 - tail))

        # Any lower bound above 0 would miss the dry steps. So the lower bound is set very low, and
        # the share of the observations that the interval may miss is left to the upper bound.
        dry = replace(self, min_positive=float(observed[observed > 0].min()))
        lower_level = tail / 10
        lower = dry._quantile(dry._quantiles_at_levels(batch), lower_level, batch.floors(dry.floor))
        share_below = float(np.mean(observed < lower[rows]))
        upper_level = self.wanted.coverage + min(share_below, tail)
        return replace(dry, interval_levels=(lower_level, upper_level))

    @property
    def memory(self) -> int:
        """An interval depends on the forecasts from this many steps before its origin."""
        if self.lead == 0 or not self._is_regressed:
            return 0
        return _REGRESSION_INPUT_STEPS + _CORRECTION_STEPS + 2 * self.lead

    @property
    def _is_regressed(self) -> bool:
        return len(self.coefficients) > 1

    def columns(
        self, batch: ForecastBatch, scenarios: Sequence[ForecastBatch] = ()
    ) -> dict[str, np.ndarray]:
        """Return `lower`, `upper`, and a column for each wanted quantile and threshold.

        The interval is stretched, if need be, to include the forecast itself. `scenarios` are
        forecasts under other assumptions. At their origins, the distribution spans theirs too.
        """
        quantiles = self._quantiles_at_levels(batch)
        for scenario in scenarios:
            is_shared = np.isin(scenario.origins, batch.origins)
            rows = np.searchsorted(batch.origins, scenario.origins[is_shared])
            others = self._quantiles_at_levels(scenario)[is_shared]
            low, high = slice(_COLUMN_MEDIAN), slice(_COLUMN_MEDIAN + 1, None)
            quantiles[rows, low] = np.minimum(quantiles[rows, low], others[:, low])
            quantiles[rows, high] = np.maximum(quantiles[rows, high], others[:, high])
        floors = batch.floors(self.floor)
        lower_level, upper_level = self.interval_levels
        columns = {
            "lower": np.minimum(self._quantile(quantiles, lower_level, floors), batch.predicted),
            "upper": np.maximum(self._quantile(quantiles, upper_level, floors), batch.predicted),
        }
        for name, level in self.wanted.quantile_columns.items():
            columns[name] = self._quantile(quantiles, level, floors)
        for name, threshold in self.wanted.threshold_columns.items():
            columns[name] = self._probability_above(quantiles, threshold, floors)
        for name, threshold in self.wanted.below_columns.items():
            columns[name] = (1 - self._probability_above(quantiles, threshold, floors)).round(6)
        return columns

    def _quantiles_at_levels(self, batch: ForecastBatch) -> np.ndarray:
        """Return a row for each forecast, with its quantiles at `LEVELS` in increasing order."""
        scales = _scale_terms(batch, self.base) @ self.scale_coefficients
        if self._is_regressed:
            ratios = self._corrected_ratio_quantiles(batch, scales)
        else:
            ratios = np.tile(np.sort(self.coefficients[0]), (len(scales), 1))
        median = ratios[:, [_COLUMN_MEDIAN]]
        ratios = median + (ratios - median) * batch.widening[:, None]
        quantiles = batch.predicted[:, None] + ratios * scales[:, None]
        return quantiles + 1e-9 * scales[:, None] * (LEVELS - 0.5)  # so that no two are equal

    def _corrected_ratio_quantiles(self, batch: ForecastBatch, scales: np.ndarray) -> np.ndarray:
        """Return the regression's quantiles of the ratio, moved towards the latest ratios.

        Each row is sorted, so that quantiles never cross.
        """
        quantiles = np.sort(self._regression_inputs(batch, scales) @ self.coefficients, axis=1)
        if self.lead == 0:
            return quantiles
        widths = quantiles[:, _COLUMN_95_PERCENT] - quantiles[:, _COLUMN_5_PERCENT]
        widths = np.maximum(widths, self.min_width)
        ratios = (batch.observed - batch.predicted) / scales
        for column, level in enumerate(LEVELS):
            # A few dozen recent errors say much about the median, and little about a tail.
            weight = 0.8 * (4 * level * (1 - level)) ** 0.7
            excess = self._by_step_known(batch, (ratios - quantiles[:, column]) / widths)
            correction = _recent_quantile(np.nan_to_num(excess), batch.origins, level)
            quantiles[:, column] += weight * widths * correction
        quantiles.sort(axis=1)
        return quantiles

    def _quantile(self, quantiles: np.ndarray, level: float, floors: np.ndarray) -> np.ndarray:
        """Return each forecast's quantile at any `level`, from its `quantiles` at `LEVELS`.

        The interpolation is linear in the normal score (z) of the level.
        """
        above = int(np.clip(np.searchsorted(LEVELS, level), 1, len(LEVELS) - 1))
        below = above - 1
        z_below, z_above = ndtri(LEVELS[[below, above]])
        share = (ndtri(level) - z_below) / (z_above - z_below)
        values = quantiles[:, below] + share * (quantiles[:, above] - quantiles[:, below])
        return np.where((floors == 0) & (values < self.min_positive), 0, values)

    def _probability_above(
        self, quantiles: np.ndarray, threshold: float, floors: np.ndarray
    ) -> np.ndarray:
        """Return each forecast's probability of exceeding `threshold`, by inverting `_quantile`."""
        if math.isnan(threshold):
            return np.full(len(quantiles), np.nan)
        limits = np.where(floors == 0, max(threshold, self.min_positive), threshold)
        above = np.clip((quantiles < limits[:, None]).sum(axis=1), 1, len(LEVELS) - 1)
        below = above - 1
        rows = range(len(quantiles))
        low, high = quantiles[rows, below], quantiles[rows, above]
        share = (limits - low) / np.maximum(high - low, 1e-100)
        z = ndtri(LEVELS)
        probabilities = ndtr(-z[below] - share * (z[above] - z[below])).round(6)
        return np.where(threshold < floors, 1.0, probabilities)

    def _regression_inputs(self, batch: ForecastBatch, scales: np.ndarray) -> np.ndarray:
        """Return the inputs of the quantile regression, with a row for each forecast."""
        levels = np.linspace(0, 1, len(self.forecast_quantiles))
        rank = np.interp(batch.predicted, self.forecast_quantiles, levels)
        change = np.clip((batch.predicted - batch.last) / scales, -5, 5)
        columns = [
            np.ones(len(rank)),
            rank,
            np.maximum(rank - 0.8, 0),  # high flows
            np.maximum(0.3 - rank, 0),  # low flows
            change,
            np.abs(change),
            batch.disagreement / scales,
        ]
        if self.lead == 0:
            return np.column_stack(columns)
        known_ratios = self._by_step_known(
            batch, np.clip((batch.observed - batch.predicted) / scales, -3, 3)
        )
        for half_life in (1, 10):
            recent_bias = _recent_mean(known_ratios, half_life, prior=0)
            columns.append(recent_bias[batch.origins])
        for half_life in (2, 10):
            recent_size = _recent_mean(abs(known_ratios), half_life, prior=self.typical_ratio)
            columns.append(recent_size[batch.origins])
        return np.column_stack(columns)

    def _by_step_known(self, batch: ForecastBatch, values: np.ndarray) -> np.ndarray:
        """Return a series with each forecast's value at the step when its error became known."""
        series = np.full(batch.origins[-1] + self.lead + 1, np.nan)
        series[batch.origins + self.lead] = values
        return series


def fit_error_scale(terms: np.ndarray, absolute_errors: np.ndarray) -> np.ndarray:
    """Return coefficients, none negative, with which `terms @ coefficients` is an error's size.

    The first term must be constant. Its coefficient is kept positive, so that no scale is zero.
    """
    scales = np.ones(len(absolute_errors))
    for _ in range(4):  # reweight to fit relative errors, or the floods would set every width
        coefficients = nnls(terms / scales[:, None], absolute_errors / scales)[0]
        coefficients[0] = max(coefficients[0], 0.005 * absolute_errors.mean() + 1e-12)
        scales = terms @ coefficients
    return coefficients


def _scale_terms(batch: ForecastBatch, base: float) -> np.ndarray:
    """Return the quantities that an error's size grows with, with a row for each forecast."""
    height = np.maximum(batch.predicted - base, 0)
    if base >= 0:  # Training stayed above zero, so errors grow again with the depth below it.
        height = height + np.maximum(-batch.predicted, 0)
    change = batch.predicted - batch.last
    rise, fall = np.maximum(change, 0), np.maximum(-change, 0)
    constant = np.ones(len(height))
    return np.column_stack([constant, np.sqrt(height), height, rise, fall, batch.disagreement])


def _regress_quantiles(design: np.ndarray, ratios: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the coefficients of a quantile regression, with a column for each of `LEVELS`.

    The two outermost levels copy their neighbours, because too few errors lie beyond them.
    """
    centre, deviation = design.mean(axis=0), design.std(axis=0)
    centre[0] = 0  # the intercept's column stays all ones
    deviation[deviation < 1e-6] = 1
    standardised = (design - centre) / deviation
    inner = [
        fit_quantile(standardised, ratios, level, weights=weights, ridge=_RIDGE_PENALTY)
        for level in LEVELS[1:-1]
    ]
    coefficients = np.column_stack([inner[0], *inner, inner[-1]]) / deviation[:, None]
    coefficients[0] -= centre @ coefficients
    return coefficients


def _conformal_quantile(values: np.ndarray, level: float) -> float:
    """Return the value of rank (n + 1) * level, with the rank rounded away from the median."""
    position = (len(values) + 1) * level
    rank = math.floor(position) if level <= 0.5 else math.ceil(position)
    rank = min(max(rank, 1), len(values))
    return np.sort(values)[rank - 1]


def _recent_mean(series: np.ndarray, half_life: float, prior: float) -> np.ndarray:
    """Return the exponentially weighted mean up to each step, or `prior` where all is missing."""
    weights = 0.5 ** (np.arange(_REGRESSION_INPUT_STEPS) / half_life)
    weighted_sum = np.convolve(np.nan_to_num(series), weights)
    total_weight = np.convolve(~np.isnan(series), weights)
    prior_weight = 0.1
    return (weighted_sum + prior_weight * prior) / (total_weight + prior_weight)


def _recent_quantile(series: np.ndarray, origins: np.ndarray, level: float) -> np.ndarray:
    """Return the quantile of the last steps up to each origin. A missing step counts as 0."""
    position, share = divmod(level * (_CORRECTION_STEPS - 1), 1)
    below = int(position)

    def quantile_of_block(block: np.ndarray) -> np.ndarray:
        ordered = np.sort(np.nan_to_num(windows(series, block, _CORRECTION_STEPS)), axis=1)
        return ordered[:, below : below + 2] @ [1 - share, share]

    return in_blocks(quantile_of_block, origins, _CORRECTION_STEPS)
