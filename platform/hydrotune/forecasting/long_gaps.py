"""Allows for gaps that are too long to fill, but that a model still remembers.

An antecedent mean, which is a weighted mean of a variable's past, skips missing values. GR4J
replaces them with the usual weather. Both would miss a storm that fell in the gap. So after such a
gap the forecast is also made as if the gap had been very dry, and as if it had been very wet. The
interval then spans the intervals of all three.

An *origin* is the last step that a forecast may use.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from hydrotune.forecasting.conceptual.forcing import role_of
from hydrotune.forecasting.configuration import HALF_LIVES_KEPT
from hydrotune.forecasting.dataset import Dataset

_GAP_STEPS = (1, 2, 4, 8, 16, 32, 64, 128, 256, 512)
_EXTREME_QUANTILES = (0.005, 0.995)


@dataclass(frozen=True)
class GapExtremes:
    """How low and how high each variable has been, on average over spells as long as a gap.

    Attributes:
        means: For each variable, a row for each of `_GAP_STEPS` with a low and a high mean.
    """

    means: Mapping[str, np.ndarray]

    # Each key in a model file, with the attribute that it stores.
    STORED: ClassVar = {"means": "means"}

    @classmethod
    def fit(cls, training: Dataset, names: Sequence[str]) -> Self:
        means = {}
        for name in names:
            readings = training.series(name).dropna()
            spells = [readings.rolling(min(steps, len(readings))).mean() for steps in _GAP_STEPS]
            means[name] = np.array([spell.quantile(_EXTREME_QUANTILES) for spell in spells])
        return cls(means)

    def scenarios(self, dataset: Dataset) -> list[Dataset]:
        """Return the dataset with its gaps filled as in a dry spell, and as in a wet one."""
        is_missing = np.isnan(dataset.values)
        filled = (
            np.zeros(is_missing.shape, int) if dataset.filled is None else dataset.filled.copy()
        )
        dry, wet = dataset.values.copy(), dataset.values.copy()
        for name, means in self.means.items():
            column = dataset.names.index(name)
            rows = is_missing[:, column]
            gap_steps = pd.Series(rows).groupby(np.cumsum(~rows)).transform("sum").to_numpy()[rows]
            if role_of(name) == "evaporation":
                means = means[:, ::-1]
            dry[rows, column] = np.interp(gap_steps, _GAP_STEPS, means[:, 0])
            wet[rows, column] = np.interp(gap_steps, _GAP_STEPS, means[:, 1])
            filled[rows, column] = 1
        return [replace(dataset, values=values, filled=filled) for values in (dry, wet)]


def missing_weight(
    series: np.ndarray, origins: np.ndarray, half_lives: Sequence[int]
) -> np.ndarray:
    """Return the largest share of any antecedent mean's weight that falls on missing values."""
    is_missing = np.isnan(series)
    shares = np.zeros(len(origins))
    if is_missing.any():
        for half_life in half_lives:
            weights = 0.5 ** (np.arange(HALF_LIVES_KEPT * half_life) / half_life)
            shares = np.maximum(shares, np.convolve(is_missing, weights / weights.sum())[origins])
    return shares
