"""Holds the time of each row as a file writes it, before zones and intervals are applied."""

from dataclasses import dataclass, field, replace

import numpy as np

from hydrotune.records.tables.timing import UNSTATED
from hydrotune.records.times.clocks import plus_seconds_or_nat
from hydrotune.records.times.zones import Zone

_ROWS_THAT_SHOW_REPEATS = 4000


@dataclass
class Times:
    """The times of a table's rows, and what its columns say about them.

    Each array has an entry for each row. `read_times` fills the fields in, step by step.
    """

    clock: np.ndarray
    """Each row's date and time of day as written, in datetime64[s], or NaT if it has none."""
    columns: list[str]
    """The columns that belong to the time, and so are no measurements."""
    offsets: np.ndarray | None = None
    """Each row's seconds east of UTC, if the rows give them."""
    notes: list[str] = field(default_factory=list)
    """How the times were read, for the user."""
    date_order: str | None = None
    """The order of day, month and year, such as "dmy", if the dates allowed several."""
    zones: tuple[Zone, ...] = ()
    """The zone that the time's header, or a column of zones, gives for all rows."""
    counts_from_1970: bool = False
    """Whether the stamps are seconds since 1970, which are in UTC whatever the place."""
    hour_24: np.ndarray | None = None
    """Which rows are written as 24:00. In `clock` they are at midnight of the next day."""
    lengths: np.ndarray | None = None
    """The seconds from each stamp to the end of its interval, where the rows give both."""
    named_side: int = UNSTATED
    """AT_START or AT_END, if the time's header says which is written, as `end_time` does."""
    shows_time_of_day: bool = True
    """False if the stamps are written as bare dates."""
    ambiguous_zone: str | None = None
    """The abbreviation after every stamp, if it stands for several zones."""

    @property
    def closes_day(self) -> np.ndarray:
        """Which rows are written as 24:00. This is `hour_24`, or all False if that is None."""
        return np.zeros(len(self.clock), dtype=bool) if self.hour_24 is None else self.hour_24

    @property
    def has_repeats(self) -> bool:
        """Whether many rows share a time, which suggests that a finer part is yet to be read."""
        times = self.clock[~np.isnat(self.clock)][:_ROWS_THAT_SHOW_REPEATS]
        return len(np.unique(times)) < 0.9 * len(times)

    def rows(self, kept: np.ndarray) -> "Times":
        """Return the times of the rows in the mask `kept`."""
        return replace(
            self,
            clock=self.clock[kept],
            offsets=None if self.offsets is None else self.offsets[kept],
            hour_24=self.closes_day[kept],
            lengths=None if self.lengths is None else self.lengths[kept],
        )

    def add_column(self, name: str, seconds: np.ndarray) -> None:
        """Add a finer part of the time, such as the hour, which the column `name` gives."""
        self.clock = plus_seconds_or_nat(self.clock, seconds)
        self.columns.append(name)
