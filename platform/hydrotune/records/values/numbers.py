"""From cells to numbers."""

import contextlib
import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hydrotune.errors import InputError, join_names
from hydrotune.records.options import ReadOptions, remedy
from hydrotune.records.reading import ColumnReading, Reading
from hydrotune.records.tables import cells
from hydrotune.records.tables.table import Table

_OTHER = {".": ",", ",": "."}
_ENOUGH_GROUPED = 10


@dataclass
class Column:
    values: np.ndarray
    notes: list[str] = field(default_factory=list)
    problem: str | None = None
    """Why the column cannot be trusted. It matters only if the column is used."""
    decimal: Any = None
    missing: list[float] = field(default_factory=list)
    trace: list[float] = field(default_factory=list)

    def reading(self) -> ColumnReading:
        return ColumnReading(
            decimal=self.decimal,
            missing=self.missing,
            trace=self.trace,
            lowest=np.nanmin(self.values),
            highest=np.nanmax(self.values),
        )


def read_values(
    table: Table, names: list[str], options: ReadOptions, earlier: Reading
) -> dict[str, Column]:
    """Those of the columns that hold numbers."""
    columns, worded = {}, {}
    for name in names:
        if (values := _plain_numbers(table, name)) is not None:
            fractional = (np.nan_to_num(values, posinf=0, neginf=0) % 1).any()
            columns[name] = Column(values, decimal="." if fractional else None)
        elif (distinct := _Distinct(table.text(name), options)).is_numeric:
            worded[name] = distinct
    votes = Counter(mark for distinct in worded.values() if (mark := distinct.decimal_mark()))
    # A plain 1.234 may be a thousand and more where other columns have decimal commas.
    alike = earlier.delimiter == table.delimiter
    settled = {name: c.decimal for name in names if alike and (c := earlier.column(name))}
    suspect = "," in {*votes, *settled.values()} or options.decimal == "," or table.delimiter == ";"
    for name, column in list(columns.items()):
        if suspect and column.decimal and pd.api.types.is_string_dtype(table.cells[name]):
            worded[name] = _Distinct(table.text(name), options)
        if column.decimal and (name not in worded or worded[name].decimal_mark() == "."):
            votes["."] += 1
    in_file = next(iter(votes)) if len(votes) == 1 else None
    for name, distinct in worded.items():
        mark = (
            options.decimal
            or distinct.decimal_mark()
            or in_file
            or settled.get(name)
            or distinct.likely_mark(table, name)
        )
        columns[name] = distinct.column(mark, table.lines, name)
    return {name: columns[name] for name in names if name in columns}


def _plain_numbers(table: Table, name: str) -> np.ndarray | None:
    """The quick way, for a column with nothing but plain numbers and blanks."""
    column = table.cells[name]
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    with contextlib.suppress(pa.ArrowInvalid):
        texts = pa.array(table.text(name))
        numbers = pc.if_else(pc.equal(texts, ""), None, texts).cast(pa.float64())
        return np.array(numbers.to_numpy(zero_copy_only=False))
    return None


class _Distinct:
    """A column's different cells, each looked at once."""

    def __init__(self, texts: pd.Series, options: ReadOptions) -> None:
        self._codes, distinct = pd.factorize(texts)
        self._counts = np.bincount(self._codes, minlength=len(distinct))
        self._texts = [cells.normal(text) for text in distinct]
        self._missing = {mark.casefold() for mark in options.missing}
        self._traces = cells.TRACE_WORDS | {mark.casefold() for mark in options.trace}
        self._numbers = [cells.split_number(text) for text in self._texts]
        self._digits = [re.sub(r"[ ']|[eE].*|^[-+]", "", n["digits"]) for n in self._numbers if n]

    @property
    def is_numeric(self) -> bool:
        numbers = np.array([bool(number) for number in self._numbers])
        words = np.array(
            [
                not (cells.is_blank(t) or t.casefold() in self._missing | self._traces)
                for t in self._texts
            ]
        )
        return bool(
            numbers.any() and self._counts[numbers].sum() >= self._counts[words & ~numbers].sum()
        )

    def decimal_mark(self) -> str | None:
        """The mark that most cells prove, as 0,5 and 1,234.5 do and 1,234 does not."""
        proofs = Counter(
            _OTHER[mark]
            for digits in self._digits
            for mark in ".,"
            if _reads(digits, _OTHER[mark]) and not _reads(digits, mark)
        )
        return proofs.most_common(1)[0][0] if proofs else None

    def likely_mark(self, table: Table, name: str) -> str:
        """For a column in which every mark is followed by exactly three digits."""
        marked = [digits for digits in self._digits if not digits.isdecimal()]
        whole = len(marked) < len(self._digits)
        if not marked or ("." in marked[0] and not (whole and table.delimiter == ";")):
            return "."
        # Decimals with their zeros trimmed would sometimes number one or two.
        if whole and (len(marked) >= _ENOUGH_GROUPED or table.delimiter == ","):
            return "." if "," in marked[0] else ","
        raise InputError(
            f"column '{name}': {marked[0]} may be a little over {marked[0][:-4]}, or a thousand "
            f"times that. Say which with {remedy('decimal', 'comma')} or point."
        )

    def column(self, mark: str, lines: np.ndarray, name: str) -> Column:
        values = np.full(len(self._texts), np.nan)
        seen: dict[str, list[int]] = {}
        for index, (text, number) in enumerate(zip(self._texts, self._numbers, strict=True)):
            values[index], kind = self._value(text, number, mark)
            seen.setdefault(kind, []).append(index)
        notes = ["decimal comma"] if mark == "," and any("," in d for d in self._digits) else []
        if any(_OTHER[mark] in digits for digits in self._digits) and "unreadable" not in seen:
            notes.append(f"'{_OTHER[mark]}' separates thousands")
        for kind in (
            "traces read as 0",
            "missing marks",
            "words read as missing",
            "numbers with a flag",
        ):
            if found := seen.get(kind):
                examples = join_names(self._texts[index] for index in found[:3])
                notes.append(f"{self._counts[found].sum():,} {kind} ({examples})")
        marked = not all(digits.isdecimal() for digits in self._digits)
        column = Column(values[self._codes], notes, decimal=mark if marked else None)
        if bad := seen.get("unreadable"):
            line, text = lines[np.argmax(self._codes == bad[0])], self._texts[bad[0]][:40]
            column.problem = (
                f"line {line}: '{text}' in column '{name}' is not a number. Mend it, or give "
                f"{remedy('missing', '[MARK]')} or {remedy('decimal', 'comma')}."
            )
        return column

    def _value(self, text: str, number: re.Match[str] | None, mark: str) -> tuple[float, str]:
        if text.casefold() in self._missing:
            return np.nan, "missing marks"
        if text.casefold() in self._traces or (number and number["below"]):
            return 0.0, "traces read as 0"
        if number:
            digits = re.sub(r"[ ']", "", number["digits"])
            if not _reads(re.sub(r"[eE].*|^[-+]", "", digits), mark):
                return np.nan, "unreadable"
            value = float(digits.replace(_OTHER[mark], "").replace(mark, "."))
            return value, "numbers with a flag" if number["flag"] else "plain"
        if cells.is_blank(text):
            return np.nan, "missing marks" if text else "plain"
        has_digits = re.search(r"\d", text) and not text.startswith("#")
        return np.nan, "unreadable" if has_digits else "words read as missing"


def _reads(digits: str, decimal: str) -> bool:
    """Whether this is a well-formed number with that decimal mark, and the other for thousands."""
    group, point = re.escape(_OTHER[decimal]), re.escape(decimal)
    return bool(
        re.fullmatch(rf"(\d*|[1-9]\d{{0,2}}({group}\d{{2,3}})*{group}\d{{3}})({point}\d*)?", digits)
    )
