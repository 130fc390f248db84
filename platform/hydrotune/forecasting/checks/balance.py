"""Finds a lasting shift in the target, as from a new rating curve or a moved datum.

A forecast starts from the latest readings, so it follows such a shift and keeps its score. The
shift shows only against a *reference* that reads no value of the target. That is a regression on
the season, on weighted means of the inputs, and on GR4J's simulation if there is one.

A *departure* is the target minus the reference, on the target's scale: see behaviour.py.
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

_HALF_LIFE_DAYS = (1, 4, 16, 64)
_FOLDS = 5
_RIDGE = 1e-3
_DEVIATIONS = 3.0
"""A mean departure is a shift if it is this many times the usual one for so long a period."""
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
class Balance:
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

        fold_of_row = np.arange(len(scaled)) * _FOLDS // len(scaled)
        departures = np.empty(len(scaled))
        for fold in range(_FOLDS):
            unseen = fold_of_row == fold
            coefficients = _regress(inputs[~unseen], scaled[~unseen])
            departures[unseen] = scaled[unseen] - inputs[unseen] @ coefficients
        lengths = 2 ** np.arange(math.floor(math.log2(len(scaled) / _FOLDS)) + 1)
        means = (pd.Series(departures).rolling(length).mean() for length in lengths)
        usual_departures = np.sqrt([(each**2).mean() for each in means])
        smallest = math.log(_SMALLEST_FACTOR)
        if target.offset is None:
            smallest = _SMALLEST_SHARE_OF_DEVIATION * float(scaled.std())
        return cls(behaviours, _regress(inputs, scaled), usual_departures, smallest)

    def shift(self, dataset: Dataset, steps: np.ndarray, gr4j: CalibratedGR4J | None) -> Shift:
        """Return the target's shift over `steps`, or over their later half if that is clearer."""
        target = self.behaviours[dataset.names[0]]
        expected = _inputs(dataset, self.behaviours, gr4j)[steps] @ self.coefficients
        departures = target.scaled(dataset.target[steps]) - expected
        shifts = []
        for part in (departures, departures[len(departures) // 2 :]):
            doublings = np.arange(len(self.usual_departures))
            usual = float(np.interp(math.log2(len(part)), doublings, self.usual_departures))
            limit = max(self.smallest, _DEVIATIONS * usual)
            shifts.append(Shift(float(part.mean()), limit, is_factor=target.offset is not None))
        whole, later_half = shifts
        return later_half if later_half.is_notable and not whole.is_notable else whole

    def revision(self, before: pd.Series, now: pd.Series) -> Shift | None:
        """Return how far new readings of the target differ from earlier ones of the same times."""
        target = next(iter(self.behaviours.values()))
        both = pd.concat([before, now], axis=1, join="inner").dropna().to_numpy()
        if not len(both):
            return None
        size = float(np.mean(target.scaled(both[:, 1]) - target.scaled(both[:, 0])))
        return Shift(size, self.smallest / 2, is_factor=target.offset is not None)


def _inputs(
    dataset: Dataset, behaviours: Mapping[str, Behaviour], gr4j: CalibratedGR4J | None
) -> np.ndarray:
    """Return the reference's inputs, with a row for each step. The first column is all ones."""
    target, *names = behaviours
    seasons = season_columns(dataset.times, dataset.step)
    columns = [np.ones(len(dataset)), seasons, seasons[:, 0] * seasons[:, 1], seasons[:, 0] ** 2]
    next_step = dataset.times_and_next(1)[-1]
    steps_a_day = pd.Timedelta(days=1) / (next_step - dataset.times[-1]).round("s")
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


def _regress(inputs: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the coefficients of a ridge regression. The first input, all ones, has no penalty."""
    penalty = _RIDGE * len(values) * inputs.var(axis=0) + 1e-9
    return np.linalg.solve(inputs.T @ inputs + np.diag(penalty), inputs.T @ values)
