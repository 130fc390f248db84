"""The arrays that trials work on, and which of their time steps make a sample."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd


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

    def __len__(self) -> int:
        return len(self.values)

    @property
    def target(self) -> np.ndarray:
        return self.values[:, 0]

    def series(self, name: str) -> pd.Series:
        return pd.Series(self.column(name), self.times)

    def column(self, name: str) -> np.ndarray:
        return self.values[:, self.names.index(name)]

    def between(self, start: int, stop: int) -> Self:
        events = None if self.events is None else self.events[start:stop]
        cut = slice(start, stop)
        return replace(self, values=self.values[cut], times=self.times[cut], events=events)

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
        """The steps that end `history` steps in a row with every variable present."""
        gaps = np.concatenate([[0], np.cumsum(np.isnan(self.values).any(axis=1))])
        ends = np.arange(history - 1, len(self))
        return ends[gaps[ends + 1] == gaps[ends + 1 - history]]

    def samples(self, history: int, lead: int) -> np.ndarray:
        """The origins whose target, `lead` steps on, was observed."""
        origins = self.origins(history)
        origins = origins[np.isin(origins, self.possible_origins(history, lead), kind="table")]
        return origins[~np.isnan(self.target[origins + lead])]
