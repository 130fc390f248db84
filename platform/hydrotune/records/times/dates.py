"""Dates as a column writes them. What one cell leaves open, the whole column settles."""

import datetime
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hydrotune.errors import InputError
from hydrotune.records.options import ReadOptions, remedy
from hydrotune.records.tables import cells

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
NO_DAY = np.datetime64("NaT", "D")


@dataclass(frozen=True)
class Dates:
    days: np.ndarray
    """NaT for a cell that is no date."""
    order: str | None
    """None where the cells leave no choice."""
    notes: list[str]


def read_dates(texts: pd.Series, options: ReadOptions, usual_order: str | None) -> Dates:
    """`usual_order` decides where the column itself does not."""
    codes, distinct = pd.factorize(texts)
    fields = [cells.date_fields(cells.normal(text)) for text in distinct]
    # One entry for each run of equal cells: far fewer than hourly rows, and still in their order.
    changes = np.diff(codes, prepend=-1) != 0
    runs = codes[changes]
    readings = {}
    for order in [options.date_order] if options.date_order else ORDERS:
        year, month, day = (
            np.array([_arranged(f, order) for f in fields], dtype=float).reshape(-1, 3)[runs].T
        )
        readings[order] = assemble(with_century(year, options.first_year), month, day), year
    order = _settle({o: days for o, (days, _) in readings.items()}, distinct[runs], usual_order)
    days, years = readings[order]
    chosen = any(len({_arranged(f, o) for o in ORDERS}) > 1 for f in fields[:400] if f)
    notes = [f"dates are {ORDERS[order]}"] if chosen else []
    if (years < 100).any() and not np.isnat(days).all():
        notes.append(
            f"two-digit years begin in {str(np.nanmin(days))[:4]} (`first_year` sets this)"
        )
    return Dates(days[np.cumsum(changes) - 1], order if chosen else None, notes)


def assemble(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Days from their parts, with NaT where there is no such day."""
    parts = np.array(np.broadcast_arrays(year, month, day))
    valid = (
        (parts % 1 == 0).all(axis=0)
        & (parts >= 1).all(axis=0)
        & (parts.T <= (9999, 12, 31)).all(axis=1)
    )
    year, month, day = np.where(valid, parts, 1).astype(int)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    return np.where(valid & (days.astype("datetime64[M]") == months), days, NO_DAY)


def with_century(years: np.ndarray, first_year: int | None) -> np.ndarray:
    """Two-digit years as one unbroken span: the latest one that does not end in the future."""
    short = years < 100
    if not short.any():
        return years
    present = np.unique(years[short])
    if len(present) < 100:
        gaps = np.diff(present, append=present[0] + 100)
        first = present[(np.argmax(gaps) + 1) % len(present)]
        running = first + (years[short] - first) % 100
    else:  # over a century: only the order of the rows can tell
        running = np.unwrap(years[short], period=100)
    if first_year:
        centuries = np.ceil((first_year - running.min()) / 100)
    else:
        centuries = (datetime.date.today().year - running.max()) // 100
    completed = years.copy()
    completed[short] = running + 100 * centuries
    return completed


def unswapped(times: np.ndarray) -> np.ndarray | None:
    """The times with day and month exchanged wherever both are 12 or less, if that is what puts
    the rows in order. A spreadsheet set to the other convention leaves this behind."""
    if _in_order(times):
        return None
    months, days = times.astype("datetime64[M]"), times.astype("datetime64[D]")
    month, day = months.astype(int) % 12 + 1, (days - months).astype(int) + 1
    exchanged = assemble(months.astype(int) // 12 + 1970, day, month)
    repaired = np.where(day <= 12, exchanged + (times - days), times)
    return repaired if (day > 12).any() and _in_order(repaired) else None


def _arranged(fields: cells.Fields | None, order: str) -> tuple[float, ...]:
    """Year, month and day, taking `order` wherever the cell itself does not say."""
    if fields is None:
        return (np.nan,) * 3
    texts, month = fields
    numbers = [int(text) for text in texts]
    year_first = len(texts[0]) == 4 or (order == "ymd" and len(texts[-1]) < 4)
    year, *rest = numbers if year_first else [numbers[-1], *numbers[:-1]]
    if month:
        return year, month, (rest or [1])[0]
    if len(rest) == 1:
        return year, rest[0], 1
    return (year, *rest) if year_first or order == "mdy" else (year, *rest[::-1])


def _settle(readings: dict[str, np.ndarray], texts: pd.Index, usual: str | None) -> str:
    """The order under which most cells are dates; then rows in sequence; then no large gaps."""
    distinct: dict[str, np.ndarray] = {}
    for order, days in sorted(readings.items(), key=lambda item: item[0] != usual):
        if not any(np.array_equal(days, other, equal_nan=True) for other in distinct.values()):
            distinct[order] = days
    most = max(np.count_nonzero(~np.isnat(days)) for days in distinct.values())
    left = {
        o: days[~np.isnat(days)] for o, days in distinct.items() if (~np.isnat(days)).sum() == most
    }
    if len(left) > 1 and most > 12:
        left = {order: days for order, days in left.items() if _in_order(days)} or left
        full = {order: days for order, days in left.items() if _fullness(days) > 0.5}
        left = full if len(full) == 1 else left
    if len(left) > 1 and usual not in left:
        first, second = list(left)[:2]
        example = np.flatnonzero(distinct[first].astype(int) != distinct[second].astype(int))[0]
        raise InputError(
            f"the dates can be read {ORDERS[first]} or {ORDERS[second]}: '{texts[example]}' is "
            f"{distinct[first][example]} or {distinct[second][example]}. Say which with "
            f"{remedy('date_order', first)} or {second}."
        )
    return next(iter(left))


def _in_order(times: np.ndarray) -> bool:
    steps = np.diff(times).astype(np.int64)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _fullness(days: np.ndarray) -> float:
    """The share of its span's days, or months, that a reading fills."""
    months = np.unique(days.astype("datetime64[M]"))
    steps = months if len(months) == len(np.unique(days)) else np.unique(days)
    return len(steps) / ((steps[-1] - steps[0]).astype(int) + 1)
