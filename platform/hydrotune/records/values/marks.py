"""Numbers that stand for a missing value, or for a trace of rain.

A negative value is judged by the values that come before it, so the test period cannot change the
training data. Under a name that is not rain or flow, the record's opening values count too.
"""

import contextlib
import re
from collections.abc import Iterable

import numpy as np

from hydrotune.errors import join_names
from hydrotune.records.options import ReadOptions, remedy
from hydrotune.records.reading import ColumnReading
from hydrotune.records.reading_warning import ReadingWarning
from hydrotune.records.tables.vocabulary import kind_of, may_be_negative, names_flag
from hydrotune.records.values.declarations import Declared
from hydrotune.records.values.numbers import Column

_LOW_MARKS = (
    *(-99, -99.9, -99.99, -999, -999.9, -999.99, -999.999),
    *(-9999, -9999.9, -9999.99, -99999, -999999),
)
_HIGH_MARKS = (
    *(99.9, 99.99, 999, 999.9, 999.99, 8888, 9999, 9999.9, 9999.99, 32766, 32767),
    *(99999, 99999.9, 99999.99, 99999.999, 999999),
)
_ROUND = re.compile(r"[1-9]0*|(\d)\1+\d?0*|3276[78]")  # 1, 100, 777, 9998, whatever the point
_LEAST_HIGH_MARK = 99
_MOST_KINDS_OF_MARK = 3
_HIGHEST_MARK_AMONG_SIGNED = -50
"""In a temperature or a level, values such as -1 and -10 are always real."""
_ROUNDING_ERROR = 1e-3
"""A model's output of rain may fall below zero by this much."""
_SHORTEST_OPENING, _LONGEST_OPENING = 30, 365


def clear_marks(
    column: Column,
    name: str,
    options: ReadOptions,
    declared: Declared,
    earlier: ColumnReading | None,
    times: np.ndarray | None = None,
) -> None:
    """Turn marks into gaps or zeros, and note each.

    First come those that the user, the file or an earlier file has settled, and then those that
    stand apart from the real values. `times` gives the rows' order, if it is not that of the file.
    """
    order = np.arange(len(column.values)) if times is None else np.argsort(times, kind="stable")
    marks = _Marks(column, _as_numbers(options.keep))
    opening = marks.values[order[: _opening_length(len(order))]]
    traces, missing = _as_numbers(options.trace), _as_numbers(options.missing)
    negatives = np.setdiff1d(opening[opening < 0], [*traces, *missing, -np.inf])
    rarely_negative = len(negatives) <= _MOST_KINDS_OF_MARK
    if not kind_of(name) and (may_be_negative(name) or not rarely_negative):
        traces = [mark for mark in traces if mark >= 0]  # -1 is no trace in a temperature
    marks.trace(traces, "read as traces")
    marks.drop([*missing, np.inf, -np.inf], "read as missing")
    signed = options.negative == "keep"
    if not signed and (kind_of(name) == "rain" or rarely_negative):
        marks.trace(declared.trace, "read as traces, as the file says")
    at_an_end = max(marks.ceiling(declared.missing), _LEAST_HIGH_MARK - 1)
    marks.drop(
        [mark for mark in declared.missing if mark > at_an_end or (mark < 0 and not signed)],
        "read as missing, as the file says",
    )
    if earlier:
        marks.trace(earlier.trace, "read as traces, as in the search")
        marks.drop(earlier.missing, "read as missing, as in the search")
    _clear_high(marks, earlier)
    if options.negative == "missing":
        marks.drop(marks.negative, "read as missing")
    elif len(np.setdiff1d(marks.negative, marks.kept)):
        _clear_negative(marks, name, order, signed, earlier)


class _Marks:
    def __init__(self, column: Column, kept: list[float]) -> None:
        self.column, self.values, self.kept = column, column.values, kept

    @property
    def negative(self) -> np.ndarray:
        return np.unique(self.values[self.values < 0])

    def count(self, mark: float) -> int:
        return int(np.count_nonzero(self.values == mark))

    def ceiling(self, marks: Iterable[float]) -> float:
        """The highest of the other values."""
        return float(np.nanmax(self.values[~np.isin(self.values, list(marks))], initial=0))

    def drop(self, marks: Iterable[float], reason: str) -> None:
        self.column.missing += self._replace(marks, np.nan, reason)

    def trace(self, marks: Iterable[float], reason: str) -> None:
        self.column.trace += self._replace(marks, 0, reason)

    def drop_rows(self, rows: np.ndarray, reason: str) -> None:
        """Make these rows missing. A later file inherits only the marks that no row still has."""
        if len(rows):
            present = np.unique(self.values[rows])
            shown = join_names(f"{mark:.10g}" for mark in present[:5])
            self.column.notes.append(type(reason)(f"{len(rows):,} values of {shown} {reason}"))
            self.values[rows] = np.nan
            gone = np.setdiff1d(present, self.negative)
            self.column.missing += gone.tolist() if len(gone) <= 10 else []

    def _replace(self, marks: Iterable[float], value: float, reason: str) -> list[float]:
        wanted = np.setdiff1d(list(marks), self.kept)
        if not (len(wanted) and (found := np.isin(self.values, wanted)).any()):
            return []
        present = np.unique(self.values[found])
        shown = join_names(f"{mark:.10g}" for mark in present[:5])
        self.column.notes.append(type(reason)(f"{found.sum():,} values of {shown} {reason}"))
        self.values[found] = value
        return present[np.isfinite(present)].tolist() if len(present) <= 10 else []


def _clear_high(marks: _Marks, earlier: ColumnReading | None) -> None:
    ceiling = marks.ceiling(_HIGH_MARKS)
    reference = earlier.highest if earlier else ceiling
    for mark in _HIGH_MARKS:
        if (
            mark <= max(ceiling, reference)
            or mark in marks.kept
            or not (count := marks.count(mark))
        ):
            continue
        keep = remedy("keep", f"[{mark:.10g}]")
        if 0 < 5 * reference < mark:
            marks.drop([mark], "read as missing (`keep` keeps them)")
        elif reference > 0 and mark > 1.25 * reference and (count >= 3 or mark >= 999):
            marks.drop(
                [mark], ReadingWarning(f"look like marks, and are read as missing. If real: {keep}")
            )
        elif mark >= 999:
            marks.column.notes.append(_kept_high(mark, "looks like a mark"))
    highest = np.nanmax(marks.values, initial=0)
    if 0 < 50 * marks.ceiling([highest]) < highest and highest not in marks.kept:
        marks.column.notes.append(_kept_high(highest, "is far above all other values"))


def _kept_high(value: float, why: str) -> ReadingWarning:
    drop, keep = (remedy(key, f"[{value:.10g}]") for key in ("missing", "keep"))
    return ReadingWarning(f"{value:.10g} {why}, and is kept. Say which: {drop} or {keep}")


def _clear_negative(
    marks: _Marks, name: str, order: np.ndarray, signed: bool, earlier: ColumnReading | None
) -> None:
    """Drop the negative values that are marks, and warn of those that may be.

    Args:
        marks: The column.
        name: The column's name, which may say that it cannot be negative, or that it can.
        order: The rows in the order of their times.
        signed: Whether the user said that negative values are real.
        earlier: How the column was read in the training data.
    """
    kind, values = kind_of(name), marks.values[order]
    known_floor = min(earlier.lowest, 0) if earlier else 0
    accepted = signed or known_floor < 0
    can_be_negative = accepted or (not kind and (may_be_negative(name) or names_flag(name)))
    is_mark = _negative_marks(
        np.where(np.isin(values, marks.kept), np.nan, values),
        highest_mark=_HIGHEST_MARK_AMONG_SIGNED if can_be_negative else 0,
        never_negative=not can_be_negative and bool(kind or earlier),
        known_floor=known_floor,
        signed=signed,
    )
    usual = is_mark & np.isin(values, _LOW_MARKS)
    marks.drop_rows(order[usual], "read as missing")
    is_mark &= ~usual
    unlikely = (values < 0) & ~usual & ~np.isin(values, marks.kept)
    if can_be_negative:
        marks.drop_rows(order[is_mark], "read as missing (`keep` keeps them)")
        return

    is_rain = kind == "rain" and not may_be_negative(name)
    if is_rain and (rounded := unlikely & (values > -_ROUNDING_ERROR)).any():
        marks.values[order[rounded]] = 0
        marks.column.notes.append(f"{rounded.sum():,} rounding errors below zero read as 0")
        unlikely &= ~rounded
    dropped = unlikely if is_rain or (kind and earlier) else is_mark
    kept, distinct = values[unlikely & ~dropped], np.unique(values[dropped])
    if dropped.any():
        real = values[values >= 0]
        is_often_dry = kind != "flow" and len(real) > 0 and np.mean(real == 0) > 0.2
        may_be_trace = is_often_dry and distinct[-1] > -10
        far_below = distinct[-1] <= _HIGHEST_MARK_AMONG_SIGNED
        is_plain = (bool(kind) or dropped.sum() > 1) and not (may_be_trace or len(kept))
        if (is_mark == dropped).all() and (far_below or is_plain):
            reason = "read as missing (`negative: keep` keeps them)"
        else:
            reason = ReadingWarning(
                f"may be marks, and are read as missing. {_remedies(distinct, kind)}"
            )
        marks.drop_rows(order[dropped], reason)
    few_and_round = len(np.unique(kept)) <= _MOST_KINDS_OF_MARK and all(map(_is_round, kept))
    if len(kept) and (kind or few_and_round):
        marks.column.notes.append(
            ReadingWarning(
                f"{len(kept):,} negative values, down to {kept.min():g}, are kept. "
                + _remedies(np.unique(kept), kind)
            )
        )


def _remedies(distinct: np.ndarray, kind: str | None) -> str:
    text = f"If real: {remedy('negative', 'keep')}. If missing: {remedy('negative', 'missing')}"
    if kind != "flow" and len(distinct) <= _MOST_KINDS_OF_MARK:
        shown = ",".join(f"{mark:g}" for mark in distinct)
        text += f". If traces: {remedy('trace', f'[{shown}]')}"
    return text


def _negative_marks(
    values: np.ndarray,
    *,
    highest_mark: float,
    never_negative: bool,
    known_floor: float,
    signed: bool,
) -> np.ndarray:
    """Return which values are round numbers that lie well below the real ones seen until then.

    Args:
        values: In the order of their times.
        highest_mark: No value above this is a mark.
        never_negative: Whether the variable is not expected to go below zero.
        known_floor: The lowest value of the training data, or 0.
        signed: Whether the user said that negative values are real.
    """
    opening = 0 if never_negative else _opening_length(len(values))
    distinct = np.unique(values[values < 0])
    possible = [v for v in distinct if v <= highest_mark and (v in _LOW_MARKS or _is_round(v))]
    candidates: list[float] = []
    for mark in reversed(possible):
        seen = values[: max(opening, int(np.argmax(values == mark)))]
        if mark in _LOW_MARKS or never_negative:
            candidates.append(mark)
            continue
        real = seen[(seen > mark) & ~np.isin(seen, candidates)]
        floor = real.min(initial=known_floor)
        if floor < 0 or signed:
            # Among real negative values, a mark lies further below them than their whole range.
            far_below = floor - mark > real.max(initial=0) - floor
            is_apart = floor < 0 and far_below and mark <= _HIGHEST_MARK_AMONG_SIGNED
        else:
            is_apart = _stands_apart(mark, real)
        if is_apart:
            candidates.append(mark)
    is_candidate = np.isin(values, candidates)
    floors = np.fmin.accumulate(np.where(is_candidate, known_floor, np.fmin(values, known_floor)))
    if opening:
        floors[:opening] = floors[:opening].min()
    margin = np.where(np.isin(values, _LOW_MARKS), 1.25, 2)
    return is_candidate & (values < margin * floors)


def _opening_length(count: int) -> int:
    """Return how many values open a record. They lie within any usual training period."""
    return min(max(count // 2, _SHORTEST_OPENING), _LONGEST_OPENING)


def _is_round(mark: float) -> bool:
    digits = f"{abs(mark):.10g}"
    figures = digits.replace(".", "")
    repeats_one_figure = len(set(figures)) == 1 and (len(figures) > 2 or figures[0] == "9")
    return (
        abs(mark) >= 1
        and bool(_ROUND.fullmatch(figures))
        and ("." not in digits or repeats_one_figure)
    )


def _stands_apart(mark: float, real: np.ndarray) -> bool:
    """A real series would have passed through some of the values between."""
    lowest = np.unique(real)[:20]
    return len(lowest) > 1 and bool(lowest[0] - mark > 4 * np.median(np.diff(lowest)))


def _as_numbers(marks: list[str]) -> list[float]:
    numbers = []
    for mark in marks:
        with contextlib.suppress(ValueError):
            numbers.append(float(mark))
    return numbers
