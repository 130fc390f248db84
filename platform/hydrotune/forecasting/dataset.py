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

    def __len__(self) -> int:
        return len(self.values)

    @property
    def target(self) -> np.ndarray:
        return self.values[:, 0]

    def column(self, name: str) -> np.ndarray:
        return self.values[:, self.names.index(name)]

    def between(self, start: int, stop: int) -> Self:
        return replace(self, values=self.values[start:stop], times=self.times[start:stop])

    def origins(self, history: int) -> np.ndarray:
        """The steps that end `history` steps in a row with every variable present."""
        gaps = np.concatenate([[0], np.cumsum(np.isnan(self.values).any(axis=1))])
        ends = np.arange(history - 1, len(self))
        return ends[gaps[ends + 1] == gaps[ends + 1 - history]]

    def samples(self, history: int, lead: int) -> np.ndarray:
        """The origins whose target, `lead` steps on, was observed."""
        origins = self.origins(history)
        origins = origins[origins + lead < len(self)]
        return origins[~np.isnan(self.target[origins + lead])]
