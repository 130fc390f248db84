"""The times of a weather file, on the clock of the record that it goes with.

`times.axis` resolves zones and intervals here as it does for a record. An archive differs in having
two times for each value: the issue is an instant, and only the valid time covers an interval.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from hydrotune.errors import InputError
from hydrotune.records.options import ReadOptions, remedy
from hydrotune.records.reading import Reading
from hydrotune.records.reading_warning import ReadingWarning
from hydrotune.records.record import Record
from hydrotune.records.steps.joining import on_one_clock
from hydrotune.records.steps.regular import is_subdaily
from hydrotune.records.tables.table import Table
from hydrotune.records.tables.timing import Timing
from hydrotune.records.times import zones
from hydrotune.records.times.axis import resolve_axis
from hydrotune.records.times.columns import Times, read_times
from hydrotune.records.weather_leads import months_of, seconds_of


class WeatherClock:
    """Reads a weather file's columns of times.

    The first column settles the order of day and month, and its zone holds for a second column
    that has none.
    """

    def __init__(self, record: Record, options: ReadOptions, earlier: Reading) -> None:
        self._record, self._earlier = record, earlier
        self._options = options.model_copy(update={"step": record.step_name})
        self._header_zones: tuple[zones.Zone, ...] = ()
        self._first_offset: float | None = None
        self._issued: np.ndarray | None = None
        self._closes_day: np.ndarray | None = None
        self._seconds_behind = 0.0
        self.date_order: str | None = None
        self.declared_zone: str | None = None
        self.zone_columns: set[str] = set()

    def timed_rows(self, table: Table, name: str) -> Table:
        """Return the table without the rows that have no time, such as a footer."""
        untimed = np.isnat(self._written(table, name).clock)
        after_last_time = np.logical_and.accumulate(untimed[::-1])[::-1] & ~untimed.all()
        is_footer = after_last_time & table.text(name).str.fullmatch(r"\D+").to_numpy(bool)
        _refuse_untimed_data(table.rows(untimed & ~is_footer), name)
        if untimed.all():
            raise InputError(f"'{name}' holds no times. Name the right column.")
        return table.rows(~untimed)

    def read(self, table: Table, name: str, is_issue: bool) -> np.ndarray:
        """Return a column's stamps: on the record's clock if that is sub-daily, or else local."""
        times = self._written(table, name)
        if (untimed := np.isnat(times.clock)).any():
            _refuse_untimed_data(table.rows(untimed), name)
            raise InputError(f"line {table.lines[untimed][0]}: '{name}' is empty. Mend it.")
        self._header_zones = times.zones = times.zones or self._header_zones
        if not is_issue:
            self._closes_day = times.closes_day
        # The intervals are left to `labels`, because leads count from the stamps themselves.
        notes: list[str] = []
        axis = resolve_axis(
            replace(times, hour_24=None),
            replace(table, timing=Timing(zones=table.timing.zones)),
            self._instant_options(),
            Reading(options=self._earlier.options, declared_zone=self._earlier.declared_zone),
            notes,
        )
        self.declared_zone = self.declared_zone or axis.declared_zone
        if axis.subdaily or not is_issue:  # the doubts on daily stamps are about the day covered
            table.notes.extend(note for note in notes if isinstance(note, ReadingWarning))
        if axis.subdaily:
            clock = axis.clock
            if times.offsets is None and axis.utc_offset is not None:
                clock = self._in_repeated_hour(times.clock, clock, is_issue)
            if is_issue:
                self._issued = clock
            return self._on_record_clock(clock, axis.utc_offset, table.notes)

        offset = axis.utc_offset
        if offset is None and times.offsets is not None and not np.isnan(times.offsets).any():
            offset = float(times.offsets.min())
        if is_issue and offset is not None and self._record.utc_offset is not None:
            self._seconds_behind = max(0, self._record.utc_offset - offset)
        return axis.clock

    def labels(self, valid: np.ndarray, table: Table) -> np.ndarray:
        """Return the label of the step that each value covers, given its valid time."""
        hour_24, timing = None, Timing()
        if self._closes_day is not None:  # the file has a column of valid times
            # A table with leads in its columns' names has been stacked, once for each lead.
            hour_24 = np.resize(self._closes_day, len(valid))
            timing = replace(table.timing, zones=())
        notes: list[str] = []
        axis = resolve_axis(
            Times(valid, [], hour_24=hour_24),
            replace(table, preamble=(), timing=timing),
            self._instant_options().model_copy(
                update={"timezone": None, "stamped": self._options.stamped}
            ),
            Reading(),
            notes,
        )
        table.notes.extend(note for note in notes if isinstance(note, ReadingWarning))
        return axis.clock

    def known_at(self, issued: np.ndarray) -> np.ndarray:
        """Return when each issue was known. An evening's issue is tomorrow's further east."""
        return issued + np.timedelta64(round(self._seconds_behind), "s")

    def _instant_options(self) -> ReadOptions:
        # A stated order keeps the axis from looking for swapped dates, as repeats would mislead it.
        return self._options.model_copy(update={"stamped": None, "date_order": "ymd"})

    def _written(self, table: Table, name: str) -> Times:
        options = self._options.model_copy(update={"time": [name]})
        times = read_times(table, options, self.date_order or self._earlier.date_order)
        self.date_order = self.date_order or times.date_order
        self.zone_columns.update(times.columns[1:])
        table.notes.extend(note for note in times.notes if isinstance(note, ReadingWarning))
        return times

    def _in_repeated_hour(
        self, written: np.ndarray, resolved: np.ndarray, is_issue: bool
    ) -> np.ndarray:
        """Tell apart the two passes of the hour that the clocks repeat in autumn.

        In a record the first row is the first pass. In an archive that holds within each issue,
        and an issue time counts as the later pass, which cannot show a model the future.
        """
        passes = pd.Series(resolved).groupby(written)
        earlier, later = passes.transform("min").to_numpy(), passes.transform("max").to_numpy()
        if is_issue:
            return later
        if self._issued is None:
            return resolved
        is_second = pd.DataFrame({"issued": self._issued, "valid": written}).duplicated()
        return np.where(is_second, later, earlier)

    def _on_record_clock(
        self, clock: np.ndarray, offset: float | None, notes: list[str]
    ) -> np.ndarray:
        if not self._earlier.served and (doubt := _zone_doubt(offset, self._record)):
            notes.append(doubt)
        if offset is None:
            return clock
        if self._first_offset is None:
            self._first_offset = offset
        wanted = self._first_offset if self._record.utc_offset is None else self._record.utc_offset
        return clock + np.timedelta64(round(wanted - offset), "s")


def on_record_clock(weather: Record, record: Record) -> Record:
    """Return a plain table of coming values in the time zone of `record`."""
    if not (is_subdaily(weather.step) and is_subdaily(record.step)):
        return weather
    if doubt := _zone_doubt(weather.utc_offset, record):
        return replace(weather, notes=(*weather.notes, doubt))
    return on_one_clock([record, weather])[1]


def position_of(times: np.ndarray, record: Record) -> np.ndarray:
    """Return the record's step that holds each time. Within a day it may have a fraction."""
    first = np.datetime64(record.frame.index[0], "s")
    if months := months_of(record.step):
        return (times.astype("datetime64[M]") - first.astype("datetime64[M]")).astype(int) // months
    step = np.timedelta64(seconds_of(record.step), "s")
    if record.step.endswith("D"):
        return (times - first.astype("datetime64[D]")) // step
    return (times - first) / step


def _zone_doubt(offset: float | None, record: Record) -> ReadingWarning | None:
    """Return a warning if only one of a sub-daily record and its weather has a time zone."""
    if offset is None and record.utc_offset is not None:
        zone = zones.offset_name(record.utc_offset)
        return ReadingWarning(
            f"it has no time zone, and is taken to be in {zone}, as {record.source} is. If it is "
            f"not, a model may see the future. Give its zone, as in "
            f"{remedy('weather.timezone', 'UTC')}"
        )
    if offset is not None and record.utc_offset is None:
        return ReadingWarning(
            f"it has a time zone ({zones.offset_name(offset)}) and {record.source} has none, so "
            "both are taken to be in that zone. If they are not, a model may see the future. Give "
            "the record's zone with the key `data.timezone`"
        )
    return None


def _refuse_untimed_data(untimed: Table, name: str) -> None:
    numbers = sum(untimed.text(column).str.match(r"-?\d").to_numpy(int) for column in untimed.cells)
    if np.any(bad := numbers > 1):
        text = untimed.text(name)[bad].iloc[0][:60]
        raise InputError(
            f"line {untimed.lines[bad][0]}: '{text}' in {name} is not a date or time. Mend it, or "
            f"give {remedy('weather.date_order', 'dmy')}."
        )
