"""From rows of any length, as a workbook or an uneven text file gives them, to a table."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from hydrotune.errors import InputError
from hydrotune.records.layouts import headers
from hydrotune.records.layouts.headers import Outline, Row
from hydrotune.records.tables import cells
from hydrotune.records.tables.table import Table


def table_of_rows(top: list[Row], found: Outline, body: Iterable[tuple[int, Row]]) -> Table:
    """`top` holds the first rows, header included, and `body` each data row with its line."""
    width = found.width
    if found.header is not None:
        names = headers.column_names(top, found, max(width, len(top[found.header])))
        unnamed = [f"column {i + 1}" == name for i, name in enumerate(names)]
        width = max(
            found.time_column + 1,
            len(names) - unnamed[::-1].index(False) if not all(unnamed) else 0,
        )
        width = max(width, min(found.width, len(top[found.header])))
    lines, rows = [], []
    for line, row in body:
        if not any(row) or headers.is_comment(row):
            continue
        if len(row) != width:
            if (
                any(map(cells.is_number, row[width:]))
                and row[found.time_column].strip()[:1].isdigit()
            ):
                raise InputError(
                    f"line {line} has {headers.filled(row)} cells, and the table has {width} "
                    "columns. "
                    "Name every column, and put quotes round any number with a comma in it."
                )
            row = (row + [""] * width)[:width]
        lines.append(line)
        rows.append(row)
    frame = pd.DataFrame(rows, columns=headers.column_names(top, found, width), dtype="str")
    return Table(
        frame,
        np.array(lines),
        found.header is not None,
        notes=describe(found),
        units=headers.units(top, found, list(frame)),
        preamble=tuple(" ".join(row) for row in top[: found.start]),
    )


def describe(found: Outline) -> list[str]:
    header = "no header" if found.header is None else f"header on line {found.header + 1}"
    return [f"{header}, data from line {found.start + 1}"]
