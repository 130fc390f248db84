"""Parses a table's cells as numbers, whichever decimal and thousands separators they use."""

import contextlib
import enum
import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hydrotune.errors import InputError, join_names
from hydrotune.records.options import ReadOptions, remedy
from hydrotune.records.reading import ColumnReading, Reading
from hydrotune.records.tables import cells
from hydrotune.records.tables.table import Table

Separator = Literal[".", ","]

_OTHER_SEPARATOR: dict[Separator, Separator] = {".": ",", ",": "."}
"""For each decimal separator, the thousands separator that goes with it."""
_MIN_NUMBERS_SHOWING_THOUSANDS = 10
"""Beside whole numbers, this many different ones like 1,234 show a thousands separator."""


@dataclass
class NumericColumn:
    """The numbers of one column, and what has been decided about them so far."""

    values: np.ndarray
    """One float for each row of the table, NaN where missing."""
    notes: list[str] = field(default_factory=list)
    """Each guess that was made about the column."""
    problem: str | None = None
    """Why the column cannot be trusted. This matters only if the column is used."""
    decimal: Separator | None = None
    """The decimal separator, or None if the column shows none."""
    missing: list[float] = field(default_factory=list)
    """The numbers that were read as missing, such as -999."""
    trace: list[float] = field(default_factory=list)
    """The numbers that were read as a trace (rain too little to measure), and so as 0."""

    @property
    def has_values(self) -> bool:
        return not np.isnan(self.values).all()

    def reading(self) -> ColumnReading:
        """Return what a later file needs to know to read this column in the same way."""
        return ColumnReading(
            decimal=self.decimal,
            missing=self.missing,
            trace=self.trace,
            lowest=np.nanmin(self.values),
            highest=np.nanmax(self.values),
        )


def read_values(
    table: Table, names: list[str], options: ReadOptions, earlier: Reading
) -> dict[str, NumericColumn]:
    """Parse the columns in `names`, and return those that hold numbers.

    A column's decimal separator is the first of these that is known: the user's option, the one
    that its cells prove, the one that the other columns agree on, the one that it had in the
    `earlier` file, and the likelier one.
    """
    columns: dict[str, NumericColumn] = {}
    text_columns: dict[str, _TextColumn] = {}  # those that must be parsed cell by cell
    for name in names:
        values = _parse_plain_numbers(table, name)
        if values is not None:
            has_fractions = (np.nan_to_num(values, posinf=0, neginf=0) % 1).any()
            columns[name] = NumericColumn(values, decimal="." if has_fractions else None)
            continue
        text_column = _TextColumn(table.text(name), options)
        if text_column.is_numeric:
            text_columns[name] = text_column

    proven = {text_column.proven_separator() for text_column in text_columns.values()} - {None}
    earlier_separators = _earlier_separators(table, names, earlier)
    # A plain 1.234 may be over a thousand where other columns have decimal commas.
    may_have_decimal_commas = (
        "," in proven
        or "," in earlier_separators.values()
        or options.decimal == ","
        or table.delimiter == ";"
    )
    for name, column in columns.items():
        if not column.decimal:
            continue
        if may_have_decimal_commas and pd.api.types.is_string_dtype(table.cells[name]):
            text_columns[name] = _TextColumn(table.text(name), options)
        if name not in text_columns or text_columns[name].proven_separator() == ".":
            proven.add(".")
    file_separator = proven.pop() if len(proven) == 1 else None

    for name, text_column in text_columns.items():
        separator = (
            options.decimal
            or text_column.proven_separator()
            or file_separator
            or earlier_separators.get(name)
            or text_column.likely_separator(table.delimiter, name)
        )
        columns[name] = text_column.parse(separator, table.lines, name)
    return {name: columns[name] for name in names if name in columns}


def _earlier_separators(
    table: Table, names: list[str], earlier: Reading
) -> dict[str, Separator | None]:
    """Return each column's decimal separator in the earlier file, if that had this delimiter."""
    if earlier.delimiter != table.delimiter:
        return {}
    return {name: column.decimal for name in names if (column := earlier.column(name))}


def _parse_plain_numbers(table: Table, name: str) -> np.ndarray | None:
    """Parse a column quickly, or return None if it has anything but plain numbers and blanks."""
    column = table.cells[name]
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    with contextlib.suppress(pa.ArrowInvalid):
        texts = pa.array(table.text(name))
        numbers = pc.if_else(pc.equal(texts, ""), None, texts).cast(pa.float64())
        return np.array(numbers.to_numpy(zero_copy_only=False))
    return None


class _CellKind(enum.Enum):
    """What a cell turned out to hold. Each value is the text of the note that counts such cells."""

    PLAIN = "plain"
    TRACE = "traces read as 0"
    MISSING = "missing marks"
    WORD = "words read as missing"
    FLAGGED = "numbers with a flag"
    UNREADABLE = "unreadable"


_NOTED_KINDS = (_CellKind.TRACE, _CellKind.MISSING, _CellKind.WORD, _CellKind.FLAGGED)


class _TextColumn:
    """A column with cells such as '1,5', 'T' or '12 e'. Each distinct text is parsed only once."""

    def __init__(self, texts: pd.Series, options: ReadOptions) -> None:
        self._text_of_row, distinct = pd.factorize(texts)  # each row's position in `_texts`
        self._row_counts = np.bincount(self._text_of_row, minlength=len(distinct))
        self._texts = [cells.normalise(text) for text in distinct]
        self._missing_words = {word.casefold() for word in options.missing}
        self._trace_words = cells.TRACE_WORDS | {word.casefold() for word in options.trace}
        self._numbers = [cells.split_number(text) for text in self._texts]
        # The digits and separators of each number, without its sign, spaces and exponent.
        self._digits = [
            re.sub(r"[ ']|[eE].*|^[-+]", "", number["digits"]) for number in self._numbers if number
        ]

    @property
    def is_numeric(self) -> bool:
        """Whether the column has numbers, in at least as many rows as it has unknown words."""
        known_words = self._missing_words | self._trace_words
        is_number = np.array([bool(number) for number in self._numbers])
        is_known = np.array(
            [cells.is_blank(text) or text.casefold() in known_words for text in self._texts]
        )
        if not is_number.any():
            return False
        unknown_rows = self._row_counts[~is_known & ~is_number].sum()
        return bool(self._row_counts[is_number].sum() >= unknown_rows)

    def proven_separator(self) -> Separator | None:
        """Return the decimal separator that most texts prove. 0,5 proves one, and 1,234 none."""
        proofs: Counter[Separator] = Counter()
        for digits in self._digits:
            fits_point = _is_well_formed(digits, ".")
            if fits_point != _is_well_formed(digits, ","):
                proofs["." if fits_point else ","] += 1
        return proofs.most_common(1)[0][0] if proofs else None

    def likely_separator(self, delimiter: str | None, name: str) -> Separator:
        """Guess the decimal separator, where every separator is followed by three digits.

        `delimiter` is the file's, and `name` is for the error that is raised if neither is likely.
        """
        separated = [digits for digits in self._digits if not digits.isdecimal()]
        if not separated:
            return "."
        example = separated[0]
        has_whole_numbers = len(separated) < len(self._digits)
        if "." in example and not (has_whole_numbers and delimiter == ";"):
            return "."
        # Decimals with their zeros trimmed would sometimes have one or two digits.
        has_many = len(separated) >= _MIN_NUMBERS_SHOWING_THOUSANDS
        if has_whole_numbers and (has_many or delimiter == ","):
            return "." if "," in example else ","
        raise InputError(
            f"column '{name}': {example} may be a little over {example[:-4]}, or a thousand "
            f"times that. Say which with {remedy('decimal', 'comma')} or point."
        )

    def parse(self, decimal: Separator, lines: np.ndarray, name: str) -> NumericColumn:
        """Return the column's numbers. `lines` and `name` are for the message on a bad cell."""
        values = np.full(len(self._texts), np.nan)
        positions_by_kind: dict[_CellKind, list[int]] = {}
        for position, (text, number) in enumerate(zip(self._texts, self._numbers, strict=True)):
            values[position], kind = self._parse_cell(text, number, decimal)
            positions_by_kind.setdefault(kind, []).append(position)

        has_separators = not all(digits.isdecimal() for digits in self._digits)
        column = NumericColumn(
            values[self._text_of_row],
            notes=self._notes(decimal, positions_by_kind),
            decimal=decimal if has_separators else None,
        )
        if unreadable := positions_by_kind.get(_CellKind.UNREADABLE):
            line = lines[np.argmax(self._text_of_row == unreadable[0])]
            text = self._texts[unreadable[0]][:40]
            column.problem = (
                f"line {line}: '{text}' in column '{name}' is not a number. Mend it, or give "
                f"{remedy('missing', '[MARK]')} or {remedy('decimal', 'comma')}."
            )
        return column

    def _parse_cell(
        self, text: str, number: re.Match[str] | None, decimal: Separator
    ) -> tuple[float, _CellKind]:
        if text.casefold() in self._missing_words:
            return np.nan, _CellKind.MISSING
        if text.casefold() in self._trace_words or (number and number["below"]):
            return 0.0, _CellKind.TRACE
        if number:
            digits = re.sub(r"[ ']", "", number["digits"])
            if not _is_well_formed(re.sub(r"[eE].*|^[-+]", "", digits), decimal):
                return np.nan, _CellKind.UNREADABLE
            value = float(digits.replace(_OTHER_SEPARATOR[decimal], "").replace(decimal, "."))
            return value, _CellKind.FLAGGED if number["flag"] else _CellKind.PLAIN
        if cells.is_blank(text):
            return np.nan, _CellKind.MISSING if text else _CellKind.PLAIN
        # A spreadsheet's error, such as #DIV/0!, is a word although it has a digit.
        if re.search(r"\d", text) and not text.startswith("#"):
            return np.nan, _CellKind.UNREADABLE
        return np.nan, _CellKind.WORD

    def _notes(
        self, decimal: Separator, positions_by_kind: dict[_CellKind, list[int]]
    ) -> list[str]:
        """Return the notes on the separators, and on the cells that were not plain numbers."""
        notes = []
        if decimal == "," and any("," in digits for digits in self._digits):
            notes.append("decimal comma")
        thousands = _OTHER_SEPARATOR[decimal]
        has_thousands = any(thousands in digits for digits in self._digits)
        if has_thousands and _CellKind.UNREADABLE not in positions_by_kind:
            notes.append(f"'{thousands}' separates thousands")
        for kind in _NOTED_KINDS:
            if positions := positions_by_kind.get(kind):
                examples = join_names(self._texts[position] for position in positions[:3])
                notes.append(f"{self._row_counts[positions].sum():,} {kind.value} ({examples})")
        return notes


def _is_well_formed(digits: str, decimal: Separator) -> bool:
    """Return whether this is a number with that decimal separator, and the other for thousands."""
    thousands = re.escape(_OTHER_SEPARATOR[decimal])
    grouped = rf"[1-9]\d{{0,2}}({thousands}\d{{2,3}})*{thousands}\d{{3}}"
    return bool(re.fullmatch(rf"(\d*|{grouped})({re.escape(decimal)}\d*)?", digits))
