"""Fills short gaps in a record from what is known at each missing step, and from nothing later.

A forecast's *origin* is the last step that it may use, and its *lead* is the number of steps from
there to the time that is forecast.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from hydrotune.forecasting.dataset import Dataset, blind_steps
from hydrotune.forecasting.features.scaling import take_root
from hydrotune.forecasting.features.windows import windows
from hydrotune.forecasting.signs import has_signed_name, was_negative

_PAST_STEPS = 2
"""A missing value is estimated from this many earlier steps."""
_WIDENING_STEPS = 5
"""A filled value widens a forecast's interval if it is among this many steps up to the origin."""
_MIN_ADDED_VARIANCE = 0.03
_MAX_ADDED_VARIANCE = 8


@dataclass(frozen=True)
class GapFiller:
    """Estimates missing values with a linear model of all variables together.

    The model forecasts the square root of every variable from the last two steps. That forecast is
    then corrected by its errors for the variables that were observed: an unexpected rise in flow
    points to rain, and unexpected rain to a rise.
    """

    longest: int
    """The number of steps at the start of a gap that are filled. Any more stay missing."""
    means: np.ndarray
    """The training mean of each variable's square root."""
    slopes: np.ndarray
    """The matrix that takes the last steps, newest first, to the next step."""
    covariance: np.ndarray
    """The covariance of the errors of that forecast, between the variables."""
    never_negative: np.ndarray
    """One flag for each variable, which is true if no training value was below zero."""
    effects: np.ndarray
    """What a filled value adds to the variance of a forecast's error, as a share of that variance.

    There is a row for each step from the origin backwards, and a column for each variable.
    """

    # Each key in a model file, with the attribute that it stores.
    STORED: ClassVar = {
        name: name
        for name in ("longest", "means", "slopes", "covariance", "never_negative", "effects")
    }

    @classmethod
    def fit(cls, training: Dataset, longest: int, lead: int) -> Self:
        """Fit a filler of the first `longest` steps of each gap, for forecasts at this `lead`."""
        rooted = take_root(training.values, 2)
        counts = (~np.isnan(rooted)).sum(axis=0)
        means = np.nansum(rooted, axis=0) / np.maximum(counts, 1)
        centred = rooted - means
        slopes, covariance = _regress_on_past(centred, centred, lags=_PAST_STEPS, lead=1)

        # A linear forecast of the target shows how much an error in each filled value matters.
        target_slopes, target_covariance = _regress_on_past(
            centred, centred[:, :1], lags=_WIDENING_STEPS, lead=blind_steps(lead)
        )
        added_variance = target_slopes.reshape(_WIDENING_STEPS, -1) ** 2 * np.diag(covariance)
        effects = added_variance / target_covariance[0, 0]
        return cls(
            longest=longest,
            means=means,
            slopes=slopes,
            covariance=covariance,
            never_negative=np.sum(rooted < 0, axis=0) == 0,
            effects=np.clip(effects, _MIN_ADDED_VARIANCE, _MAX_ADDED_VARIANCE),
        )

    def fill(self, dataset: Dataset) -> Dataset:
        """Return the dataset with the start of each gap filled.

        The result's `filled` has each filled value's age: the steps since the last reading. In a
        simulation the target is neither filled, nor used to fill the inputs.
        """
        if not dataset.is_simulation:
            return self._fill(dataset)
        target = dataset.values[:, :1]
        hidden = np.hstack([np.full_like(target, np.nan), dataset.known_values])
        filled = self._fill(replace(dataset, values=hidden))
        return replace(filled, values=np.hstack([target, filled.known_values]))

    def _fill(self, dataset: Dataset) -> Dataset:
        missing = np.isnan(dataset.values)
        steps = np.arange(len(dataset))[:, None]
        last_reading = np.maximum.accumulate(np.where(missing, -1, steps), axis=0)
        # The age of a value to be filled is the steps since the last reading. All others have 0.
        ages = steps - last_reading
        ages = np.where((last_reading >= 0) & (ages <= self.longest), ages, 0)
        if dataset.events is not None:
            ages[dataset.events < 0] = 0  # the steps between storms
        if not ages.any():
            return dataset

        padding = np.zeros((_PAST_STEPS, len(self.means)))
        centred = np.vstack([padding, take_root(dataset.values, 2) - self.means])
        floors = np.where(self._is_clipped_at_zero(dataset, last_reading), 0, -np.inf) - self.means
        for step in np.flatnonzero(ages.any(axis=1)):
            row = step + _PAST_STEPS
            estimate = self._estimate(centred[step:row], centred[row], observed=~missing[step])
            to_fill = ages[step] > 0
            centred[row, to_fill] = np.maximum(estimate, floors[step])[to_fill]
        estimates = take_root(centred[_PAST_STEPS:] + self.means, 0.5)
        return replace(dataset, values=np.where(ages > 0, estimates, dataset.values), filled=ages)

    def widening(self, dataset: Dataset, origins: np.ndarray) -> np.ndarray:
        """Return the factor by which filled values widen the interval of each origin's forecast."""
        variance = np.ones(len(origins))
        if dataset.filled is None:
            return variance
        for ages, effects in zip(dataset.filled.T, self.effects.T, strict=False):
            recent_ages = np.nan_to_num(windows(ages, origins, _WIDENING_STEPS))
            variance += recent_ages[:, ::-1] @ effects
        return np.sqrt(variance)

    def _estimate(self, past: np.ndarray, current: np.ndarray, observed: np.ndarray) -> np.ndarray:
        """Return every variable's expected value, given the `past` and the `current` step.

        Values are centred square roots. `observed` says which of the current ones are present.
        """
        expected = np.nan_to_num(past)[::-1].ravel() @ self.slopes
        errors = (current - expected)[observed]
        weighted_errors = np.linalg.solve(self.covariance[np.ix_(observed, observed)], errors)
        return expected + self.covariance[:, observed] @ weighted_errors

    def _is_clipped_at_zero(self, dataset: Dataset, last_reading: np.ndarray) -> np.ndarray:
        """Return, for each step and variable, whether a filled value is clipped at zero."""
        clipped = np.zeros(last_reading.shape, dtype=bool)
        for index, name in enumerate(dataset.names):
            if self.never_negative[index] and not has_signed_name(name):
                latest = np.maximum(last_reading[:, index], 0)
                clipped[:, index] = ~was_negative(name, dataset.column(name), latest, steps=1)
        return clipped


def _regress_on_past(
    series: np.ndarray, responses: np.ndarray, lags: int, lead: int
) -> tuple[np.ndarray, np.ndarray]:
    """Regress `responses`, `lead` steps on, on the last `lags` rows of `series`.

    Return the slopes, from the origin backwards, and the covariance of the errors. Small terms on
    the diagonals keep both solvable when a variable is constant or a copy of another.
    """
    origins = np.arange(lags - 1, len(series) - lead)
    inputs = np.hstack([series[origins - lag] for lag in range(lags)])
    outputs = responses[origins + lead]
    complete = ~(np.isnan(inputs).any(axis=1) | np.isnan(outputs).any(axis=1))
    inputs, outputs = inputs[complete], outputs[complete]

    gram = inputs.T @ inputs
    ridge = np.diag(np.diag(gram) * 1e-3 / max(len(inputs), 1) * inputs.shape[1] + 1e-12)
    slopes = np.linalg.solve(gram + ridge, inputs.T @ outputs)
    errors = outputs - inputs @ slopes
    covariance = errors.T @ errors / max(len(errors), 1)
    return slopes, covariance + np.diag(1e-6 * np.diag(covariance) + 1e-12)
