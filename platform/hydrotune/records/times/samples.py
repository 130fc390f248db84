"""Tells what a column holds from its first rows, which is much quicker than reading all of it."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from hydrotune.records.tables.table import Table

SAMPLE_ROWS = 200
MAX_COLUMNS_SEARCHED = 100
"""The number of columns, from the left, among which the time is looked for."""


def sample_cells(table: Table, name: str) -> list[str]:
    """Return the cells in a column's first rows, without the empty ones."""
    column = table.cells[name]
    if column.dtype == "str":  # for so few cells, this is much quicker than `Table.text`
        texts = (cell.strip() for cell in column.array[:SAMPLE_ROWS].tolist() if type(cell) is str)
        return list(filter(None, texts))
    top = Table(table.cells[[name]].head(SAMPLE_ROWS), table.lines)
    return [text for text in top.text(name) if text]


def share_of_cells(table: Table, name: str, test: Callable[[str], object]) -> float:
    """Return the share of a column's sample that passes the test, or 0 if the sample is empty."""
    sample = sample_cells(table, name)
    if not sample:
        return 0
    return sum(1 for text in sample if test(text)) / len(sample)


def holds_whole_numbers(table: Table, name: str, highest: int) -> bool:
    """Return whether nearly all of a column's sample are whole numbers from 0 to `highest`."""

    def is_in_range(text: str) -> bool:
        digits = text.removesuffix("UTC").strip()  # an hour may be written "0600 UTC"
        return digits.isdecimal() and len(digits) < 5 and int(digits) <= highest

    return share_of_cells(table, name, is_in_range) > 0.9


def to_numbers(texts: pd.Series) -> np.ndarray:
    """Return cells as floats, with NaN for those that are no number. A comma is a decimal point."""
    codes, distinct = pd.factorize(texts)
    numbers = pd.to_numeric(pd.Series(distinct.str.replace(",", ".")), errors="coerce")
    return numbers.to_numpy(dtype=float, na_value=np.nan)[codes]
