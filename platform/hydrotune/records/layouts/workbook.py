"""Reads Excel and OpenDocument workbooks.

Each sheet's cells are turned into text, and its table is then found as in a text file.
"""

import datetime
import fnmatch
import io
import re
import zipfile
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook

from hydrotune.errors import InputError, join_names
from hydrotune.records import limits
from hydrotune.records.layouts import headers, yearbook
from hydrotune.records.layouts.headers import Row
from hydrotune.records.layouts.row_table import table_of_rows
from hydrotune.records.options import ReadOptions, remedy
from hydrotune.records.tables.table import Table, find_column

_ZIP_SIGNATURE = b"PK\x03\x04"  # .xlsx and .ods
_OLE_SIGNATURE = b"\xd0\xcf\x11\xe0"  # .xls
_YEARBOOK_SEARCH_ROWS = 120
# Matches the extent that an .xlsx sheet declares, as in <dimension ref="A1:F3650".
_LAST_CELL = re.compile(rb'<dimension ref="\w+:(?P<column>[A-Z]{1,3})(?P<row>\d{1,8})"')


def recognises(content: bytes) -> bool:
    """Return whether the file begins with the signature of a workbook."""
    return content.startswith((_ZIP_SIGNATURE, _OLE_SIGNATURE))


def read(content: bytes, options: ReadOptions) -> Table:
    """Return the table in the sheet that is asked for, or else in the only sheet with a record.

    A sheet with at most a twentieth of the rows of the longest one does not count as a record.
    """
    _refuse_huge_sheets(content)
    tables = _tables_by_sheet(content, options)
    if not tables:
        raise headers.no_table_error()
    longest = max(tables, key=lambda name: len(tables[name].cells))
    table = tables[longest]
    other_lengths = [len(other.cells) for name, other in tables.items() if name != longest]
    if max(other_lengths, default=0) > len(table.cells) / 20:
        raise InputError(
            f"several sheets hold a record: {join_names(tables)}. Choose with "
            f"{remedy('sheet', 'NAME')}."
        )
    table.notes.insert(0, f"sheet {longest}")
    return table


def _tables_by_sheet(content: bytes, options: ReadOptions) -> dict[str, Table]:
    """Return the table of each sheet that has one, or only of the sheet that is asked for."""
    tables = {}
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names
        if options.sheet:
            names = [find_column(options.sheet, names, "sheet")]
        for name in names:
            sheet = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            rows = [list(map(_cell_text, row)) for row in sheet]
            if not options.time:
                rows = _with_yearbook_years(rows)
            outline = headers.find_outline(rows[: limits.MAX_PREAMBLE_LINES], options)
            if outline:
                body = enumerate(rows[outline.start :], outline.start + 1)
                tables[name] = table_of_rows(rows, outline, body)
    except CalamineError as error:
        raise InputError(
            f"the workbook cannot be opened ({error}). Save it again, or as CSV."
        ) from None
    return tables


def _with_yearbook_years(rows: list[Row]) -> list[Row]:
    """Put the year before each data row of a yearbook, and make its other rows comments.

    A yearbook has a page for each year, with the year only in the page's title. The rows of any
    other sheet are returned as they are.
    """
    page = yearbook.find_first_page(rows[:_YEARBOOK_SEARCH_ROWS])
    if page is None:
        return rows
    years = page.years(rows)
    dated = [[years.get(index, "#"), *row] for index, row in enumerate(rows)]
    dated[page.header_index] = page.header
    return dated


def _refuse_huge_sheets(content: bytes) -> None:
    """Raise an InputError if a sheet declares more cells than the limit.

    A sheet is loaded as a full grid, so one stray cell in a far corner would fill the memory.
    """
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for name in fnmatch.filter(archive.namelist(), "xl/worksheets/*.xml"):
            with archive.open(name) as sheet:
                match = _LAST_CELL.search(sheet.read(4096))
            if not match:
                continue
            column, row = match["column"].decode(), match["row"].decode()
            if _column_number(column) * int(row) > limits.MAX_CELLS:
                raise InputError(
                    f"a sheet reaches to cell {column}{row}, over the limit of "
                    f"{limits.MAX_CELLS:,} cells. Delete the stray cells, or save it as CSV."
                )


def _column_number(letters: str) -> int:
    """Return 1 for a spreadsheet's column A, 26 for Z and 27 for AA."""
    number = 0
    for letter in letters:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


def _cell_text(cell: Any) -> str:
    """Return a cell as a text file would have it."""
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        decimals = text.partition(".")[2]
        if len(decimals) == 3 and "e" not in text:
            return f"{text}0"  # so that the point of 1.234 is not taken to separate thousands
        return text
    if isinstance(cell, datetime.datetime):
        # A time is stored as a fraction of a day, and so is a little off. Round it to the second.
        return (cell + datetime.timedelta(milliseconds=500)).isoformat(timespec="seconds")
    if isinstance(cell, datetime.timedelta):
        hours, minutes = divmod(round(cell.total_seconds() / 60), 60)
        return f"{hours}:{minutes:02}"
    return str(cell)
