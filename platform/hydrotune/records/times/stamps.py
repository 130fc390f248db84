"""Finds and reads a column of stamps: whole dates, with or without a time of day and a zone.

A stamp may be text, a typed value or a "serial", which is a spreadsheet's count of days or a count
of seconds or milliseconds since 1970.
"""

import contextlib
import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hydrotune.errors import InputError
from hydrotune.records.options import ReadOptions
from hydrotune.records.tables import cells
from hydrotune.records.tables.table import Table
from hydrotune.records.tables.vocabulary import (
    is_bookkeeping_name,
    is_station_name,
    is_time_name,
    time_part,
    variable_kind,
)
from hydrotune.records.times import dates, zones
from hydrotune.records.times.clocks import DAY_SECONDS, plus_seconds_or_nat, seconds_of_day
from hydrotune.records.times.samples import (
    MAX_COLUMNS_SEARCHED,
    SAMPLE_ROWS,
    sample_cells,
    share_of_cells,
    to_numbers,
)
from hydrotune.records.times.written import Times

_SPREADSHEET_EPOCH = np.datetime64("1899-12-30", "s")
_UNIX_EPOCH = np.datetime64("1970-01-01", "s")
# Matches the name of the date that a value stands for, such as "Representative day" or "ref".
_REFERENCE_DATE_NAME = re.compile(r"representat|^ref$")


def find_stamp_column(
    table: Table, names: list[str], options: ReadOptions, *, user_named: bool = False
) -> str | None:
    """Return the column that holds the rows' stamps, or None if there is none.

    Args:
        table: The rows.
        names: The columns to choose from. Those that are named like a time are preferred.
        options: The user's `date_format`.
        user_named: Whether `names` come from the option `time`.
    """
    if user_named:
        is_one_column = len(names) == 1 and share_of_cells(table, names[0], cells.is_year) < 0.5
        if options.date_format or is_one_column:
            return names[0]
    ranked = sorted(names[:MAX_COLUMNS_SEARCHED], key=lambda name: not is_time_name(name))
    candidates = [name for name in ranked if holds_stamps(table, name, names, options)]
    if len(candidates) > 1:
        return _best_stamp_column(table, candidates)
    return candidates[0] if candidates else None


def holds_stamps(table: Table, name: str, names: list[str], options: ReadOptions) -> bool:
    """Return whether the column `name` holds stamps. The other `names` help to judge that."""
    if pd.api.types.is_datetime64_any_dtype(table.cells[name]):
        return True
    has_year_and_month = {"year", "month"} <= {time_part(other) for other in names}
    has_time_name = is_time_name(name) and time_part(name) != "year"
    sample = sample_cells(table, name)
    if not sample:
        return False
    if sample[0].isdecimal() and len(set(sample)) == 1 and not has_time_name:
        return False  # a station's number
    may_be_stamps = has_time_name or not has_year_and_month
    if may_be_stamps and share_of_cells(table, name, cells.is_stamp) > 0.5:
        return True
    if date_format := options.date_format:
        if has_time_name:
            return True
        return share_of_cells(table, name, lambda text: cells.fits_format(text, date_format)) > 0.5
    return not has_year_and_month and _holds_serials(table, name, names, has_time_name)


def read_stamps(table: Table, name: str, options: ReadOptions, usual_order: str | None) -> Times:
    """Return the times in the column `name`, with NaT for a cell that is no stamp.

    `usual_order`, such as "dmy", decides between day and month if the column itself does not.
    """
    column = table.cells[name]
    if pd.api.types.is_datetime64_any_dtype(column):
        return _from_typed(column, name)
    texts = table.text(name)
    if options.date_format:
        return _from_format(texts, name, options.date_format)
    with contextlib.suppress(pa.ArrowInvalid):  # the quick way, if all stamps are in ISO 8601
        return Times(pa.array(texts).cast(pa.timestamp("s")).to_numpy(zero_copy_only=False), [name])

    has_few_stamps = share_of_cells(table, name, cells.is_stamp) < 0.5
    if has_few_stamps and share_of_cells(table, name, cells.is_number) > 0.5:
        has_six_digits = texts.head(SAMPLE_ROWS).str.fullmatch(r"\d{6}|").all()
        if not has_six_digits:
            return _from_serials(texts, name)
        # "990312" becomes "99/03/12".
        texts = texts.str.replace(r"^(\d\d)(\d\d)(\d\d)$", r"\1/\2/\3", regex=True)
    if any(_in_usual_form(text) != text for text in sample_cells(table, name)):
        texts = texts.map(_in_usual_form).astype("str")
    return _from_text(texts, name, options, usual_order)


def _best_stamp_column(table: Table, candidates: list[str]) -> str:
    """Return the one of several columns of stamps that gives the time of the measurements."""
    candidates = [name for name in candidates if not _is_bookkeeping(table, name)] or candidates
    candidates = [name for name in candidates if not _is_elapsed_time(table, name)] or candidates
    samples = {name: sample_cells(table, name) for name in candidates}
    # A date that is the same in every row may be that of the download.
    varying = [name for name in candidates if len(set(samples[name])) > 1]
    first, *others = varying or candidates
    for name in others:
        if _REFERENCE_DATE_NAME.search(name.lower()):
            return name
    for name in others:  # the first column may have only the day, to which another adds the hour
        is_finer = len(set(samples[name])) > len(set(samples[first]))
        if is_finer and all(map(str.startswith, samples[name], samples[first])):
            return name
    return first


def _is_elapsed_time(table: Table, name: str) -> bool:
    """Return whether a column only counts time, as a model's days 0, 1, 2 since its start do."""

    def is_count(cell: str) -> bool:
        return bool(cells.is_number(cell)) and not (cells.is_serial(cell) or cells.is_stamp(cell))

    return share_of_cells(table, name, is_count) > 0.5


def _is_bookkeeping(table: Table, name: str) -> bool:
    """Return whether a column of dates says when a station was set up, or a row was changed."""
    if is_bookkeeping_name(name):
        return True
    station = next(filter(is_station_name, table.cells), None)
    if station is None:
        return False
    dates_per_station = table.cells[name].groupby(table.cells[station]).nunique()
    return len(dates_per_station) < len(table.cells) / 2 and bool((dates_per_station <= 1).all())


def _holds_serials(table: Table, name: str, names: list[str], has_time_name: bool) -> bool:
    """Return whether a column's numbers are times. Flows and stations' numbers can look alike."""
    if variable_kind(name) or _contradicts_years(table, name, names):
        return False
    is_first = name == names[0]
    is_numeric = share_of_cells(table, name, cells.is_number) > 0.5
    if has_time_name and is_first and is_numeric and not time_part(name):
        return share_of_cells(table, name, cells.is_year) < 0.5
    if share_of_cells(table, name, cells.is_serial) <= 0.5:
        return False
    sample = sample_cells(table, name)
    distinct_count = len(set(sample))
    if has_time_name:
        return distinct_count > 1
    if table.has_header or not is_first:
        return False
    # Stations' numbers can look like seconds since 1970, but they repeat.
    has_years = any(share_of_cells(table, other, cells.is_year) > 0.9 for other in names[1:6])
    if has_years:
        return distinct_count == len(sample)
    return distinct_count > len(sample) / 10


def _contradicts_years(table: Table, name: str, names: list[str]) -> bool:
    """Return whether numbers, read as serial dates, miss the years that stand beside them."""
    if share_of_cells(table, name, cells.is_serial) <= 0.5:
        return False
    searched = names[:MAX_COLUMNS_SEARCHED]
    year_column = next((other for other in searched if _counts_years(table, other)), None)
    if year_column is None:
        return False
    top = Table(table.cells[[name, year_column]].head(SAMPLE_ROWS), table.lines)
    as_dates = _from_serials(top.text(name), name).clock
    serial_years = as_dates.astype("datetime64[Y]").astype(int) + 1970
    agrees = np.abs(serial_years - to_numbers(top.text(year_column))) <= 1
    return bool(np.mean(agrees) < 0.5)


def _counts_years(table: Table, name: str) -> bool:
    """Return whether a column holds years: by its name, or as it goes from one to the next."""
    if share_of_cells(table, name, cells.is_year) < 0.9:
        return False
    if time_part(name) == "year":
        return True
    changes = np.abs(np.diff(to_numbers(pd.Series(sample_cells(table, name)))))
    return bool(len(changes) > 1 and not variable_kind(name) and np.mean(changes == 1) > 0.8)


def _in_usual_form(text: str) -> str:
    """Return a stamp in plain characters, with a compact one such as 2001123106 written out."""
    return cells.expand_compact(cells.normalise(text))


def _from_text(texts: pd.Series, name: str, options: ReadOptions, usual_order: str | None) -> Times:
    """Read stamps in any usual form, by splitting each into a date, a time of day and a zone."""
    parts = pc.extract_regex(pa.array(texts.str.replace("\n", " ")), cells.STAMP)

    def part(group: str) -> pd.Series:
        return pc.struct_field(parts, group).to_pandas().fillna("")

    parsed = dates.read_dates(part("date"), options, usual_order)
    seconds = seconds_of_day(part("clock"))
    zone_texts = part("zone")
    zone_names = set(zone_texts.unique()) - {""}
    is_ambiguous = len(zone_names) == 1 and zone_names <= set(zones.AMBIGUOUS_OFFSETS)
    return Times(
        clock=plus_seconds_or_nat(parsed.days, seconds),
        columns=[name],
        offsets=zones.written_offsets(zone_texts),
        notes=parsed.notes,
        date_order=parsed.order,
        hour_24=seconds == DAY_SECONDS,
        ambiguous_zone=zone_names.pop() if is_ambiguous else None,
    )


def _from_format(texts: pd.Series, name: str, date_format: str) -> Times:
    """Read stamps with the user's `strptime` format, which by itself knows no hour 24."""
    has_zone = "%z" in date_format or "%Z" in date_format
    try:
        parsed = pd.to_datetime(texts, format=date_format, errors="coerce", utc=has_zone)
        hour_24 = np.zeros(len(texts), dtype=bool)
        if "%H" in date_format and parsed.isna().any():
            format_24 = date_format.replace("%H", "24")
            parsed_24 = pd.to_datetime(texts, format=format_24, errors="coerce", utc=has_zone)
            hour_24 = parsed_24.notna().to_numpy()
            parsed = parsed_24.where(hour_24, parsed)
    except ValueError as error:
        raise InputError(f"date_format: {error}. Write it as in %d/%m/%Y.") from None
    times = _from_typed(parsed, name)
    times.clock = plus_seconds_or_nat(times.clock, np.where(hour_24, DAY_SECONDS, 0.0))
    times.hour_24 = hour_24

    # Stamps with a zone are now in UTC. Daily values go back to local time, to keep their dates.
    offsets = zones.written_offsets(texts) if has_zone else None
    if offsets is not None:
        local = plus_seconds_or_nat(times.clock, offsets)
        times_of_day = local[~np.isnat(local)].astype(np.int64) % DAY_SECONDS
        if len(np.unique(times_of_day)) == 1:
            times.clock = local
            times.offsets = offsets
    return times


def _from_typed(column: pd.Series, name: str) -> Times:
    """Read a column of pandas timestamps, with or without a zone."""
    local = column.dt.tz_localize(None)
    offsets = None
    if column.dt.tz is not None:
        offsets = (local - column.dt.tz_convert(None)).dt.total_seconds().to_numpy()
    return Times(local.dt.round("s").to_numpy().astype("datetime64[s]"), [name], offsets)


def _from_serials(texts: pd.Series, name: str) -> Times:
    """Read numbers as milliseconds or seconds since 1970, or as days, according to their size."""
    numbers = to_numbers(texts)
    typical_size = np.nanmedian(np.abs(numbers))
    if typical_size > 1e7:
        seconds = numbers / 1000 if typical_size > 1e10 else numbers
        return Times(
            clock=plus_seconds_or_nat(_UNIX_EPOCH, seconds),
            columns=[name],
            offsets=np.zeros(len(numbers)),
            notes=["times count from 1970"],
            counts_from_1970=True,
        )
    minutes = np.round(numbers * DAY_SECONDS / 60)  # a serial is seldom written to the second
    clock = plus_seconds_or_nat(_SPREADSHEET_EPOCH, 60 * minutes)
    return Times(clock, [name], notes=["dates are spreadsheet serials"])
