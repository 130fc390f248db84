"""Filling short gaps from what is known at each missing step, and from nothing later."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.features.scaling import take_root
from hydrotune.forecasting.features.windows import windows
from hydrotune.forecasting.signs import has_signed_name, was_negative

_PAST_STEPS, _FELT_STEPS, _LEAST_EFFECT = 2, 5, 0.03


@dataclass(frozen=True)
class GapFiller:
    """A linear forecast of every variable's square root from the last two steps, corrected by the
    errors of those that did arrive: a rise in flow tells of rain, and rain of a rise."""

    longest: int
    """The steps of a gap that are filled. Any more stay missing."""
    means: np.ndarray
    slopes: np.ndarray
    covariance: np.ndarray
    never_negative: np.ndarray
    effects: np.ndarray
    """By step before the origin and variable: what a filled value adds to a forecast's variance."""

    STORED: ClassVar = {
        name: name
        for name in ("longest", "means", "slopes", "covariance", "never_negative", "effects")
    }

    @classmethod
    def fit(cls, training: Dataset, longest: int, lead: int) -> Self:
        rooted = take_root(training.values, 2)
        present = ~np.isnan(rooted)
        means = np.nansum(rooted, axis=0) / np.maximum(present.sum(axis=0), 1)
        centred = rooted - means
        slopes, covariance = _regress(centred, centred, _PAST_STEPS, 1)
        to_target, [[variance]] = _regress(centred, centred[:, :1], _FELT_STEPS, lead)
        effects = to_target.reshape(_FELT_STEPS, -1) ** 2 * np.diag(covariance) / variance
        effects = np.clip(effects, _LEAST_EFFECT, 8)
        return cls(longest, means, slopes, covariance, np.sum(rooted < 0, axis=0) == 0, effects)

    def fill(self, dataset: Dataset) -> Dataset:
        missing = np.isnan(dataset.values)
        steps = np.arange(len(dataset))[:, None]
        last_seen = np.maximum.accumulate(np.where(missing, -1, steps), axis=0)
        ages = np.where(
            (last_seen >= 0) & (steps - last_seen <= self.longest), steps - last_seen, 0
        )
        if dataset.events is not None:
            ages[dataset.events < 0] = 0
        if not ages.any():
            return dataset
        padding = np.zeros((_PAST_STEPS, len(self.means)))
        centred = np.vstack([padding, take_root(dataset.values, 2) - self.means])
        floors = np.where(self._stays_positive(dataset, last_seen), 0, -np.inf) - self.means
        for step in np.flatnonzero(ages.any(axis=1)):
            past, now = (
                np.nan_to_num(centred[step : step + _PAST_STEPS]),
                centred[step + _PAST_STEPS],
            )
            expected, seen = past[::-1].ravel() @ self.slopes, ~missing[step]
            surprise = np.linalg.solve(self.covariance[np.ix_(seen, seen)], (now - expected)[seen])
            expected = np.maximum(expected + self.covariance[:, seen] @ surprise, floors[step])
            now[ages[step] > 0] = expected[ages[step] > 0]
        filled = take_root(centred[_PAST_STEPS:] + self.means, 0.5)
        return replace(dataset, values=np.where(ages > 0, filled, dataset.values), filled=ages)

    def _stays_positive(self, dataset: Dataset, last_seen: np.ndarray) -> np.ndarray:
        """Return, for each step and variable, whether a filled value is clipped at zero."""
        clipped = np.zeros(last_seen.shape, dtype=bool)
        for index, name in enumerate(dataset.names):
            if self.never_negative[index] and not has_signed_name(name):
                latest = np.maximum(last_seen[:, index], 0)
                clipped[:, index] = ~was_negative(name, dataset.column(name), latest, 1)
        return clipped

    def widening(self, dataset: Dataset, origins: np.ndarray) -> np.ndarray:
        variance = np.ones(len(origins))
        for ages, effects in zip(
            () if dataset.filled is None else dataset.filled.T, self.effects.T, strict=False
        ):
            variance += np.nan_to_num(windows(ages, origins, _FELT_STEPS))[:, ::-1] @ effects
        return np.sqrt(variance)


def _regress(
    series: np.ndarray, wanted: np.ndarray, lags: int, lead: int
) -> tuple[np.ndarray, np.ndarray]:
    """The slopes, from the origin backwards, and the covariance of the errors."""
    origins = np.arange(lags - 1, len(series) - lead)
    inputs, outputs = (
        np.hstack([series[origins - lag] for lag in range(lags)]),
        wanted[origins + lead],
    )
    whole = ~(np.isnan(inputs).any(axis=1) | np.isnan(outputs).any(axis=1))
    inputs, outputs = inputs[whole], outputs[whole]
    gram = inputs.T @ inputs
    ridge = np.diag(np.diag(gram) * 1e-3 / max(len(inputs), 1) * inputs.shape[1] + 1e-12)
    slopes = np.linalg.solve(gram + ridge, inputs.T @ outputs)
    errors = outputs - inputs @ slopes
    covariance = errors.T @ errors / max(len(errors), 1)
    return slopes, covariance + np.diag(1e-6 * np.diag(covariance) + 1e-12)
