"""Checks whether a variable's latest values are like those that a model was fitted on.

The aim is to catch a wrong unit or a wrong gauge. One value says little: a low flow in cubic feet
lies within the range of flows in cubic metres. A flood soon passes, however, while a wrong unit
lasts. So the latest *spells* (runs of consecutive readings) of several lengths are compared with
all the training spells of that length and, if training had enough years, of that season.
"""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import pandas as pd

_SPELL_STEPS = (8, 16, 32, 64, 128, 256, 512)
_MIN_LONG_SPELL_STEPS = 32
"""Shorter spells are too erratic to show that values are too low, or to judge rain."""
_TOO_HIGH_FACTOR = 3
"""A spell is unlike training if it is this many times higher than every training spell."""
_TOO_LOW_FACTOR = 8
"""A long spell is unlike training if it is this many times lower than every training spell."""
_PEAK_MARGIN = 4
"""One value of a variable that was never negative may exceed the training range by this many
times the range's width, because a record flood can."""
_MARGIN = 0.5
"""Any other value may lie outside the training range by this share of its width."""
_MIN_YEARS_FOR_SEASONS = 5


@dataclass(frozen=True)
class Spell:
    """The range of one statistic, over all training spells of one length."""

    steps: int
    statistic: str
    """The statistic that is taken of each spell: min, median or mean."""
    lowest: float
    highest_by_month: list[float]
    """The highest value of the statistic for a spell that ends in each month, from January."""

    # Each key in a model file, with the attribute that it stores.
    STORED: ClassVar = {
        "steps": "steps",
        "statistic": "statistic",
        "least": "lowest",
        "most": "highest_by_month",
    }

    @classmethod
    def of(cls, series: pd.Series, steps: int, statistic: str) -> Self:
        """Measure the range of `statistic` over every run of `steps` values in `series`."""
        values = series.rolling(steps).agg(statistic).dropna()
        highest = np.full(12, values.max())
        by_month = values.groupby(values.index.month)
        years = by_month.agg(lambda month: month.index.year.nunique())
        if statistic == "min" and len(years) == 12 and years.min() >= _MIN_YEARS_FOR_SEASONS:
            # A season may come early or late, so each month takes in its two neighbours.
            highest = np.max([np.roll(by_month.max(), shift) for shift in (-1, 0, 1)], axis=0)
        return cls(steps, statistic, float(values.min()), highest.tolist())

    def departure(self, series: pd.Series) -> str | None:
        """Describe how the last spell of `series` is unlike training. Return None if it is not."""
        latest = series.tail(self.steps).agg(self.statistic)
        highest = self.highest_by_month[series.index[-1].month - 1]
        too_high = highest > 0 and latest > _TOO_HIGH_FACTOR * highest
        can_be_too_low = self.statistic != "min" and self.steps >= _MIN_LONG_SPELL_STEPS
        too_low = can_be_too_low and 0 < latest < self.lowest / _TOO_LOW_FACTOR
        if not (too_high or too_low):
            return None
        name = "minimum" if self.statistic == "min" else self.statistic
        return (
            f"its {name} over {self.steps} steps is {latest:.4g}, where training had "
            f"{self.lowest:.4g} to {highest:.4g}"
        )


@dataclass(frozen=True)
class TrainingRange:
    """What one variable was like in training: its extreme values, and the range of its spells."""

    lowest: float
    highest: float
    spells: list[Spell]
    """Shortest first. A variable that was ever negative has none, as ratios mean nothing there."""

    # Each key in a model file, with the attribute that it stores.
    STORED: ClassVar = {"lowest": "lowest", "highest": "highest", "spells": "spells"}

    @classmethod
    def of(cls, values: pd.Series) -> Self:
        """Measure the range of a variable's training `values`, which are indexed by time."""
        series = values.dropna()
        spells = [
            Spell.of(series, steps, statistic)
            for steps in _SPELL_STEPS
            for statistic in _steady_statistics(series, steps)
        ]
        return cls(float(series.min()), float(series.max()), spells)

    def departure(self, values: pd.Series, steps_read: int) -> str | None:
        """Describe how the end of `values` is unlike training. Return None if it is not.

        Single values are checked only among the last `steps_read`, which the model reads.
        """
        series = values.dropna()
        for spell in reversed(self.spells):
            if spell.steps <= len(series) and (description := spell.departure(series)):
                return description

        lower_limit, upper_limit = plausible_range(self.lowest, self.highest)
        latest = series.tail(steps_read)
        outside = latest[(latest > upper_limit) | (latest < lower_limit)]
        if outside.empty:
            return None
        return (
            f"it reaches {outside.iloc[-1]:.4g}, where training had {self.lowest:.4g} to "
            f"{self.highest:.4g}"
        )


def plausible_range(lowest: float, highest: float) -> tuple[float, float]:
    """Return the limits of a single reading, given the lowest and the highest one in training."""
    width = highest - lowest
    if width == 0:
        return -np.inf, np.inf
    return lowest - _MARGIN * width, highest + (_PEAK_MARGIN if lowest >= 0 else _MARGIN) * width


def _steady_statistics(series: pd.Series, steps: int) -> tuple[str, ...]:
    """Return the statistics by which spells of this length can be compared, if there are any."""
    if len(series) < 2 * steps or series.min() < 0:
        return ()
    if series.quantile(0.25) > 0:
        return ("min", "median")
    # Rain is often zero, and so are its minimum and median. Only its long means are steady.
    return ("mean",) if steps >= _MIN_LONG_SPELL_STEPS else ()
