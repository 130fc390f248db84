"""Numbers that stand for a missing value, or for a trace of rain."""

import contextlib
import re
from collections.abc import Iterable

import numpy as np

from hydrotune.errors import listing
from hydrotune.records.doubts import Doubt
from hydrotune.records.options import ReadOptions, remedy
from hydrotune.records.reading import ColumnReading
from hydrotune.records.tables.vocabulary import kind_of, may_be_negative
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


def clear_marks(
    column: Column,
    name: str,
    options: ReadOptions,
    declared: Declared,
    earlier: ColumnReading | None,
) -> None:
    """Turn marks into gaps or zeros, and note each: first those that the user, the file or an
    earlier file has settled, and then those that stand apart from the real values."""
    marks = _Marks(column, _as_numbers(options.keep))
    marks.trace(_as_numbers(options.trace), "read as traces")
    marks.drop([*_as_numbers(options.missing), np.inf, -np.inf], "read as missing")
    signed = options.negative == "keep"
    if not signed and len(marks.negative) <= _MOST_KINDS_OF_MARK:
        marks.trace(declared.trace, "read as traces, as the file says")
    at_an_end = max(marks.ceiling(declared.missing), _LEAST_HIGH_MARK - 1)
    marks.drop(
        [mark for mark in declared.missing if mark > at_an_end or (mark < 0 and not signed)],
        "read as missing, as the file says",
    )
    if earlier:
        marks.trace(earlier.trace, "read as traces, as in the search")
        marks.drop(earlier.missing, "read as missing, as in the search")
    _clear_low(marks, earlier)
    _clear_high(marks, earlier)
    if options.negative == "missing":
        marks.drop(marks.negative, "read as missing")
    elif not signed and not (earlier and earlier.lowest < 0):
        _clear_negative(marks, name, known_positive=earlier is not None)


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

    def _replace(self, marks: Iterable[float], value: float, reason: str) -> list[float]:
        wanted = np.setdiff1d(list(marks), self.kept)
        if not (len(wanted) and (found := np.isin(self.values, wanted)).any()):
            return []
        present = np.unique(self.values[found])
        shown = listing(f"{mark:.10g}" for mark in present[:5])
        self.column.notes.append(type(reason)(f"{found.sum():,} values of {shown} {reason}"))
        self.values[found] = value
        return present[np.isfinite(present)].tolist() if len(present) <= 10 else []


def _clear_low(marks: _Marks, earlier: ColumnReading | None) -> None:
    if not len(negative := marks.negative):
        return
    floor = np.setdiff1d(negative, _LOW_MARKS).min(initial=min(earlier.lowest, 0) if earlier else 0)
    marks.drop([mark for mark in _LOW_MARKS if mark < 1.25 * floor], "read as missing")
    # Below real negative values, a round number is a mark if their whole range lies between.
    if len(negative := marks.negative) > 1 and _is_round(lowest := negative[0]) and lowest <= -50:
        span = np.nanmax(marks.values) - negative[1]
        if negative[1] - lowest > span > 0:
            marks.drop([lowest], "read as missing")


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
            marks.drop([mark], Doubt(f"look like marks, and are read as missing. If real: {keep}"))
        elif mark >= 999:
            marks.column.notes.append(_kept_high(mark, "looks like a mark"))
    highest = np.nanmax(marks.values, initial=0)
    if 0 < 50 * marks.ceiling([highest]) < highest and highest not in marks.kept:
        marks.column.notes.append(_kept_high(highest, "is far above all other values"))


def _kept_high(value: float, why: str) -> Doubt:
    drop, keep = (remedy(key, f"[{value:.10g}]") for key in ("missing", "keep"))
    return Doubt(f"{value:.10g} {why}, and is kept. Say which: {drop} or {keep}")


def _clear_negative(marks: _Marks, name: str, known_positive: bool) -> None:
    negative, real = np.setdiff1d(marks.negative, marks.kept), marks.values[marks.values >= 0]
    if not len(negative):
        return
    kind, few = kind_of(name), len(negative) <= _MOST_KINDS_OF_MARK and len(real) > 0
    round_marks = few and all(map(_is_round, negative))
    count, shown = sum(map(marks.count, negative)), f"[{', '.join(f'{m:g}' for m in negative)}]"
    if not kind and may_be_negative(name):
        if round_marks and negative[-1] <= -50:
            marks.drop(negative, "read as missing (`negative: keep` keeps them)")
        return
    or_trace = f", or if traces: {remedy('trace', shown)}" if kind != "flow" else ""
    apart = round_marks and (known_positive or _stands_apart(negative[-1], real))
    maybe_trace = kind != "flow" and np.mean(real == 0) > 0.2 and (negative > -10).any()
    if round_marks and (kind or (apart and count > 1)) and not maybe_trace:
        marks.drop(negative, "read as missing (`negative: keep` keeps them)")
    elif few and (kind or apart):
        doubt = f"may be marks, and are read as missing. If real: {remedy('negative', 'keep')}"
        marks.drop(negative, Doubt(f"{doubt}{or_trace}. If missing: {remedy('missing', shown)}"))
    elif kind or round_marks:
        marks.column.notes.append(
            Doubt(
                f"{count:,} negative values, down to {negative[0]:g}, are kept. If they are marks: "
                f"{remedy('negative', 'missing')}{or_trace * few}. "
                f"If real: {remedy('negative', 'keep')}"
            )
        )


def _is_round(mark: float) -> bool:
    digits = f"{abs(mark):.10g}"
    return (
        abs(mark) >= 1
        and bool(_ROUND.fullmatch(digits.replace(".", "")))
        and ("." not in digits or set(digits) == {"9", "."})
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
