"""Cells in named columns: what every kind of file is brought to before it is understood."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from hydrotune.errors import InputError, unknown_name
from hydrotune.records.tables.timing import Timing


@dataclass(frozen=True, eq=False)
class Table:
    cells: pd.DataFrame
    """Text from a text file or a workbook; any type from Parquet or a DataFrame."""
    lines: np.ndarray
    """Each row's number in its file, for messages."""
    has_header: bool = True
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)
    labels: tuple[str, ...] = ()
    """Columns that are known to name the series, whatever they hold."""
    running_totals: tuple[str, ...] = ()
    """Columns that the file declares to be cumulative."""
    preamble: tuple[str, ...] = ()
    """The lines above the data, which may declare its marks and its time zone."""
    timing: Timing = field(default_factory=Timing)

    def rows(self, kept: np.ndarray) -> Self:
        if kept.all():
            return self
        return replace(self, cells=self.cells[kept].reset_index(drop=True), lines=self.lines[kept])

    def text(self, name: str) -> pd.Series:
        column = self.cells[name]
        if pd.api.types.is_float_dtype(column) and (column.dropna() % 1 == 0).all():
            column = column.astype("Int64")
        return column.astype("str").fillna("").str.strip()

    def named(self, wanted: str) -> str:
        return find_column(wanted, list(self.cells.columns))


def find_column(wanted: str, names: list[str], kind: str = "column") -> str:
    """The column that `wanted` names, whatever its case and padding."""
    matches = [name for name in names if name == wanted] or [
        n for n in names if folded(n) == folded(wanted)
    ]
    if len(matches) != 1:
        raise InputError(unknown_name(kind, wanted, names))
    return matches[0]


def folded(text: str) -> str:
    return " ".join(text.replace("_", " ").split()).casefold()


def unique_names(names: list[str]) -> list[str]:
    """A column without a name gets its position, and a repeated name gets a count."""
    unique: dict[str, None] = {}
    counts: dict[str, int] = {}
    for position, name in enumerate(names, 1):
        name = candidate = " ".join(name.split()) or f"column {position}"
        while candidate in unique:
            counts[name] = counts.get(name, 1) + 1
            candidate = f"{name} ({counts[name]})"
        unique[candidate] = None
    return list(unique)
