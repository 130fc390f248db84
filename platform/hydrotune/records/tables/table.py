"""A table of cells in named columns, which every kind of file is first read into."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from hydrotune.errors import InputError, unknown_name
from hydrotune.records.tables.timing import Timing


@dataclass(frozen=True, eq=False)
class Table:
    """The cells of a file, before they are parsed as times and numbers."""

    cells: pd.DataFrame
    """The cells: text from a text file or a workbook, and any type from Parquet or a DataFrame."""
    lines: np.ndarray
    """Each row's line number in its file, for messages."""
    has_header: bool = True
    """Whether the columns' names come from the file."""
    delimiter: str | None = None
    """The character between the cells of a text file."""
    notes: list[str] = field(default_factory=list)
    """Each guess that has been made about the file. Later stages append to this list."""
    units: dict[str, str] = field(default_factory=dict)
    """The units that the file gives apart from the names, by column."""
    labels: tuple[str, ...] = ()
    """The columns that are known to name a row's station or series, even if they hold numbers."""
    running_totals: tuple[str, ...] = ()
    """The columns that the file declares to be cumulative."""
    preamble: tuple[str, ...] = ()
    """The lines above the data, which may declare a code for missing values, or a time zone."""
    timing: Timing = field(default_factory=Timing)
    """What the file says about its time zone, and about the interval that each value covers."""

    def rows(self, kept: np.ndarray) -> Self:
        """Return the table with only the rows of a boolean mask. The two share their `notes`."""
        if kept.all():
            return self
        return replace(self, cells=self.cells[kept].reset_index(drop=True), lines=self.lines[kept])

    def text(self, name: str) -> pd.Series:
        """Return a column as stripped text, with '' where it is empty, and '7' for a whole 7.0."""
        column = self.cells[name]
        if pd.api.types.is_float_dtype(column) and (column.dropna() % 1 == 0).all():
            column = column.astype("Int64")
        return column.astype("str").fillna("").str.strip()

    def named(self, wanted: str) -> str:
        """Return the exact name of the column that `wanted` means, ignoring case and spacing."""
        return find_column(wanted, list(self.cells.columns))

    def holds_data(self, names: Iterable[str]) -> np.ndarray:
        """Return a mask of the rows in which two or more of these columns begin with a number."""
        counts = np.zeros(len(self.cells), dtype=int)
        for name in names:
            counts += self.text(name).str.match(r"-?\d").to_numpy(int)
        return counts > 1


def find_column(wanted: str, names: list[str], kind: str = "column") -> str:
    """Return the one of `names` that `wanted` means, ignoring case and spacing if need be.

    `kind` is what the error calls such a name, if there is none or more than one.
    """
    matches = [name for name in names if name == wanted]
    if not matches:
        matches = [name for name in names if fold_name(name) == fold_name(wanted)]
    if len(matches) != 1:
        raise InputError(unknown_name(kind, wanted, names))
    return matches[0]


def fold_name(text: str) -> str:
    """Return a name in the form in which names are compared: 'Rain_MM ' becomes 'rain mm'."""
    return " ".join(text.replace("_", " ").split()).casefold()


def unique_names(names: list[str]) -> list[str]:
    """Return a different name for each column: 'column 3' for none, and 'rain (2)' for a repeat."""
    unique: dict[str, None] = {}  # used as an ordered set
    counts: dict[str, int] = {}
    for position, written in enumerate(names, 1):
        name = " ".join(written.split()) or f"column {position}"
        candidate = name
        while candidate in unique:
            counts[name] = counts.get(name, 1) + 1
            candidate = f"{name} ({counts[name]})"
        unique[candidate] = None
    return list(unique)
