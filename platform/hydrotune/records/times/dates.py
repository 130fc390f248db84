"""Reads a column of dates.

One cell often leaves things open: 03/04/99 may be in March or in April, and in any century. The
whole column settles them, since usually only one reading gives real dates that follow each other.
"""

import datetime
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hydrotune.errors import InputError
from hydrotune.records.options import ReadOptions, remedy
from hydrotune.records.tables import cells

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
"""The values of the option `date_order`, with their descriptions for the user."""
_NO_DAY = np.datetime64("NaT", "D")


@dataclass(frozen=True)
class Dates:
    """The dates of a column, and how they were read."""

    days: np.ndarray
    """The day of each cell, or NaT for a cell that is no date."""
    order: str | None
    """A key of `ORDERS`, or None if every order gives the same dates."""
    notes: list[str]
    """What was assumed, for the user."""


def read_dates(texts: pd.Series, options: ReadOptions, usual_order: str | None) -> Dates:
    """Return the dates in a column, or raise an InputError if their order cannot be told.

    Args:
        texts: The cells, without any time of day.
        options: The user's `date_order` and `first_year`.
        usual_order: The order of an earlier file or column. It decides if this column does not.
    """
    codes, distinct = pd.factorize(texts)
    fields = [cells.date_fields(cells.normalise(text)) for text in distinct]
    # One entry for each run of equal cells: far fewer than hourly rows, and still in their order.
    starts_run = np.diff(codes, prepend=-1) != 0
    run_codes = codes[starts_run]

    orders = [options.date_order] if options.date_order else list(ORDERS)
    days_by_order: dict[str, np.ndarray] = {}
    written_years: dict[str, np.ndarray] = {}
    for order in orders:
        parts = np.array([_year_month_day(cell, order) for cell in fields], dtype=float)
        years, months, days = parts.reshape(-1, 3)[run_codes].T
        written_years[order] = years
        days_by_order[order] = from_parts(with_century(years, options.first_year), months, days)
    order = _choose_order(days_by_order, distinct[run_codes], usual_order)
    run_days = days_by_order[order]

    notes = []
    order_matters = any(map(_depends_on_order, fields[:400]))
    if order_matters:
        notes.append(f"dates are {ORDERS[order]}")
    if (written_years[order] < 100).any() and not np.isnat(run_days).all():
        first_year = str(np.nanmin(run_days))[:4]
        notes.append(f"two-digit years begin in {first_year} (`first_year` sets this)")
    run_of_row = np.cumsum(starts_run) - 1
    return Dates(run_days[run_of_row], order if order_matters else None, notes)


def from_parts(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Return dates from numbers, with NaT where there is no such day. The arrays are broadcast."""
    parts = np.array(np.broadcast_arrays(year, month, day))
    valid = (
        (parts % 1 == 0).all(axis=0)
        & (parts >= 1).all(axis=0)
        & (parts.T <= (9999, 12, 31)).all(axis=1)
    )
    year, month, day = np.where(valid, parts, 1).astype(int)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    stays_in_month = days.astype("datetime64[M]") == months  # 30 February does not
    return np.where(valid & stays_in_month, days, _NO_DAY)


def with_century(years: np.ndarray, first_year: int | None) -> np.ndarray:
    """Return the years with the two-digit ones completed, so that those form one unbroken span.

    The span is the earliest one that begins in `first_year` or later. Without `first_year`, it is
    the latest one that does not end in the future.
    """
    is_short = years < 100
    if not is_short.any():
        return years
    # First count on past 99, so that 98, 99, 00, 01 become 98, 99, 100, 101.
    present = np.unique(years[is_short])
    if len(present) < 100:  # the span begins after the largest gap
        gaps = np.diff(present, append=present[0] + 100)
        first = present[(np.argmax(gaps) + 1) % len(present)]
        unwrapped = first + (years[is_short] - first) % 100
    else:  # over a century: only the order of the rows can tell
        unwrapped = np.unwrap(years[is_short], period=100)
    if first_year:
        centuries = np.ceil((first_year - unwrapped.min()) / 100)
    else:
        centuries = (datetime.date.today().year - unwrapped.max()) // 100
    completed = years.copy()
    completed[is_short] = unwrapped + 100 * centuries
    return completed


def repair_swapped_days(times: np.ndarray) -> np.ndarray | None:
    """Exchange day and month on days 1 to 12, if that puts the rows in order. Else return None.

    A spreadsheet that is set to the other convention swaps the two wherever both are 12 or less.
    """
    if _in_order(times):
        return None
    months = times.astype("datetime64[M]")
    days = times.astype("datetime64[D]")
    year = months.astype(int) // 12 + 1970
    month = months.astype(int) % 12 + 1
    day = (days - months).astype(int) + 1
    exchanged = from_parts(year, month=day, day=month)
    repaired = np.where(day <= 12, exchanged + (times - days), times)
    return repaired if (day > 12).any() and _in_order(repaired) else None


def _year_month_day(fields: cells.DateFields | None, order: str) -> tuple[float, ...]:
    """Return a cell's year, month and day. `order` applies only where the cell does not say.

    A cell without a day, such as 03/1999, gives the first of its month.
    """
    if fields is None:
        return (np.nan, np.nan, np.nan)
    texts, named_month = fields
    numbers = [int(text) for text in texts]
    is_year_first = len(texts[0]) == 4 or (order == "ymd" and len(texts[-1]) < 4)
    year = numbers.pop(0 if is_year_first else -1)
    if named_month:
        return year, named_month, numbers[0] if numbers else 1
    if len(numbers) == 1:
        return year, numbers[0], 1
    if is_year_first or order == "mdy":
        month, day = numbers
    else:
        day, month = numbers
    return year, month, day


def _depends_on_order(fields: cells.DateFields | None) -> bool:
    return fields is not None and len({_year_month_day(fields, order) for order in ORDERS}) > 1


def _choose_order(
    days_by_order: dict[str, np.ndarray], texts: pd.Index, usual_order: str | None
) -> str:
    """Return the order under which most cells are dates.

    A tie goes to the order that puts the rows in sequence, then to the only one that leaves no
    large gaps, and then to `usual_order`. If a tie remains, the user is asked to choose.
    """
    # Orders that give the same dates count as one. The usual order is sorted first, to be kept.
    distinct: dict[str, np.ndarray] = {}
    for order, days in sorted(days_by_order.items(), key=lambda item: item[0] != usual_order):
        if not any(np.array_equal(days, other, equal_nan=True) for other in distinct.values()):
            distinct[order] = days

    real_days = {order: days[~np.isnat(days)] for order, days in distinct.items()}
    best_count = max(map(len, real_days.values()))
    tied = [order for order, days in real_days.items() if len(days) == best_count]
    if len(tied) > 1 and best_count > 12:
        in_sequence = [order for order in tied if _in_order(real_days[order])]
        if in_sequence:
            tied = in_sequence
        dense = [order for order in tied if _density(real_days[order]) > 0.5]
        if len(dense) == 1:
            tied = dense
    if len(tied) > 1 and usual_order not in tied:
        first, second = tied[:2]
        example = np.flatnonzero(distinct[first].astype(int) != distinct[second].astype(int))[0]
        raise InputError(
            f"the dates can be read {ORDERS[first]} or {ORDERS[second]}: '{texts[example]}' is "
            f"{distinct[first][example]} or {distinct[second][example]}. Say which with "
            f"{remedy('date_order', first)} or {second}."
        )
    return tied[0]


def _in_order(times: np.ndarray) -> bool:
    """Return whether the times are sorted, oldest first or newest first."""
    steps = np.diff(times).astype(np.int64)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _density(days: np.ndarray) -> float:
    """Return the share of days from first to last that are present, or of months if monthly."""
    months = np.unique(days.astype("datetime64[M]"))
    steps = months if len(months) == len(np.unique(days)) else np.unique(days)
    return len(steps) / ((steps[-1] - steps[0]).astype(int) + 1)
