"""Finds a lasting shift in the target, as from a new rating curve or a moved datum.

A forecast starts from the latest readings, so it follows such a shift and keeps its score. The
shift shows only against a *reference* that reads no value of the target. That is a regression on
the season, on weighted means of the inputs, and on GR4J's simulation if there is one.

A *departure* is the target minus the reference, on the target's scale: see behaviour.py.
Low flows are erratic on that scale, so in a mean a flow's departures are weighted by the square
root of the reference.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from hydrotune.forecasting.checks.behaviour import Behaviour
from hydrotune.forecasting.checks.readings import MIN_READINGS, ReadingChecks
from hydrotune.forecasting.conceptual.catchment import CalibratedGR4J
from hydrotune.forecasting.conceptual.forecasts import CatchmentForecasts
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.features.seasons import season_columns
from hydrotune.records.steps.regular import step_seconds

_DAY_SECONDS = 86_400
_YEAR_SECONDS = 365 * _DAY_SECONDS
_WARM_UP_SECONDS = 90 * _DAY_SECONDS
_HALF_LIFE_DAYS = (1, 4, 16, 64)
_FOLDS = 5
_RIDGE = 1e-3
_MAX_DEVIATIONS = 3.0
"""A mean departure is a shift if it is this many times the usual one for so long a period."""
_MIN_DEVIATIONS = 1.5
"""The lowest multiple that may take the place of `_MAX_DEVIATIONS` for an erratic river."""
_FACTOR_TO_CATCH = 1.5
"""The factor by which a year's flow must be off to count as a shift in an erratic river. There,
`_MAX_DEVIATIONS` could let even a doubled flow pass, so the multiple is lowered to catch this."""
_SMALLEST_FACTOR = 1.2
_SMALLEST_SHARE_OF_DEVIATION = 0.3
"""A flow has shifted only if by `_SMALLEST_FACTOR`, and a level only if by this share of its
standard deviation."""


@dataclass(frozen=True)
class Shift:
    """How far the target lies from what was expected, and how far it may.

    Both are logarithms if `is_factor`, and otherwise in the target's unit.
    """

    size: float
    limit: float
    is_factor: bool

    @property
    def is_notable(self) -> bool:
        return abs(self.size) > self.limit

    def describe(self) -> str:
        """Return words such as "2.1 times", or "0.5 above", to go before what was expected."""
        if self.is_factor:
            return f"{math.exp(self.size):.2f} times"
        return f"{abs(self.size):.3g} {'above' if self.size > 0 else 'below'}"

    def describe_limit(self) -> str:
        if self.is_factor:
            return f"{math.exp(-self.limit):.2f} to {math.exp(self.limit):.2f} times"
        return f"{self.limit:.3g} either way"


@dataclass(frozen=True)
class ShiftCheck:
    """The reference of one record, and how far the target has departed from it by chance.

    Attributes:
        behaviours: The scale of each variable, with the target first.
        coefficients: The reference is `_inputs` times these.
        usual_departures: The root mean square of the mean departure over 1, 2, 4, ... steps, in
            periods that the regression had not seen.
        smallest: A smaller shift than this does not count.
    """

    behaviours: Mapping[str, Behaviour]
    coefficients: np.ndarray
    usual_departures: np.ndarray
    smallest: float

    # Each key in a model file, with the attribute that it stores.
    STORED: ClassVar = {
        name: name for name in ("behaviours", "coefficients", "usual_departures", "smallest")
    }

    @classmethod
    def fit(cls, dataset: Dataset, gr4j: CalibratedGR4J | None) -> Self | None:
        """Fit the reference to a record. Return None if that is too short, or constant."""
        behaviours = ReadingChecks.behaviours_of(dataset.frame)
        if dataset.names[0] not in behaviours:
            return None
        target = behaviours[dataset.names[0]]
        inputs, scaled = _inputs(dataset, behaviours, gr4j), target.scaled(dataset.readings[:, 0])
        is_known = ~(np.isnan(scaled) | np.isnan(inputs).any(axis=1))
        inputs, scaled = inputs[is_known], scaled[is_known]
        if len(scaled) < MIN_READINGS:
            return None

        is_flow = target.offset is not None
        fold_of_row = np.arange(len(scaled)) * _FOLDS // len(scaled)
        expected = np.empty(len(scaled))
        for fold in range(_FOLDS):
            unseen = fold_of_row == fold
            expected[unseen] = inputs[unseen] @ _regress(inputs[~unseen], scaled[~unseen], is_flow)
        weights = pd.Series(_weights(expected, is_flow))
        departures = weights * (scaled - expected)
        lengths = 2 ** np.arange(math.floor(math.log2(len(scaled) / _FOLDS)) + 1)
        means = (
            departures.rolling(steps).sum() / weights.rolling(steps).sum() for steps in lengths
        )
        usual_departures = np.sqrt([(each**2).mean() for each in means])
        smallest = math.log(_SMALLEST_FACTOR)
        if not is_flow:
            smallest = _SMALLEST_SHARE_OF_DEVIATION * float(scaled.std())
        return cls(behaviours, _regress(inputs, scaled, is_flow), usual_departures, smallest)

    def shift(
        self, dataset: Dataset, steps: np.ndarray, gr4j: CalibratedGR4J | None
    ) -> Shift | None:
        """Return the target's shift over `steps`, or over their later half if only that has one.

        Return None if the reference is known at none of the steps.
        """
        target = self.behaviours[dataset.names[0]]
        is_flow = target.offset is not None
        expected = _inputs(dataset, self.behaviours, gr4j)[steps] @ self.coefficients
        # At the start of a file, the reference does not know how wet the catchment was.
        first_step = min(_WARM_UP_SECONDS / step_seconds(dataset.step), steps[len(steps) // 2])
        is_usable = ~np.isnan(expected) & (steps >= first_step)
        steps, expected = steps[is_usable], expected[is_usable]
        if not len(steps):
            return None
        departures = target.scaled(dataset.target[steps]) - expected
        weights = _weights(expected, is_flow)

        def shift_from(start: int, deviations: float) -> Shift:
            size = float(np.average(departures[start:], weights=weights[start:]))
            limit = max(self.smallest, deviations * self._usual_over(len(steps) - start))
            return Shift(size, limit, is_factor=is_flow)

        deviations = _MAX_DEVIATIONS
        if is_flow:
            yearly = self._usual_over(_YEAR_SECONDS / step_seconds(dataset.step))
            wanted = math.log(_FACTOR_TO_CATCH) / max(yearly, 1e-9)
            deviations = float(np.clip(wanted, _MIN_DEVIATIONS, _MAX_DEVIATIONS))
        whole, later_half = shift_from(0, deviations), shift_from(len(steps) // 2, _MAX_DEVIATIONS)
        return later_half if later_half.is_notable and not whole.is_notable else whole

    def _usual_over(self, step_count: float) -> float:
        """Return the usual size of the mean departure over so many steps."""
        doublings = np.arange(len(self.usual_departures))
        return float(np.interp(math.log2(step_count), doublings, self.usual_departures))

    def revision(self, before: pd.Series, now: pd.Series) -> Shift | None:
        """Return how far new readings of the target differ from earlier ones of the same times.

        That is the mean difference over all shared times, or over the latest tenth of them if that
        is larger, because a new rating is often applied to the latest years alone.
        """
        target = next(iter(self.behaviours.values()))
        both = pd.concat([before, now], axis=1, join="inner").dropna().to_numpy()
        if not len(both):
            return None
        changes = target.scaled(both[:, 1]) - target.scaled(both[:, 0])
        size = max(changes.mean(), changes[len(changes) * 9 // 10 :].mean(), key=abs)
        return Shift(float(size), self.smallest / 2, is_factor=target.offset is not None)


def _inputs(
    dataset: Dataset, behaviours: Mapping[str, Behaviour], gr4j: CalibratedGR4J | None
) -> np.ndarray:
    """Return the reference's inputs, with a row for each step. The first column is all ones."""
    target, *names = behaviours
    seasons = season_columns(dataset.times, dataset.step)
    columns = [np.ones(len(dataset)), seasons, seasons[:, 0] * seasons[:, 1], seasons[:, 0] ** 2]
    steps_a_day = _DAY_SECONDS / step_seconds(dataset.step)
    if dataset.step.endswith(("MS", "YS")):
        steps_a_day = 1 / 8  # the means then look back over up to 8 months or years
    for name in names:
        behaviour, readings = behaviours[name], dataset.series(name)
        for days in _HALF_LIFE_DAYS:
            mean = readings.ewm(halflife=days * steps_a_day).mean().to_numpy()
            columns.append(np.sqrt(np.abs(mean)) if behaviour.is_rain else behaviour.scaled(mean))
    if gr4j:
        simulated, _ = CatchmentForecasts(gr4j, lead=0, future_sources=()).run(dataset)
        columns.append(behaviours[target].scaled(simulated.flow))
    return np.column_stack(columns)


def _weights(expected: np.ndarray, is_flow: bool) -> np.ndarray:
    """Return each departure's weight in a mean. A flow's `expected` values are logarithms."""
    return np.exp(expected / 2) if is_flow else np.ones(len(expected))


def _regress(inputs: np.ndarray, values: np.ndarray, is_flow: bool) -> np.ndarray:
    """Return the coefficients of a ridge regression. The first input, all ones, has no penalty.

    It is fitted twice, so that its departures have a weighted mean of about zero.
    """
    penalty = np.diag(_RIDGE * len(values) * inputs.var(axis=0) + 1e-9)
    coefficients = np.zeros(inputs.shape[1])
    for _ in range(2):
        weights = _weights(inputs @ coefficients, is_flow)
        weighted = inputs.T * (weights / weights.mean())
        coefficients = np.linalg.solve(weighted @ inputs + penalty, weighted @ values)
    return coefficients
