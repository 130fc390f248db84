"""Finds the columns of a table that give the time, and reads each row's time as it is written.

The date comes from one column of "stamps", which are whole dates with or without a time of day (see
the module `stamps`), or from a column for each of its parts (see `date_parts`). Further columns may
add the time of day, the end of each interval and the time zone.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from hydrotune.errors import join_names
from hydrotune.records.options import ReadOptions
from hydrotune.records.tables import cells
from hydrotune.records.tables.table import Table
from hydrotune.records.tables.timing import AT_START, UNSTATED
from hydrotune.records.tables.vocabulary import is_time_name, time_part
from hydrotune.records.times import intervals, zones
from hydrotune.records.times.clocks import DAY_SECONDS, seconds_of_day
from hydrotune.records.times.date_parts import read_date_parts
from hydrotune.records.times.samples import (
    MAX_COLUMNS_SEARCHED,
    holds_whole_numbers,
    sample_cells,
    share_of_cells,
    to_numbers,
)
from hydrotune.records.times.stamps import find_stamp_column, holds_stamps, read_stamps
from hydrotune.records.times.written import Times
from hydrotune.records.times.zones import Zone


def read_times(table: Table, options: ReadOptions, usual_order: str | None = None) -> Times:
    """Return the time of each row, with the columns that it came from.

    Args:
        table: The rows.
        options: The user's `time`, `date_format`, `date_order` and `first_year`.
        usual_order: The order of an earlier file's dates, such as "dmy". It decides between day and
            month if these dates do not.
    """
    user_named = bool(options.time)
    names = [table.named(name) for name in options.time] if user_named else list(table.cells)
    stamp_column = find_stamp_column(table, names, options, user_named=user_named)
    if stamp_column:
        start_and_end = _find_start_and_end(table, stamp_column, options)
        if start_and_end and not user_named:
            stamp_column = start_and_end[0]
        times = read_stamps(table, stamp_column, options, usual_order)
    else:
        times = read_date_parts(table, names, options, usual_order)

    other_names = [name for name in names if name not in times.columns]
    _add_time_of_day(table, times, other_names, user_named)
    if stamp_column:
        _add_interval(table, times, start_and_end, options)
    times.notes.insert(0, f"time from {join_names(times.columns)}")
    _add_zone(table, times)
    if not user_named:
        times.columns += filter(_repeats_part_of_time, other_names)
    return times


def _repeats_part_of_time(name: str) -> bool:
    """Return whether a column such as Year or Month, beside a date, is surely no measurement.

    A single letter may mean anything, and "min" may be a minimum.
    """
    return bool(time_part(name)) and len(name) > 1 and name.lower() not in ("min", "mi")


def _add_time_of_day(table: Table, times: Times, names: list[str], user_named: bool) -> None:
    """Add the hour, and then the minute, from the columns `names`.

    Columns that the user named are taken in their order. Otherwise a column is looked for only
    while the times still repeat.
    """

    def next_column(holds_part: Callable[[Table, str, Times], bool]) -> str | None:
        unused = [name for name in names if name not in times.columns]
        if user_named:
            return unused[0] if unused else None
        if not times.has_repeats:
            return None
        return next((name for name in unused if holds_part(table, name, times)), None)

    hour_column = next_column(_holds_hours)
    if hour_column is None:
        return
    texts = table.text(hour_column)
    seconds = seconds_of_day(texts)
    times.add_column(hour_column, seconds)
    times.hour_24 = seconds == DAY_SECONDS
    if times.offsets is None:
        times.offsets = zones.written_offsets(texts)

    minute_column = next_column(_holds_minutes)
    if minute_column is not None:
        times.add_column(minute_column, 60 * to_numbers(table.text(minute_column)))


def _holds_hours(table: Table, name: str, times: Times) -> bool:
    """Return whether a column holds the time of day, as 06:30, 0630 or 6."""
    if share_of_cells(table, name, cells.is_clock) > 0.5:
        return True
    has_hour_name = time_part(name) == "hour" or (is_time_name(name) and not time_part(name))
    if has_hour_name and holds_whole_numbers(table, name, 2400):
        return True
    return _is_next_unnamed(table, name, times) and holds_whole_numbers(table, name, 24)


def _holds_minutes(table: Table, name: str, times: Times) -> bool:
    has_minute_name = time_part(name) == "minute" or name.lower() == "mm"
    may_be_minutes = has_minute_name or _is_next_unnamed(table, name, times)
    return may_be_minutes and holds_whole_numbers(table, name, 59)


def _is_next_unnamed(table: Table, name: str, times: Times) -> bool:
    """Return whether the table has no header, and the column directly follows those of the time."""
    columns = list(table.cells)
    return not table.has_header and columns.index(name) == columns.index(times.columns[-1]) + 1


def _find_start_and_end(
    table: Table, stamp_column: str, options: ReadOptions
) -> tuple[str, str] | None:
    """Return the columns of each interval's start and end, if `stamp_column` is one of the two."""
    side = intervals.side_in_name(stamp_column)
    if side == UNSTATED:
        return None
    names = list(table.cells)
    for name in names[:MAX_COLUMNS_SEARCHED]:
        if intervals.side_in_name(name) in (side, UNSTATED):
            continue
        varies = len(set(sample_cells(table, name))) > 1
        if varies and holds_stamps(table, name, names, options):
            return (stamp_column, name) if side == AT_START else (name, stamp_column)
    return None


def _add_interval(
    table: Table, times: Times, start_and_end: tuple[str, str] | None, options: ReadOptions
) -> None:
    """Add what the table says about the interval that each value covers.

    The ends of the intervals may have a column, or stand in the stamps' cells, as in
    "2001-12-31 06:00 - 2001-12-31 07:00". Otherwise the header may say whether the stamps are the
    starts or the ends.
    """
    stamp_column = times.columns[0]
    if start_and_end and times.columns == [start_and_end[0]]:
        end_column = start_and_end[1]
        ends = read_stamps(table, end_column, options, times.date_order)
        times.columns.append(end_column)
    elif (
        not options.date_format and share_of_cells(table, stamp_column, cells.SPAN.fullmatch) > 0.5
    ):
        end_texts = table.text(stamp_column).str.extract(cells.SPAN)["end"].fillna("")
        end_table = Table(end_texts.to_frame(), table.lines)
        ends = read_stamps(end_table, "end", options, times.date_order)
    else:
        times.named_side = intervals.side_in_name(stamp_column)
        times.shows_time_of_day = len(times.columns) > 1 or not _holds_bare_dates(
            table, stamp_column
        )
        return
    times.lengths = (ends.clock - times.clock) / np.timedelta64(1, "s")
    if times.offsets is not None and ends.offsets is not None:
        times.lengths -= ends.offsets - times.offsets


def _holds_bare_dates(table: Table, name: str) -> bool:
    """Return whether a column's stamps are text without a time of day."""
    if pd.api.types.is_datetime64_any_dtype(table.cells[name]):
        return False
    return share_of_cells(table, name, lambda text: cells.date_fields(cells.normalise(text))) > 0.5


def _add_zone(table: Table, times: Times) -> None:
    """Take the zone from the header of the time, as in 'Time (UTC)', or from a column of zones."""
    headers = [f"{name} {table.units.get(name, '')}" for name in times.columns]
    times.zones = zones.zones_in_text(" ".join(headers))
    for name in table.cells:
        if zones.names_zone(name):
            codes, distinct = pd.factorize(table.text(name))
            zones_by_code = [zones.zones_in_fields({name: text}) for text in distinct]
            if any(zones_by_code):
                times.columns.append(name)
                _add_zone_column(times, zones_by_code, codes)
                if times.offsets is not None or times.zones:
                    return
        if times.offsets is None and _holds_zone_abbreviations(table, name):
            times.offsets = zones.written_offsets(table.text(name))


def _holds_zone_abbreviations(table: Table, name: str) -> bool:
    """Return whether a column holds words such as EST and EDT. A lone Z may be a flag instead."""
    share = share_of_cells(table, name, lambda text: text in zones.HOURS_BY_ABBREVIATION)
    return share > 0.9 and len(sample_cells(table, name)[0]) > 1


def _add_zone_column(
    times: Times, zones_by_code: list[tuple[Zone, ...]], codes: np.ndarray
) -> None:
    """Take one zone for the table from a column of zones, or else an offset for each row.

    `zones_by_code` has the zone of each different cell, and `codes` says which cell each row has.
    """
    if all(zones_by_code) and len(set(zones_by_code)) == 1:
        times.zones = zones_by_code[0]
    elif times.offsets is None:
        times.offsets = np.full(len(codes), np.nan)
        for code, cell_zones in enumerate(zones_by_code):
            rows = (codes == code) & ~np.isnat(times.clock)
            if cell_zones and rows.any():
                times.offsets[rows] = zones.offsets_of_local(times.clock[rows], cell_zones[0])
