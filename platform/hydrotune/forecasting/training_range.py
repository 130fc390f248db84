"""Whether a variable's latest values are like those that a model was fitted on.

One value says little: a low flow in cubic feet lies within the range of flows in cubic metres. But
a flood passes, and another unit stays. So spells of several lengths are compared with all the
training spells of that length, and where there are years enough, of that season.
"""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import pandas as pd

_SPELLS = (8, 16, 32, 64, 128, 256, 512)
_ABOVE, _BELOW, _PEAK = 3, 8, 5
"""How many times beyond any training spell, or any training value, counts as unlike."""
_YEARS_FOR_SEASONS = 5


@dataclass(frozen=True)
class Spell:
    steps: int
    statistic: str
    least: float
    most: list[float]
    """For a spell that ends in each month of the year."""

    STORED: ClassVar = {
        "steps": "steps",
        "statistic": "statistic",
        "least": "least",
        "most": "most",
    }

    @classmethod
    def of(cls, series: pd.Series, steps: int, statistic: str) -> Self:
        found = series.rolling(steps).agg(statistic).dropna()
        most = np.full(12, found.max())
        by_month = found.groupby(found.index.month)
        years = by_month.agg(lambda own: own.index.year.nunique())
        if statistic == "min" and len(years) == 12 and years.min() >= _YEARS_FOR_SEASONS:
            most = np.max([np.roll(by_month.max(), shift) for shift in (-1, 0, 1)], axis=0)
        return cls(steps, statistic, float(found.min()), most.tolist())


@dataclass(frozen=True)
class TrainingRange:
    lowest: float
    highest: float
    spells: list[Spell]

    STORED: ClassVar = {"lowest": "lowest", "highest": "highest", "spells": "spells"}

    @classmethod
    def of(cls, values: pd.Series) -> Self:
        series, spells = values.dropna(), []
        # Rain has no level: its minimum and median are zero, and only long means are steady.
        has_level, signed = series.quantile(0.25) > 0, series.min() < 0
        for steps in (steps for steps in _SPELLS if 2 * steps <= len(series) and not signed):
            for statistic in ("min", "median") if has_level else ("mean",) * (steps >= 32):
                spells.append(Spell.of(series, steps, statistic))
        return cls(float(series.min()), float(series.max()), spells)

    def departure(self, values: pd.Series, used: int) -> str | None:
        """How the end of `values` differs, if it does. The model reads the last `used` of them."""
        series = values.dropna()
        for spell in reversed([spell for spell in self.spells if spell.steps <= len(series)]):
            now = series.tail(spell.steps).agg(spell.statistic)
            most = spell.most[series.index[-1].month - 1]
            too_low = spell.statistic != "min" and now < spell.least / _BELOW and spell.steps >= 32
            if now > _ABOVE * most > 0 or (too_low and now > 0):
                name = {"min": "minimum"}.get(spell.statistic, spell.statistic)
                return (
                    f"its {name} over {spell.steps} steps is {now:.4g}, where training had "
                    f"{spell.least:.4g} to {most:.4g}"
                )
        span, latest = self.highest - self.lowest, series.tail(used)
        above = self.highest + (_PEAK - 1 if self.lowest >= 0 else 0.5) * span
        outside = latest[(latest > above) | (latest < self.lowest - span / 2)]
        if outside.empty or not span:
            return None
        return (
            f"it reaches {outside.iloc[-1]:.4g}, where training had {self.lowest:.4g} to "
            f"{self.highest:.4g}"
        )
