"""Holds a record as the arrays that trials work on, and finds the steps that make a sample.

A step is a row number. An *origin* is the last step whose values a forecast may use. A *sample* is
an origin that has all the past values that a model needs, and whose target was observed `lead`
steps later.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class FutureInput:
    """A variable whose values after the origin are inputs, such as forecast rain."""

    name: str
    horizon: int
    """The number of steps after the origin for which there are values."""
    amount: bool
    """Whether the variable adds up over time, as rain does and temperature does not."""
    supplied: bool
    """Whether the model is trained on what was later observed, and not on weather forecasts.

    The user must then supply the future values with each forecast.
    """

    # Each key in a model file, with the attribute that it stores.
    STORED: ClassVar = {name: name for name in ("name", "horizon", "amount", "supplied")}


@dataclass(frozen=True, eq=False)
class Dataset:
    """A record with a regular time step, as arrays."""

    names: tuple[str, ...]
    """The names of the variables, with the target first."""
    values: np.ndarray
    """A row for each step and a column for each variable. NaN marks a missing value."""
    times: pd.DatetimeIndex
    step: str
    """The time step as a pandas frequency, such as h, D or MS."""
    events: np.ndarray | None = None
    """The number of each step's storm, or -1 between storms. No sample spans two storms."""
    filled: np.ndarray | None = None
    """The age of each filled value, in steps since the last reading. Other values have 0."""
    future_inputs: Mapping[FutureInput, np.ndarray] = field(default_factory=dict)
    """The values of each future input, as they were expected at each origin.

    An array has a row for each origin, and a column for each later step up to the horizon.
    """
    is_simulation: bool = False
    """Whether the target is only what is scored, and never an input.

    That holds for lead 0, and for a model that stands in when the target's gauge has failed.
    """

    def __len__(self) -> int:
        return len(self.values)

    @property
    def target(self) -> np.ndarray:
        """The values of the variable that is forecast, including those that were filled in."""
        return self.values[:, 0]

    @property
    def readings(self) -> np.ndarray:
        """The values that were really observed, with NaN in place of those that were filled in."""
        if self.filled is None:
            return self.values
        return np.where(self.filled, np.nan, self.values)

    @property
    def frame(self) -> pd.DataFrame:
        """The `readings` as a table, by time and variable."""
        return pd.DataFrame(self.readings, self.times, list(self.names))

    @property
    def known_values(self) -> np.ndarray:
        """The values that a forecast may read. In a simulation, those are the inputs alone."""
        return self.values[:, 1:] if self.is_simulation else self.values

    def last_known(self, origins: np.ndarray) -> np.ndarray:
        """Return the target's value at each origin, or NaN if this is a simulation."""
        return np.full(len(origins), np.nan) if self.is_simulation else self.target[origins]

    def column(self, name: str) -> np.ndarray:
        """Return the values of one variable, including those that were filled in."""
        return self.values[:, self.names.index(name)]

    def series(self, name: str) -> pd.Series:
        """Return the readings of one variable by time, without those that were filled in."""
        return pd.Series(self.readings[:, self.names.index(name)], self.times)

    def expected(self, variable: FutureInput) -> pd.Series:
        """Return a future input as one series, by the time for which each value is expected.

        Each time has the value that was expected one step earlier. Beyond the record's end, the
        series goes on with all that was expected at the last origin.
        """
        values = self.future_inputs[variable]
        times = self.times[1:].append(self._times_beyond_end(variable.horizon))
        return pd.Series(np.append(values[:-1, 0], values[-1]), times)

    def only(self, names: Sequence[str]) -> Self:
        """Return the dataset with only these variables, in this order."""
        if tuple(names) == self.names:
            return self
        columns = [self.names.index(name) for name in names]
        filled = None if self.filled is None else self.filled[:, columns]
        return replace(self, names=tuple(names), values=self.values[:, columns], filled=filled)

    def between(self, start: int, stop: int) -> Self:
        """Return the steps from `start` up to, but not including, `stop`."""
        rows = slice(start, stop)
        return replace(
            self,
            values=self.values[rows],
            times=self.times[rows],
            events=None if self.events is None else self.events[rows],
            filled=None if self.filled is None else self.filled[rows],
            future_inputs={
                variable: values[rows] for variable, values in self.future_inputs.items()
            },
        )

    def shuffled(self, periods: list[tuple[int, int]], seed: int) -> Self:
        """Return the dataset with the complete rows of each (start, stop) period in random order.

        Each period keeps its values, but the past no longer says anything about the future.
        """
        rng = np.random.default_rng(seed)
        values = self.values.copy()
        complete_rows = self.origins(history=1)
        for start, stop in periods:
            rows = complete_rows[(complete_rows >= start) & (complete_rows < stop)]
            values[rows] = values[rng.permutation(rows)]
        return replace(self, values=values)

    def times_after(self, origins: np.ndarray, steps: int) -> pd.DatetimeIndex:
        """Return the time that is `steps` after each origin, even beyond the record's end."""
        return self.times_and_next(steps)[origins + steps]

    def times_and_next(self, steps: int) -> pd.DatetimeIndex:
        """Return the record's times, and those of the next `steps` steps."""
        return self.times.append(self._times_beyond_end(steps))

    def origins(self, history: int) -> np.ndarray:
        """Return the steps from which a forecast can be made.

        Such a step ends `history` steps in a row with all `known_values`, and has all the
        values of its future inputs.
        """
        gaps_before = np.concatenate([[0], np.cumsum(np.isnan(self.known_values).any(axis=1))])
        origins = np.arange(history - 1, len(self))
        origins = origins[gaps_before[origins + 1] == gaps_before[origins + 1 - history]]
        for values in self.future_inputs.values():
            origins = origins[~np.isnan(values[origins]).any(axis=1)]
        return origins

    def possible_origins(self, history: int, lead: int) -> np.ndarray:
        """Return the origins that would make a sample if no value were missing."""
        origins = np.arange(history - 1, len(self) - lead)
        if self.events is None:
            return origins
        storm_at_start = self.events[origins - history + 1]
        storm_at_end = self.events[origins + lead]
        return origins[(storm_at_start == storm_at_end) & (storm_at_end >= 0)]

    def samples(self, history: int, lead: int) -> np.ndarray:
        """Return the origins that have `history` steps and whose target was observed at `lead`."""
        origins = self.origins(history)
        origins = origins[np.isin(origins, self.possible_origins(history, lead), kind="table")]
        return origins[~np.isnan(self.readings[origins + lead, 0])]

    def _times_beyond_end(self, steps: int) -> pd.DatetimeIndex:
        return pd.date_range(self.times[-1], periods=steps + 1, freq=self.step)[1:]


def blind_steps(lead: int) -> int:
    """Return how many steps before a forecast's time the target was last known, at the latest.

    That is the lead. A simulation (lead 0) does not know the target at its own step either.
    """
    return max(lead, 1)
