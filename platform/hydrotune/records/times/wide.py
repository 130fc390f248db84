"""Turns a wide table, with a column for each month, day or hour, into one with a row for each.

    year  Jan  Feb  ...            year  month  value
    1999   80   61  ...     ->     1999      1     80
                                   1999      2     61

The option `spread` ("months", "days", "hours" or "none") says what the columns count, where their
names leave that open.
"""

import contextlib
from dataclasses import replace

import numpy as np
import pandas as pd

from hydrotune.errors import InputError
from hydrotune.records.layouts.wide_columns import COLUMN_COUNTS, WideColumns, find_wide_columns
from hydrotune.records.options import ReadOptions, remedy
from hydrotune.records.reading_warning import ReadingWarning
from hydrotune.records.tables import cells
from hydrotune.records.tables.table import Table, unique_names
from hydrotune.records.tables.timing import Timing
from hydrotune.records.tables.vocabulary import is_station_name, time_part
from hydrotune.records.times import dates
from hydrotune.records.times.columns import read_times
from hydrotune.records.times.date_parts import columns_by_part
from hydrotune.records.times.stamps import find_stamp_column

_SAMPLE_ROWS = 50
_MAX_NUMERIC_LABELS = 5
"""A column of whole numbers with more different values than this does not name series."""
_SECOND_YEAR = r"(?<=^\d{4})[-/]\d\d(\d\d)?$"  # the "-91" of "1990-91", or "/1991" of "1990/1991"


def wide_to_long(table: Table, options: ReadOptions) -> Table:
    """Return a wide table in long form, without its totals and flags. Return any other as it is."""
    if options.spread == "none" or (options.time and not options.spread):
        return table
    wanted_part = options.spread.removesuffix("s") if options.spread else None
    candidates = find_wide_columns(list(table.cells)) or _find_by_count(table, wanted_part)
    parts = [wanted_part] if wanted_part else list(COLUMN_COUNTS)
    for part in parts:
        column_sets = [
            wide for wide in candidates if wide.part == part and _has_numbers(table, wide)
        ]
        if not column_sets:
            continue
        row_dates = _row_dates(table, column_sets, options)
        if row_dates is None:
            continue
        is_certain = wanted_part or any(wide.certain for wide in column_sets)
        if is_certain or _has_short_months(table, column_sets[0], row_dates):
            return _stack(table, column_sets, row_dates)
        first, *_, last = column_sets[0].columns.values()
        table.notes.append(
            ReadingWarning(
                f"{first} to {last} are read as separate series. If they are {part}s: "
                f"{remedy('spread', part + 's')}. If not: {remedy('spread', 'none')}"
            )
        )
    if wanted_part:
        raise InputError(
            f"it has no {COLUMN_COUNTS[wanted_part]} columns of {wanted_part}s beside the rest of "
            f"the time. Drop {remedy('spread', options.spread)}."
        )
    return table


def _find_by_count(table: Table, wanted_part: str | None) -> list[WideColumns]:
    """Return the columns that may be months, days or hours because there are 12, 31 or 24 of them.

    This is tried only if the table has no header, or if the user has named the part.
    """
    if table.has_header and not wanted_part:
        return []
    names = list(table.cells)
    if len(names) in (13, 14) and table.text(names[0]).head(_SAMPLE_ROWS).is_unique:
        # These are a year, its twelve months, and perhaps their total.
        return [WideColumns("month", "value", dict(enumerate(names[1:13], 1)), certain=True)]
    if len(names) >= 100:
        return []
    numeric = [name for name in names if _is_numeric(table, name)]
    column_sets = []
    for part, count in COLUMN_COUNTS.items():
        has_room = count <= len(numeric) <= count + 4  # a station and a date may come first
        if has_room and (wanted_part or part != "month"):
            columns = dict(enumerate(numeric[-count:], 1))
            column_sets.append(WideColumns(part, "value", columns, certain=False))
    return column_sets


def _row_dates(
    table: Table, column_sets: list[WideColumns], options: ReadOptions
) -> pd.DataFrame | None:
    """Return the rest of each row's date, as text in the columns "year", "month" and "day".

    Return None if the rows do not fit the wide columns: beside 31 days, a row must be a month.
    """
    part = column_sets[0].part
    wide_names = {name for wide in column_sets for name in wide.columns.values()}
    other_names = [name for name in table.cells if name not in wide_names]
    named = columns_by_part(other_names)
    if part in named and part != "hour":
        return None
    if part == "month":
        unnamed_years = (name for name in other_names if _holds_years(table, name))
        year_column = named.get("year") or next(unnamed_years, None)
        if not year_column:
            return None
        texts = {"year": table.text(year_column)}
        if "day" in named:  # as in a yearbook
            texts["day"] = table.text(named["day"])
        return pd.DataFrame(texts)

    rest = replace(table, cells=table.cells[other_names])
    times = _rows_as_months(rest, options) if part == "day" else _rows_as_days(rest, options)
    if times is None:
        return None
    fields = ("year", "month") if part == "day" else ("year", "month", "day")
    texts = {field: getattr(times.dt, field).astype("Int64").astype("str") for field in fields}
    # A row without a date keeps what it had there, so that a later message can quote it.
    written = table.text(named.get("year", other_names[0]))
    texts["year"] = texts["year"].where(times.notna(), written)
    return pd.DataFrame(texts).fillna("")


def _rows_as_days(table: Table, options: ReadOptions) -> pd.Series | None:
    """Return the time of each row if the rows are days, and else None."""
    stamp_column = find_stamp_column(table, list(table.cells), options)
    if not stamp_column and not any(_holds_years(table, name) for name in table.cells):
        return None
    times = pd.Series(read_times(table, _with_time_column(options, stamp_column)).clock)
    is_daily = times.dt.day.nunique() > 1 or times.nunique() == 1
    return times if is_daily and times.dt.hour.nunique() == 1 else None


def _rows_as_months(table: Table, options: ReadOptions) -> pd.Series | None:
    """Return the time of each row if the rows are months, and else None.

    Each order of day and month is tried, so that 01/02/2015 after 01/01/2015 is read as February.
    """
    options = _with_time_column(options, find_stamp_column(table, list(table.cells), options))
    orders = [options.date_order] if options.date_order else list(dates.ORDERS)
    for order in orders:
        with contextlib.suppress(InputError):
            with_order = options.model_copy(update={"date_order": order})
            times = pd.Series(read_times(table, with_order).clock)
            days = times.dt.normalize().dropna()
            if len(days) > len(times) / 2 and days.nunique() == days.dt.to_period("M").nunique():
                return times
    return None


def _with_time_column(options: ReadOptions, name: str | None) -> ReadOptions:
    """Return the options with `time` set to the column `name`, unless the user has set it."""
    if options.time or not name:
        return options
    return options.model_copy(update={"time": [name]})


def _has_short_months(table: Table, wide: WideColumns, row_dates: pd.DataFrame) -> bool:
    """Return whether column 31 holds only filler in the months that have no 31st day.

    That shows the columns to be days, since the last of 31 gauges has readings in February too.
    """
    if wide.part != "day":
        return False
    is_short = row_dates["month"].isin(["2", "4", "6", "9", "11"])
    return bool(is_short.any() and table.text(wide.columns[31])[is_short].nunique() <= 2)


def _stack(table: Table, column_sets: list[WideColumns], row_dates: pd.DataFrame) -> Table:
    """Return the long table: labels, the parts of the time, and a column for each variable."""
    part = column_sets[0].part
    names = list(column_sets[0].columns.values())
    notes = [*table.notes, f"one column for each {part}, {names[0]} to {names[-1]}"]

    # Each row is repeated for each number of a month, a day or an hour.
    numbers = list(dict.fromkeys(number for wide in column_sets for number in wide.columns))
    source_rows = np.repeat(np.arange(len(row_dates)), len(numbers))
    labels = _label_columns(table, row_dates, names[0])
    long = pd.concat([labels, row_dates], axis=1).iloc[source_rows].reset_index(drop=True)
    long[part] = np.tile(numbers, len(row_dates)).astype(str)
    if part == "month" and numbers[0] > 1 and (np.diff(numbers) % 12 == 1).all():
        notes.append(_convert_water_years(long, numbers[0], names[0]))

    all_names = unique_names([*long, *(wide.variable for wide in column_sets)])
    variables = all_names[-len(column_sets) :]
    for variable, wide in zip(variables, column_sets, strict=True):
        grid = pd.DataFrame({number: table.text(name) for number, name in wide.columns.items()})
        long[variable] = grid.reindex(columns=numbers, fill_value="").to_numpy().ravel()

    kept = (long[variables] != "").any(axis=1)
    if part != "hour" and "day" in long:
        kept &= ~_is_filler(long, variables)
    stacked = Table(
        cells=long.astype("str"),
        lines=table.lines[source_rows],
        delimiter=table.delimiter,
        notes=notes,
        preamble=table.preamble,
        timing=Timing(table.timing.zones),
    )
    return stacked.rows(kept.to_numpy())


def _convert_water_years(long: pd.DataFrame, first_month: int, first_name: str) -> str:
    """Change `long` from years that begin in `first_month` to calendar years, and return a note.

    A year that is written 1990-91 begins in 1990. A plain 1991 is taken for the year in which the
    row ends, as is usual for water years. `first_name` is the header of the first month.
    """
    written = long["year"]
    years = pd.to_numeric(written.str.extract(r"^(\d{4})")[0]).astype("Int64")
    has_two_years = written.str.fullmatch(r"\d{4}[-/]\d+")  # "1990-91"
    ending_years = years + has_two_years.astype(int)
    is_before_january = long["month"].astype(int) >= first_month
    calendar_years = ending_years - is_before_january.astype(int)
    long["year"] = calendar_years.astype("str").where(years.notna(), written)
    if has_two_years.any():
        return f"each row begins in {first_name} of its first year"
    return ReadingWarning(
        f"each row is taken to begin in {first_name} of the year before its own, as water years "
        "do. If it begins in its own, all dates are a year early: write years as 1990-91"
    )


def _is_filler(long: pd.DataFrame, variables: list[str]) -> pd.Series:
    """Return which rows are days such as 30 February, if all of those hold the same placeholder.

    If they hold different values, they stay, and the reader reports them later.
    """
    year, month, day = (
        pd.to_numeric(long[key], errors="coerce") for key in ("year", "month", "day")
    )
    is_impossible = pd.Series(np.isnat(dates.from_parts(year, month, day))) & (day > 28)
    have_one_placeholder = all(
        long[name][is_impossible & (long[name] != "")].nunique() <= 1 for name in variables
    )
    return is_impossible & have_one_placeholder


def _label_columns(table: Table, row_dates: pd.DataFrame, first_wide_name: str) -> pd.DataFrame:
    """Return the columns to the left of the wide ones that may tell one series from another."""
    dates_repeat = row_dates.duplicated().any()

    def is_label(name: str) -> bool:
        if time_part(name):
            return False
        texts = table.text(name)
        holds_words = not _is_numeric(table, name) and not texts.head(20).map(cells.is_stamp).any()
        holds_codes = 1 < texts.nunique() <= _MAX_NUMERIC_LABELS and texts.str.isdecimal().all()
        return bool(is_station_name(name) or holds_words or (dates_repeat and holds_codes))

    names = list(table.cells)
    leading = names[: names.index(first_wide_name)]
    labels = {name: table.text(name) for name in leading if is_label(name)}
    return pd.DataFrame(labels, index=row_dates.index)


def _has_numbers(table: Table, wide: WideColumns) -> bool:
    return any(_is_numeric(table, name) for name in wide.columns.values())


def _is_numeric(table: Table, name: str) -> bool:
    """Return whether any of a column's first filled cells holds a number."""
    texts = table.cells[name].astype("str").dropna().str.strip()
    sample = texts[texts != ""].head(_SAMPLE_ROWS)
    return any(cells.split_number(cells.normalise(text)) for text in sample)


def _holds_years(table: Table, name: str) -> bool:
    """Return whether most of a column's first cells are years, such as 1990 or 1990-91."""
    years = table.text(name).head(_SAMPLE_ROWS).str.replace(_SECOND_YEAR, "", regex=True)
    return years.map(cells.is_year).mean() > 0.5
