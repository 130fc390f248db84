"""Reads dates whose year, month and day, or year and day of the year, have a column each."""

import numpy as np
import pandas as pd

from hydrotune.errors import InputError, join_names
from hydrotune.records.options import ReadOptions, remedy
from hydrotune.records.tables import cells
from hydrotune.records.tables.table import Table
from hydrotune.records.tables.vocabulary import month_number, time_part
from hydrotune.records.times import dates
from hydrotune.records.times.clocks import DAY_SECONDS
from hydrotune.records.times.samples import holds_whole_numbers, share_of_cells, to_numbers
from hydrotune.records.times.written import Times

_PENTADS_IN_YEAR = 73


def columns_by_part(names: list[str]) -> dict[str, str]:
    """Return the first column that is named for each part of the time, such as "year"."""
    columns: dict[str, str] = {}
    for name in names:
        if part := time_part(name):
            columns.setdefault(part, name)
    return columns


def read_date_parts(
    table: Table, names: list[str], options: ReadOptions, usual_order: str | None
) -> Times:
    """Return each row's date. A month or a day that has no column is taken to be the first.

    Args:
        table: The rows.
        names: The columns among which to look.
        options: The user's `time`, `date_order` and `first_year`.
        usual_order: An order such as "dmy", for unnamed columns that could be either way round.
    """
    user_named = bool(options.time)
    named = columns_by_part(names)
    year_column = named.get("year") or _find_unnamed_years(table, names)
    position = names.index(year_column)
    before_year = names[max(0, position - 2) : position]
    after_year = names[position + 1 :]

    # Two unnamed columns before the year may be the day and the month, either way round.
    may_end_with_year = "month" not in named and not user_named and len(before_year) == 2
    if may_end_with_year and all(holds_whole_numbers(table, name, 31) for name in before_year):
        columns = [*before_year, year_column]
        first, second, year = map(table.text, columns)
        parsed = dates.read_dates(first + "/" + second + "/" + year, options, usual_order)
        clock = parsed.days.astype("datetime64[s]")
        return Times(clock, columns, notes=parsed.notes, date_order=parsed.order)

    years = dates.with_century(to_numbers(table.text(year_column)), options.first_year)
    months: np.ndarray = np.ones(1)
    days: np.ndarray = np.ones(1)
    times = Times(_clock(years, months, days), [year_column])
    if day_of_year := _find_day_of_year(table, named, after_year):
        times.add_column(day_of_year, (to_numbers(table.text(day_of_year)) - 1) * DAY_SECONDS)
        return times

    def unnamed_part(index: int, highest: int) -> str | None:
        """Return a column after the year, if the times so far repeat and its numbers fit."""
        if index >= len(after_year):
            return None
        name = after_year[index]
        if user_named or (times.has_repeats and holds_whole_numbers(table, name, highest)):
            return name
        return None

    month_column = named.get("month") or unnamed_part(0, highest=12)
    if month_column is None:
        return times
    months = _month_numbers(table.text(month_column))
    times = Times(_clock(years, months, days), [*times.columns, month_column])
    if day_column := named.get("day") or unnamed_part(1, highest=31):
        days = to_numbers(table.text(day_column))
        times = Times(_clock(years, months, days), [*times.columns, day_column])

    if calendar_column := _find_calendar_months(table, names, months):
        calendar_months = to_numbers(table.text(calendar_column))
        # A hydrological year begins in the autumn of the calendar year before it.
        calendar_years = np.where(calendar_months > months, years - 1, years)
        note = f"years and months are hydrological, and {calendar_column} is the calendar's month"
        clock = _clock(calendar_years, calendar_months, days)
        return Times(clock, [calendar_column, *times.columns], notes=[note])
    return times


def _clock(years: np.ndarray, months: np.ndarray, days: np.ndarray) -> np.ndarray:
    return dates.from_parts(years, months, days).astype("datetime64[s]")


def _month_numbers(texts: pd.Series) -> np.ndarray:
    """Return months, written as names or as numbers, as floats. Any other cell gives NaN."""
    codes, distinct = pd.factorize(texts)
    months = pd.Series([month_number(text) or text for text in distinct])
    return pd.to_numeric(months, errors="coerce").to_numpy(dtype=float, na_value=np.nan)[codes]


def _find_unnamed_years(table: Table, names: list[str]) -> str:
    """Return the first column that holds years. Without one, the table has no time at all."""
    for name in names:
        if share_of_cells(table, name, cells.is_year) > 0.9:
            return name
    raise InputError(
        f"none of the columns ({join_names(names)}) gives the time. Name it, or its parts, as in "
        f"{remedy('time', '[year,month,day]')}."
    )


def _find_day_of_year(table: Table, named: dict[str, str], after_year: list[str]) -> str | None:
    """Return the column with the day of the year, unless another has the day of the month."""
    column = named.get("day of year")
    may_be_unnamed = column is None and "month" not in named and after_year
    if may_be_unnamed and _counts_days_of_year(table, after_year[0]):
        column = after_year[0]
    if "day" in named and named["day"] != column:
        return None
    return column


def _counts_days_of_year(table: Table, name: str) -> bool:
    """Return whether a column counts up by one from row to row, beyond 12 and up to 366."""
    if not holds_whole_numbers(table, name, 366) or (table.has_header and time_part(name) != "day"):
        return False
    numbers = to_numbers(table.text(name))
    if not np.nanmax(numbers) > 12 or np.nanmin(numbers) < 1 or len(numbers) < 3:
        return False
    # Weeks and periods of ten or five days (pentads) count up too, but restart long before 365.
    changes = np.diff(numbers)
    before_restarts = numbers[:-1][changes < 0]
    return bool(np.mean(changes == 1) > 0.8 and (before_restarts > _PENTADS_IN_YEAR).all())


def _find_calendar_months(table: Table, names: list[str], months: np.ndarray) -> str | None:
    """Return a column that runs 10, 11, 12 or 11, 12, 1 where `months` run 1, 2, 3.

    Such a column shows that `months` are those of a year that begins in October or November.
    """
    if len(np.unique(months)) < 2:
        return None
    for name in names:
        if not holds_whole_numbers(table, name, 12):
            continue
        numbers = to_numbers(table.text(name))
        for first_month in (10, 11):
            if np.array_equal((months + first_month - 2) % 12 + 1, numbers):
                return name
    return None
