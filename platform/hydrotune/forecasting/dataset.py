"""The arrays that trials work on, and which of their time steps make a sample."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class FutureInput:
    """A variable whose values after the origin are inputs."""

    name: str
    horizon: int
    amount: bool
    """Rain or a release, which adds up. Others, such as temperatures, are averaged."""
    supplied: bool
    """It was trained on what was later observed, and not on forecasts."""

    STORED: ClassVar = {name: name for name in ("name", "horizon", "amount", "supplied")}


@dataclass(frozen=True, eq=False)
class Dataset:
    """A regular record: one row for each time step, the target first, NaN where missing."""

    names: tuple[str, ...]
    values: np.ndarray
    times: pd.DatetimeIndex
    step: str
    """A pandas frequency, such as h, D or MS."""
    events: np.ndarray | None = None
    """Each step's storm, or -1 between storms. No sample crosses from one to another."""
    filled: np.ndarray | None = None
    """Beside each value that was filled in, the steps since the last reading. Elsewhere 0."""
    coming: Mapping[FutureInput, np.ndarray] = field(default_factory=dict)
    """For each origin, what was then expected at each step up to the horizon."""

    def __len__(self) -> int:
        return len(self.values)

    @property
    def target(self) -> np.ndarray:
        return self.values[:, 0]

    @property
    def readings(self) -> np.ndarray:
        """The values without those that were filled in. Only these are ever scored or learnt."""
        return self.values if self.filled is None else np.where(self.filled, np.nan, self.values)

    def series(self, name: str) -> pd.Series:
        return pd.Series(self.readings[:, self.names.index(name)], self.times)

    def expected(self, variable: FutureInput) -> pd.Series:
        """Return a coming variable as one series, by the time for which each value is expected.

        The series has the first value of every origin, and then all values of the last origin.
        """
        values = self.coming[variable]
        beyond = pd.date_range(self.times[-1], periods=variable.horizon + 1, freq=self.step)[1:]
        return pd.Series(np.append(values[:-1, 0], values[-1]), self.times[1:].append(beyond))

    def only(self, names: Sequence[str]) -> Self:
        if tuple(names) == self.names:
            return self
        kept = [self.names.index(name) for name in names]
        filled = None if self.filled is None else self.filled[:, kept]
        return replace(self, names=tuple(names), values=self.values[:, kept], filled=filled)

    def column(self, name: str) -> np.ndarray:
        return self.values[:, self.names.index(name)]

    def between(self, start: int, stop: int) -> Self:
        cut = slice(start, stop)
        return replace(
            self,
            values=self.values[cut],
            times=self.times[cut],
            events=None if self.events is None else self.events[cut],
            filled=None if self.filled is None else self.filled[cut],
            coming={variable: values[cut] for variable, values in self.coming.items()},
        )

    def shuffled(self, periods: list[tuple[int, int]], seed: int) -> Self:
        """Each period's complete rows in random order: the same values, with no memory left."""
        rng, values = np.random.default_rng(seed), self.values.copy()
        complete = self.origins(1)
        for start, stop in periods:
            rows = complete[(complete >= start) & (complete < stop)]
            values[rows] = values[rng.permutation(rows)]
        return replace(self, values=values)

    def times_after(self, origins: np.ndarray, steps: int) -> pd.DatetimeIndex:
        """They may lie beyond the record's end."""
        beyond = pd.date_range(self.times[-1], periods=steps + 1, freq=self.step)[1:]
        return self.times.append(beyond)[origins + steps]

    def possible_origins(self, history: int, lead: int) -> np.ndarray:
        """Those that would make a sample if nothing were missing."""
        origins = np.arange(history - 1, len(self) - lead)
        if self.events is None:
            return origins
        first, last = self.events[origins - history + 1], self.events[origins + lead]
        return origins[(first == last) & (last >= 0)]

    def origins(self, history: int) -> np.ndarray:
        """The steps that end `history` steps in a row with every variable present, and know
        what is coming."""
        gaps = np.concatenate([[0], np.cumsum(np.isnan(self.values).any(axis=1))])
        ends = np.arange(history - 1, len(self))
        ends = ends[gaps[ends + 1] == gaps[ends + 1 - history]]
        for values in self.coming.values():
            ends = ends[~np.isnan(values[ends]).any(axis=1)]
        return ends

    def samples(self, history: int, lead: int) -> np.ndarray:
        """The origins whose target, `lead` steps on, was observed."""
        origins = self.origins(history)
        origins = origins[np.isin(origins, self.possible_origins(history, lead), kind="table")]
        return origins[~np.isnan(self.readings[origins + lead, 0])]
