"""Excel and OpenDocument workbooks."""

import datetime
import fnmatch
import functools
import io
import re
import zipfile
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook

from hydrotune.errors import InputError, join_names
from hydrotune.records import limits
from hydrotune.records.layouts import headers, yearbook
from hydrotune.records.layouts.row_table import table_of_rows
from hydrotune.records.options import ReadOptions, remedy
from hydrotune.records.tables.table import Table, find_column

_FIRST_LOOK = 120


def recognises(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read(content: bytes, options: ReadOptions) -> Table:
    """The sheet that is asked for, or else the only one that holds a record."""
    _refuse_sprawl(content)
    tables = {}
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names
        for name in [find_column(options.sheet, names, "sheet")] if options.sheet else names:
            sheet = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            rows = [list(map(_text, row)) for row in sheet]
            if not options.time and (page := yearbook.first_page(rows[:_FIRST_LOOK])):
                years = page.years(rows)
                rows = [[years.get(index, "#"), *row] for index, row in enumerate(rows)]
                rows[page.line] = page.header
            if found := headers.outline(rows[: limits.MOST_PREAMBLE_LINES], options):
                tables[name] = table_of_rows(
                    rows, found, enumerate(rows[found.start :], found.start + 1)
                )
    except CalamineError as error:
        raise InputError(
            f"the workbook cannot be opened ({error}). Save it again, or as CSV."
        ) from None
    if not tables:
        raise headers.no_table()
    (name, table), *others = sorted(tables.items(), key=lambda item: -len(item[1].cells))
    if others and len(others[0][1].cells) > len(table.cells) / 20:
        raise InputError(
            f"several sheets hold a record: {join_names(tables)}. Choose with "
            f"{remedy('sheet', 'NAME')}."
        )
    table.notes.insert(0, f"sheet {name}")
    return table


def _refuse_sprawl(content: bytes) -> None:
    """A sheet is loaded as a full grid, so one stray cell in a far corner would fill the memory."""
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for name in fnmatch.filter(archive.namelist(), "xl/worksheets/*.xml"):
            with archive.open(name) as sheet:
                found = re.search(rb'<dimension ref="\w+:([A-Z]{1,3})(\d{1,8})"', sheet.read(4096))
            columns = functools.reduce(lambda n, c: 26 * n + c - 64, found[1], 0) if found else 0
            if found and columns * int(found[2]) > limits.MOST_CELLS:
                raise InputError(
                    f"a sheet reaches to cell {(found[1] + found[2]).decode()}, over the limit of "
                    f"{limits.MOST_CELLS:,} cells. Delete the stray cells, or save it as CSV."
                )


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        # A fourth decimal keeps 1.234 from being taken for a thousand and more.
        return f"{text}0" if len(text.partition(".")[2]) == 3 and "e" not in text else text
    if isinstance(cell, datetime.datetime):  # stored as a fraction of a day, so a little off
        return (cell + datetime.timedelta(milliseconds=500)).isoformat(timespec="seconds")
    if isinstance(cell, datetime.timedelta):
        return "{}:{:02}".format(*divmod(round(cell.total_seconds() / 60), 60))
    return str(cell)
