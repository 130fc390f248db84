"""Reads the times of a weather file, and moves them to the time zone of the record it goes with.

`times.axis` resolves zones and intervals here as it does for a record. An archive of forecasts
differs in having two times for each value. The issue time, when the forecast was made, is an
instant. Only the valid time, which the forecast is for, covers an interval. A lead is the time
between the two, and a stamp is a date or time as the file writes it.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from hydrotune.errors import InputError
from hydrotune.records.options import ReadOptions, remedy
from hydrotune.records.reading import Reading
from hydrotune.records.reading_warning import ReadingWarning
from hydrotune.records.record import Record
from hydrotune.records.steps.joining import to_one_zone
from hydrotune.records.steps.regular import is_subdaily
from hydrotune.records.tables.table import Table
from hydrotune.records.tables.timing import Timing
from hydrotune.records.times import zones
from hydrotune.records.times.axis import resolve_axis
from hydrotune.records.times.columns import read_times
from hydrotune.records.times.written import Times
from hydrotune.records.weather_leads import months_of, seconds_of


class WeatherTimeReader:
    """Reads a weather file's columns of times, for use with `record`.

    Call `timed_rows` first, and then `read` for the issue times before the valid times. The first
    column that is read settles the order of day and month, and its zone holds for a second column
    that has none.

    Attributes:
        date_order: The order of day, month and year, once a column has shown it.
        declared_zone: The time zone that the file declares, if any.
        zone_columns: The columns that gave a time's zone or another part of it, and so hold no
            forecast variable.
    """

    def __init__(self, record: Record, options: ReadOptions, earlier: Reading) -> None:
        self._record = record
        self._earlier = earlier
        self._options = options.model_copy(update={"step": record.step_name})
        self.date_order: str | None = None
        self.declared_zone: str | None = None
        self.zone_columns: set[str] = set()

        # What the columns that have been read so far have shown:
        self._header_zones: tuple[zones.Zone, ...] = ()
        self._first_utc_offset: float | None = None
        self._issue_times: np.ndarray | None = None  # only if they are sub-daily
        self._valid_at_hour_24: np.ndarray | None = None  # which valid times are written as 24:00
        self._seconds_behind_record = 0.0  # how far west of the record the daily issues are dated

    def timed_rows(self, table: Table, name: str) -> Table:
        """Return the table without the rows that have no time in `name`, such as a footer."""
        untimed = np.isnat(self._parse(table, name).clock)
        after_last_time = np.logical_and.accumulate(untimed[::-1])[::-1] & ~untimed.all()
        is_footer = after_last_time & table.text(name).str.fullmatch(r"\D+").to_numpy(bool)
        _refuse_untimed_data(table.rows(untimed & ~is_footer), name)
        if untimed.all():
            raise InputError(f"'{name}' holds no times. Name the right column.")
        return table.rows(~untimed)

    def read(self, table: Table, name: str, is_issue: bool) -> np.ndarray:
        """Return the times in the column `name`, which are issue times or else valid times.

        Sub-daily times are moved to the record's time zone. Days stay those of the file's zone.
        """
        times = self._parse(table, name)
        if (untimed := np.isnat(times.clock)).any():
            _refuse_untimed_data(table.rows(untimed), name)
            raise InputError(f"line {table.lines[untimed][0]}: '{name}' is empty. Mend it.")
        times.zones = times.zones or self._header_zones
        self._header_zones = times.zones
        if not is_issue:
            self._valid_at_hour_24 = times.closes_day

        # The intervals are left to `step_times`, because leads count from the stamps themselves.
        notes: list[str] = []
        axis = resolve_axis(
            replace(times, hour_24=None),
            replace(table, timing=Timing(zones=table.timing.zones)),
            self._options_for_instants(),
            Reading(options=self._earlier.options, declared_zone=self._earlier.declared_zone),
            notes,
        )
        self.declared_zone = self.declared_zone or axis.declared_zone
        if axis.subdaily or not is_issue:  # the warnings on daily stamps are about the day covered
            _keep_warnings(notes, table)

        if not axis.subdaily:
            if is_issue:
                self._note_zone_of_daily_issues(times, axis.utc_offset)
            return axis.clock
        stamps = axis.clock
        if times.offsets is None and axis.utc_offset is not None:
            stamps = self._resolve_repeated_hour(times.clock, stamps, is_issue)
        if is_issue:
            self._issue_times = stamps
        return self._to_record_zone(stamps, axis.utc_offset, table.notes)

    def step_times(self, valid: np.ndarray, table: Table) -> np.ndarray:
        """Return, for each valid time, the label that a record gives to the step that it covers."""
        hour_24 = None
        timing = Timing()
        if self._valid_at_hour_24 is not None:  # the file has a column of valid times
            # A table with leads in its columns' names has been stacked, once for each lead.
            hour_24 = np.resize(self._valid_at_hour_24, len(valid))
            timing = replace(table.timing, zones=())
        options = self._options_for_instants().model_copy(
            update={"timezone": None, "stamped": self._options.stamped}
        )
        notes: list[str] = []
        axis = resolve_axis(
            Times(valid, [], hour_24=hour_24),
            replace(table, preamble=(), timing=timing),
            options,
            Reading(),
            notes,
        )
        _keep_warnings(notes, table)
        return axis.clock

    def known_at(self, issued: np.ndarray) -> np.ndarray:
        """Return when the forecasts with these issue times were known, in the record's time zone.

        Only daily issues that are dated in a zone west of the record's are changed. They are moved
        later, because an evening there may already be the next day in the record's zone.
        """
        return issued + np.timedelta64(round(self._seconds_behind_record), "s")

    def _options_for_instants(self) -> ReadOptions:
        """Return options with which `resolve_axis` applies time zones, but no intervals."""
        # With a `date_order`, it does not look for exchanged days and months. An archive's repeated
        # times would mislead that check.
        return self._options.model_copy(update={"stamped": None, "date_order": "ymd"})

    def _parse(self, table: Table, name: str) -> Times:
        """Return a column's times as they are written, before any zone is applied."""
        options = self._options.model_copy(update={"time": [name]})
        times = read_times(table, options, self.date_order or self._earlier.date_order)
        self.date_order = self.date_order or times.date_order
        self.zone_columns.update(times.columns[1:])
        _keep_warnings(times.notes, table)
        return times

    def _note_zone_of_daily_issues(self, times: Times, utc_offset: float | None) -> None:
        """Remember for `known_at` how far the zone of the issues' days is behind the record's."""
        if utc_offset is None and times.offsets is not None and not np.isnan(times.offsets).any():
            utc_offset = float(times.offsets.min())
        if utc_offset is not None and self._record.utc_offset is not None:
            self._seconds_behind_record = max(0, self._record.utc_offset - utc_offset)

    def _resolve_repeated_hour(
        self, written: np.ndarray, resolved: np.ndarray, is_issue: bool
    ) -> np.ndarray:
        """Tell apart the two passes of the hour that the clocks repeat in autumn.

        Of two equal valid times with one issue time, the first row is the first pass. An issue time
        is taken for the later pass, so that a model cannot see a forecast before it was made.
        `written` are the times as in the file, and `resolved` the same after `resolve_axis`.
        """
        passes = pd.Series(resolved).groupby(written)
        first_pass = passes.transform("min").to_numpy()
        second_pass = passes.transform("max").to_numpy()
        if is_issue:
            return second_pass
        if self._issue_times is None:
            return resolved
        is_second = pd.DataFrame({"issued": self._issue_times, "valid": written}).duplicated()
        return np.where(is_second, second_pass, first_pass)

    def _to_record_zone(
        self, stamps: np.ndarray, utc_offset: float | None, notes: list[str]
    ) -> np.ndarray:
        """Move sub-daily times to the record's zone, or if it has none, to the first column's."""
        if not self._earlier.served and (warning := _zone_warning(utc_offset, self._record)):
            notes.append(warning)
        if utc_offset is None:
            return stamps
        if self._first_utc_offset is None:
            self._first_utc_offset = utc_offset
        target_offset = self._record.utc_offset
        if target_offset is None:
            target_offset = self._first_utc_offset
        return stamps + np.timedelta64(round(target_offset - utc_offset), "s")


def to_record_zone(weather: Record, record: Record) -> Record:
    """Return future weather that has no issue times, moved to the time zone of `record`."""
    if not (is_subdaily(weather.step) and is_subdaily(record.step)):
        return weather
    if warning := _zone_warning(weather.utc_offset, record):
        return replace(weather, notes=(*weather.notes, warning))
    return to_one_zone([record, weather])[1]


def position_of(times: np.ndarray, record: Record) -> np.ndarray:
    """Return the number of the record's step that holds each time, counted from 0.

    If the record is sub-daily, a time between two steps gives a fraction.
    """
    first = np.datetime64(record.frame.index[0], "s")
    if months := months_of(record.step):
        return (times.astype("datetime64[M]") - first.astype("datetime64[M]")).astype(int) // months
    step = np.timedelta64(seconds_of(record.step), "s")
    if record.step.endswith("D"):
        return (times - first.astype("datetime64[D]")) // step
    return (times - first) / step


def _keep_warnings(notes: list[str], table: Table) -> None:
    """Add those of the notes that are warnings to the table's notes."""
    table.notes.extend(note for note in notes if isinstance(note, ReadingWarning))


def _zone_warning(weather_offset: float | None, record: Record) -> ReadingWarning | None:
    """Return a warning if only one of a sub-daily record and its weather has a time zone."""
    if weather_offset is None and record.utc_offset is not None:
        zone = zones.offset_name(record.utc_offset)
        return ReadingWarning(
            f"it has no time zone, and is taken to be in {zone}, as {record.source} is. If it is "
            f"not, a model may see the future. Give its zone, as in "
            f"{remedy('weather.timezone', 'UTC')}"
        )
    if weather_offset is not None and record.utc_offset is None:
        zone = zones.offset_name(weather_offset)
        return ReadingWarning(
            f"it has a time zone ({zone}) and {record.source} has none, so "
            "both are taken to be in that zone. If they are not, a model may see the future. Give "
            "the record's zone with the key `data.timezone`"
        )
    return None


def _refuse_untimed_data(untimed: Table, name: str) -> None:
    """Refuse any of these rows that holds data. None of them has a time in the column `name`."""
    holds_data = untimed.holds_data(untimed.cells.columns)
    if holds_data.any():
        text = untimed.text(name)[holds_data].iloc[0][:60]
        raise InputError(
            f"line {untimed.lines[holds_data][0]}: '{text}' in {name} is not a date or time. Mend "
            f"it, or give {remedy('weather.date_order', 'dmy')}."
        )
