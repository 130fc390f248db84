"""Builds a table from rows of any length, such as a workbook or an uneven text file has."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from hydrotune.errors import InputError
from hydrotune.records.layouts import headers
from hydrotune.records.layouts.headers import Outline, Row
from hydrotune.records.tables import cells
from hydrotune.records.tables.table import Table


def table_of_rows(top: list[Row], outline: Outline, body: Iterable[tuple[int, Row]]) -> Table:
    """Return the table, without blank rows and comments, and with short rows padded.

    Args:
        top: The first rows of the file, the header included.
        outline: Where the header and the data lie.
        body: The line number and the cells of each row, from the first data row on.
    """
    width = _table_width(top, outline)
    lines, rows = [], []
    for line, row in body:
        if not any(row) or headers.is_comment(row):
            continue
        if len(row) != width:
            has_extra_numbers = any(map(cells.is_number, row[width:]))
            if has_extra_numbers and row[outline.time_column].strip()[:1].isdigit():
                raise InputError(
                    f"line {line} has {headers.filled_width(row)} cells, and the table has {width} "
                    "columns. Name every column, and put quotes round any number with a comma in "
                    "it."
                )
            row = headers.padded(row, width)
        lines.append(line)
        rows.append(row)
    frame = pd.DataFrame(rows, columns=headers.column_names(top, outline, width), dtype="str")
    return Table(
        frame,
        np.array(lines),
        has_header=outline.header is not None,
        notes=[describe_outline(outline)],
        units=headers.column_units(top, outline, list(frame)),
        preamble=tuple(" ".join(row) for row in top[: outline.start]),
    )


def describe_outline(outline: Outline) -> str:
    """Return a note for the user, such as 'header on line 3, data from line 5'."""
    header = "no header" if outline.header is None else f"header on line {outline.header + 1}"
    return f"{header}, data from line {outline.start + 1}"


def _table_width(top: list[Row], outline: Outline) -> int:
    """Return the number of columns to keep.

    The table reaches to the time column, to the last column with a name, and as far as both the
    header and the usual data row have cells.
    """
    if outline.header is None:
        return outline.width
    header_width = len(top[outline.header])
    names = headers.column_names(top, outline, max(outline.width, header_width))
    named = [number for number, name in enumerate(names, 1) if name != f"column {number}"]
    return max(outline.time_column + 1, *named, min(outline.width, header_width))
