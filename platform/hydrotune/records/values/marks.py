"""Clears marks: numbers such as -999 or 9999 that stand for a missing value or a trace of rain.

A trace is rain too little to measure. A missing value becomes NaN, and a trace becomes 0. When new
data are read for a model, they "inherit" the marks that were found in its training data.

`negative_marks` holds the test of whether a negative number is a mark. This module decides what
happens to each number, and what the user is told.
"""

import contextlib
from collections.abc import Iterable

import numpy as np

from hydrotune.errors import join_names
from hydrotune.records.options import ReadOptions, remedy
from hydrotune.records.reading import ColumnReading
from hydrotune.records.reading_warning import ReadingWarning
from hydrotune.records.tables.vocabulary import is_flag_name, may_be_negative, variable_kind
from hydrotune.records.values.declarations import DeclaredMarks
from hydrotune.records.values.negative_marks import (
    MAX_MARK_AMONG_REAL_NEGATIVES,
    USUAL_NEGATIVE_MARKS,
    find_negative_marks,
    is_round,
    opening_length,
)
from hydrotune.records.values.numbers import NumericColumn

_USUAL_HIGH_MARKS = (
    *(99.9, 99.99, 999, 999.9, 999.99, 8888, 9999, 9999.9, 9999.99, 32766, 32767),
    *(99999, 99999.9, 99999.99, 99999.999, 999999),
)
_MIN_DECLARED_HIGH_MARK = 99
"""A smaller positive number near the word "missing" in a file's notes is not taken for a mark."""
_MAX_DISTINCT_MARKS = 3
"""A file uses only a few marks, so more distinct negative values than this suggest real ones."""
_MAX_INHERITED_MARKS = 10
"""If one rule clears more distinct values than this, a later file does not inherit them."""
_MAX_ROUNDING_ERROR = 1e-3
"""A weather model's output of rain may fall below zero by this much."""


def clear_marks(
    column: NumericColumn,
    name: str,
    options: ReadOptions,
    *,
    declared: DeclaredMarks,
    earlier: ColumnReading | None,
    times: np.ndarray | None = None,
) -> None:
    """Replace a column's marks with NaN, or with 0 for a trace, and add a note on each.

    First come the marks that the user, the file or an earlier file has named. Then come those that
    stand apart from the real values.

    Args:
        column: The column, which is changed in place.
        name: The column's name, which may say that it cannot be negative, or that it can.
        options: The user's options, of which `missing`, `trace`, `keep` and `negative` apply.
        declared: The marks that the file declares for this column.
        earlier: How the column was read in the training data, if this is new data for a model.
        times: Each row's time. Without it, the rows are taken to be in time order.
    """
    if times is None:
        time_order = np.arange(len(column.values))
    else:
        time_order = np.argsort(times, kind="stable")
    editor = _ColumnEditor(column, name, time_order, real_values=_as_numbers(options.keep))

    _clear_named_marks(editor, options, declared)
    if earlier:
        editor.set_trace(earlier.trace, "read as traces, as in the search")
        editor.set_missing(earlier.missing, "read as missing, as in the search")
    _clear_high_marks(editor, earlier)
    if options.negative == "missing":
        editor.set_missing(editor.distinct_negatives, "read as missing")
    elif len(np.setdiff1d(editor.distinct_negatives, editor.real_values)):
        _clear_negative_marks(editor, earlier, negatives_are_real=options.negative == "keep")


class _ColumnEditor:
    """Replaces values of one column in place, and notes each replacement.

    A method's `reason` ends the note, as in "3 values of -999 read as missing". If the reason is a
    `ReadingWarning`, so is the note.

    Attributes:
        time_order: The positions of the rows, in the order of their times.
        real_values: The numbers of the option `keep`, which are never marks.
    """

    def __init__(
        self, column: NumericColumn, name: str, time_order: np.ndarray, real_values: list[float]
    ) -> None:
        self.column = column
        self.name = name
        self.values = column.values
        self.time_order = time_order
        self.real_values = real_values

    @property
    def distinct_negatives(self) -> np.ndarray:
        return np.unique(self.values[self.values < 0])

    def count(self, value: float) -> int:
        return int(np.count_nonzero(self.values == value))

    def highest_except(self, marks: Iterable[float]) -> float:
        """Return the highest value that is not one of `marks`, or 0 if that is higher."""
        return float(np.nanmax(self.values[~np.isin(self.values, list(marks))], initial=0))

    def set_missing(self, marks: Iterable[float], reason: str) -> None:
        self.column.missing += self._replace(marks, np.nan, reason)

    def set_trace(self, marks: Iterable[float], reason: str) -> None:
        self.column.trace += self._replace(marks, 0, reason)

    def set_rows_missing(self, rows: np.ndarray, reason: str) -> None:
        """Make these rows missing. A later file inherits only the marks that no row still has."""
        if not len(rows):
            return
        distinct = np.unique(self.values[rows])
        self._add_note(len(rows), distinct, reason)
        self.values[rows] = np.nan
        cleared_everywhere = np.setdiff1d(distinct, self.distinct_negatives)
        if len(cleared_everywhere) <= _MAX_INHERITED_MARKS:
            self.column.missing += cleared_everywhere.tolist()

    def _replace(self, marks: Iterable[float], replacement: float, reason: str) -> list[float]:
        """Replace the marks wherever they stand, and return those that a later file inherits."""
        to_replace = np.setdiff1d(list(marks), self.real_values)
        if not len(to_replace):
            return []
        is_mark = np.isin(self.values, to_replace)
        if not is_mark.any():
            return []
        distinct = np.unique(self.values[is_mark])
        self._add_note(int(is_mark.sum()), distinct, reason)
        self.values[is_mark] = replacement
        if len(distinct) > _MAX_INHERITED_MARKS:
            return []
        return distinct[np.isfinite(distinct)].tolist()

    def _add_note(self, count: int, marks: np.ndarray, reason: str) -> None:
        examples = join_names(f"{mark:.10g}" for mark in marks[:5])
        note = f"{count:,} values of {examples} {reason}"
        is_warning = isinstance(reason, ReadingWarning)
        self.column.notes.append(ReadingWarning(note) if is_warning else note)


def _clear_named_marks(
    editor: _ColumnEditor, options: ReadOptions, declared: DeclaredMarks
) -> None:
    """Clear infinities, and the marks that the user's options or the file's notes name."""
    traces = _as_numbers(options.trace)
    missing = _as_numbers(options.missing)
    kind = variable_kind(editor.name)
    opening = editor.values[editor.time_order[: opening_length(len(editor.values))]]
    other_negatives = np.setdiff1d(opening[opening < 0], [*traces, *missing, -np.inf])
    rarely_negative = len(other_negatives) <= _MAX_DISTINCT_MARKS

    if not kind and (may_be_negative(editor.name) or not rarely_negative):
        traces = [mark for mark in traces if mark >= 0]  # -1 is no trace in a temperature
    editor.set_trace(traces, "read as traces")
    editor.set_missing([*missing, np.inf, -np.inf], "read as missing")

    negatives_are_real = options.negative == "keep"
    if not negatives_are_real and (kind == "rain" or rarely_negative):
        editor.set_trace(declared.trace, "read as traces, as the file says")
    # Any number near the word "missing" is a candidate. A mark lies outside the real values.
    highest_real = max(editor.highest_except(declared.missing), _MIN_DECLARED_HIGH_MARK - 1)
    outside = [
        mark
        for mark in declared.missing
        if mark > highest_real or (mark < 0 and not negatives_are_real)
    ]
    editor.set_missing(outside, "read as missing, as the file says")


def _clear_high_marks(editor: _ColumnEditor, earlier: ColumnReading | None) -> None:
    """Clear marks such as 9999 that lie well above the real values, and warn of unclear ones."""
    highest_here = editor.highest_except(_USUAL_HIGH_MARKS)
    highest_real = earlier.highest if earlier else highest_here
    for mark in _USUAL_HIGH_MARKS:
        if mark <= max(highest_here, highest_real) or mark in editor.real_values:
            continue
        count = editor.count(mark)
        if not count:
            continue
        if 0 < 5 * highest_real < mark:
            editor.set_missing([mark], "read as missing (`keep` keeps them)")
        elif 0 < 1.25 * highest_real < mark and (count >= 3 or mark >= 999):
            keep = remedy("keep", f"[{mark:.10g}]")
            warning = ReadingWarning(f"look like marks, and are read as missing. If real: {keep}")
            editor.set_missing([mark], warning)
        elif mark >= 999:
            editor.column.notes.append(_high_value_warning(mark, "looks like a mark"))

    highest = np.nanmax(editor.values, initial=0)
    if 0 < 50 * editor.highest_except([highest]) < highest and highest not in editor.real_values:
        editor.column.notes.append(_high_value_warning(highest, "is far above all other values"))


def _high_value_warning(value: float, why: str) -> ReadingWarning:
    drop = remedy("missing", f"[{value:.10g}]")
    keep = remedy("keep", f"[{value:.10g}]")
    return ReadingWarning(f"{value:.10g} {why}, and is kept. Say which: {drop} or {keep}")


def _clear_negative_marks(
    editor: _ColumnEditor, earlier: ColumnReading | None, negatives_are_real: bool
) -> None:
    """Clear the negative values that are marks, and warn of those that may be.

    Args:
        editor: The column.
        earlier: How the column was read in the training data.
        negatives_are_real: Whether the user gave `negative: keep`.
    """
    name = editor.name
    kind = variable_kind(name)
    rows = editor.time_order
    values = editor.values[rows]  # a copy in time order, to which all the masks below refer
    is_real = np.isin(values, editor.real_values)
    training_floor = min(earlier.lowest, 0) if earlier else 0
    name_allows_negatives = not kind and (may_be_negative(name) or is_flag_name(name))
    can_be_negative = negatives_are_real or training_floor < 0 or name_allows_negatives

    is_mark = find_negative_marks(
        np.where(is_real, np.nan, values),
        highest_mark=MAX_MARK_AMONG_REAL_NEGATIVES if can_be_negative else 0,
        never_negative=not can_be_negative and bool(kind or earlier),
        training_floor=training_floor,
        negatives_are_real=negatives_are_real,
    )
    is_usual_mark = is_mark & np.isin(values, USUAL_NEGATIVE_MARKS)
    editor.set_rows_missing(rows[is_usual_mark], "read as missing")
    is_other_mark = is_mark & ~is_usual_mark
    if can_be_negative:
        editor.set_rows_missing(rows[is_other_mark], "read as missing (`keep` keeps them)")
        return

    # The variable is not expected to be negative, so every negative value that is left is suspect.
    is_suspect = (values < 0) & ~is_usual_mark & ~is_real
    is_rain = kind == "rain" and not may_be_negative(name)
    is_rounding_error = is_suspect & (values > -_MAX_ROUNDING_ERROR)
    if is_rain and is_rounding_error.any():
        editor.values[rows[is_rounding_error]] = 0
        editor.column.notes.append(
            f"{is_rounding_error.sum():,} rounding errors below zero read as 0"
        )
        is_suspect &= ~is_rounding_error

    is_dropped = is_suspect if is_rain or (kind and earlier) else is_other_mark
    kept = values[is_suspect & ~is_dropped]
    if is_dropped.any():
        dropped = values[is_dropped]
        all_are_marks = (is_other_mark == is_dropped).all()
        if all_are_marks and _clearly_missing(dropped, values, kind, keeps_some=len(kept) > 0):
            reason = "read as missing (`negative: keep` keeps them)"
        else:
            advice = _advice_on_negatives(dropped, kind)
            reason = ReadingWarning(f"may be marks, and are read as missing. {advice}")
        editor.set_rows_missing(rows[is_dropped], reason)

    few_and_round = len(np.unique(kept)) <= _MAX_DISTINCT_MARKS and all(map(is_round, kept))
    if len(kept) and (kind or few_and_round):
        editor.column.notes.append(
            ReadingWarning(
                f"{len(kept):,} negative values, down to {kept.min():g}, are kept. "
                + _advice_on_negatives(kept, kind)
            )
        )


def _clearly_missing(
    marks: np.ndarray, values: np.ndarray, kind: str | None, keeps_some: bool
) -> bool:
    """Return whether negative marks so clearly mean "missing" that they need no warning.

    Args:
        marks: The values that are dropped, one for each row.
        values: All of the column's values.
        kind: 'rain' or 'flow', if the column's name says so.
        keeps_some: Whether other negative values stay in the column.
    """
    if marks.max() <= MAX_MARK_AMONG_REAL_NEGATIVES:
        return True
    real = values[values >= 0]
    is_often_dry = kind != "flow" and len(real) > 0 and np.mean(real == 0) > 0.2
    may_be_trace = is_often_dry and marks.max() > -10
    if may_be_trace or keeps_some:
        return False
    return bool(kind) or len(marks) > 1


def _advice_on_negatives(negatives: np.ndarray, kind: str | None) -> str:
    """Return the options with which the user can say what these negative values are."""
    text = f"If real: {remedy('negative', 'keep')}. If missing: {remedy('negative', 'missing')}"
    distinct = np.unique(negatives)
    if kind != "flow" and len(distinct) <= _MAX_DISTINCT_MARKS:
        listed = ",".join(f"{mark:g}" for mark in distinct)
        text += f". If traces: {remedy('trace', f'[{listed}]')}"
    return text


def _as_numbers(marks: list[str]) -> list[float]:
    """Return those of an option's entries that are numbers, and not words."""
    numbers = []
    for mark in marks:
        with contextlib.suppress(ValueError):
            numbers.append(float(mark))
    return numbers
