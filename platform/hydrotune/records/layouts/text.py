"""Reads delimited text, such as CSV. This is the layout of any file that no other one recognises.

The first lines are split with each possible delimiter, to find the best one and the header. Arrow
then reads the rest if all rows are equally wide, and Python's slower `csv` module if they are not.
"""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from hydrotune.errors import InputError
from hydrotune.records import limits
from hydrotune.records.layouts import headers, yearbook
from hydrotune.records.layouts.headers import Outline, Row
from hydrotune.records.layouts.row_table import describe_outline, table_of_rows
from hydrotune.records.layouts.whitespace import split_aligned, split_header, split_words
from hydrotune.records.options import ReadOptions, remedy
from hydrotune.records.reading_warning import ReadingWarning
from hydrotune.records.tables import cells
from hydrotune.records.tables.table import Table

_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
"""The delimiters that are tried, with their names for the user. The earlier one wins a tie."""
_FIRST_LOOK_LINES = 120
"""The number of lines in which the table is looked for, before the search goes further down."""
_SCORED_ROWS = 30
"""The number of data rows on which the delimiters are compared."""
_MAX_LINE_CHARS = 1_000_000
_ROWS_THAT_SHOW_DECIMALS = 40
_PLAIN_NUMBER = re.compile(r"-?\d+([.,]\d*)?")  # "12", "-1,5" or "3."
_BEFORE_DECIMALS = re.compile(r"^-?\d+[.,]?")  # the "-12." of "-12.50"


@dataclass(frozen=True)
class _Top:
    """The first lines of a file, split with one delimiter."""

    delimiter: str
    lines: list[str]
    rows: list[Row]
    """The cells of each of the lines."""
    outline: Outline
    """Where the header and the data lie in the rows."""


def read_text(text: str, options: ReadOptions) -> Table:
    """Return the table in the decoded text of a file."""
    if not options.time:
        text = _with_yearbook_years(text, options)
    top = _split_top(text, options)
    delimiter, rows, outline = top.delimiter, top.rows, top.outline
    body_offset = sum(len(line) + 1 for line in top.lines[: outline.start])
    body = text[body_offset:]
    if delimiter == " ":
        # Now that the width is known, names with spaces in them can be kept whole.
        for index in range(outline.start):
            rows[index] = split_header(top.lines[index], rows[outline.start], outline.width)
        outline = headers.find_outline(rows, options) or outline
        table = table_of_rows(rows, outline, split_aligned(body.split("\n"), outline))
    elif even_table := _read_even_rows(body, delimiter, rows, outline):
        table = even_table
    else:
        table = table_of_rows(rows, outline, _split_rows(body, delimiter, outline.start))

    notes = [f"separated by {_DELIMITERS.get(delimiter, repr(delimiter))}", *table.notes]
    if number := _truncated_last_number(body, table):
        notes.append(
            ReadingWarning(
                f"line {table.lines[-1]}: the file stops at '{number}', which may be a number that "
                "is cut short. Download it again. If the number is whole, end its line"
            )
        )
    preamble = tuple(top.lines[: outline.start])
    return replace(table, delimiter=delimiter, notes=notes, preamble=preamble)


def _truncated_last_number(body: str, table: Table) -> str | None:
    """Return the number in which the file stops, if it has fewer decimals than all those above."""
    stops_in_number = re.match(r"[\d.,]", body[-1:])
    if len(table.cells) <= _ROWS_THAT_SHOW_DECIMALS or not stops_in_number:
        return None
    tail = Table(table.cells.tail(_ROWS_THAT_SHOW_DECIMALS + 1), table.lines)
    filled_columns = [texts for texts in map(tail.text, tail.cells) if texts.iloc[-1]]
    if not filled_columns:
        return None
    numbers = list(filled_columns[-1])
    if not body.endswith(numbers[-1]) or not all(map(_PLAIN_NUMBER.fullmatch, numbers)):
        return None
    *decimals_above, last_decimals = (len(_BEFORE_DECIMALS.sub("", text)) for text in numbers)
    if len(set(decimals_above)) == 1 and last_decimals < decimals_above[0]:
        return numbers[-1]
    return None


def _delimiters_to_try(options: ReadOptions) -> list[str]:
    return [options.delimiter] if options.delimiter else list(_DELIMITERS)


def _with_yearbook_years(text: str, options: ReadOptions) -> str:
    """Put the year before each data line of a yearbook, and make its other lines comments.

    A yearbook has a page for each year, with the year only in the page's title. Any other text is
    returned as it is.
    """
    first_lines = text[: 2**16].split("\n")[:_FIRST_LOOK_LINES]
    for delimiter in _delimiters_to_try(options):
        page = yearbook.find_first_page([_split_line(line, delimiter) for line in first_lines])
        if page is None:
            continue
        lines = text.split("\n")
        years = page.years([_split_line(line, delimiter) for line in lines])
        dated = [
            f"{years[index]}{delimiter}{line}" if index in years else f"# {line}"
            for index, line in enumerate(lines)
        ]
        dated[page.header_index] = delimiter.join(page.header)
        return "\n".join(dated)
    return text


def _split_top(text: str, options: ReadOptions) -> _Top:
    """Split the first lines with the delimiter that scores best, and find the table in them."""
    for line_count in (_FIRST_LOOK_LINES, limits.MAX_PREAMBLE_LINES + _FIRST_LOOK_LINES):
        first_lines = itertools.islice(io.StringIO(text[: 2**23]), line_count)
        lines = [line.removesuffix("\n") for line in first_lines]
        if max(map(len, lines), default=0) > _MAX_LINE_CHARS:
            break
        is_whole_file = len(lines) < line_count
        candidates = []
        for delimiter in _delimiters_to_try(options):
            if not any(delimiter in line or (delimiter == " " and "\t" in line) for line in lines):
                continue
            rows = [_split_line(line, delimiter) for line in lines]
            outline = headers.find_outline(rows, options)
            if outline and (is_whole_file or outline.start + _SCORED_ROWS < line_count):
                candidates.append(_Top(delimiter, lines, rows, outline))
        if candidates:
            return max(candidates, key=_delimiter_score)
    raise headers.no_table_error()


def _delimiter_score(top: _Top) -> int:
    """Count the digits in those cells of the first data rows that are a number, date or time."""
    digits = 0
    for row in top.rows[top.outline.start : top.outline.start + _SCORED_ROWS]:
        if len(row) < 2:
            continue
        for cell in row[:60]:
            is_number = cells.split_number(cells.normalise(cell))
            if is_number or cells.is_stamp(cell) or cells.is_clock(cell):
                digits += sum(map(str.isdigit, cell))
    return digits


def _split_line(line: str, delimiter: str) -> Row:
    if delimiter == " ":
        return split_words(line)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _read_even_rows(body: str, delimiter: str, rows: list[Row], outline: Outline) -> Table | None:
    """Read the data quickly with Arrow. Return None unless each line is one row of full width."""
    if outline.header is not None and headers.filled_width(rows[outline.header]) < outline.width:
        return None
    placeholders = [str(column) for column in range(outline.width)]
    content = body.rstrip("\n").encode()
    try:
        arrow_table = arrow_csv.read_csv(
            pa.py_buffer(content),
            arrow_csv.ReadOptions(column_names=placeholders, use_threads=False),
            arrow_csv.ParseOptions(delimiter=delimiter),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(placeholders, pa.large_string())),
        )
    except (pa.ArrowInvalid, ValueError):
        return None
    if arrow_table.num_rows != content.count(b"\n") + 1:
        return None  # the rows' line numbers would be wrong
    if f'{delimiter} "' in body[:10_000]:
        return None  # Arrow does not see a quote that follows a space
    names = headers.column_names(rows, outline, outline.width)
    frame = arrow_table.rename_columns(names).to_pandas()
    return Table(
        frame,
        lines=outline.start + 1 + np.arange(len(frame)),
        has_header=outline.header is not None,
        delimiter=delimiter,
        notes=[describe_outline(outline)],
        units=headers.column_units(rows, outline, list(frame)),
    )


def _split_rows(body: str, delimiter: str, lines_above: int) -> Iterator[tuple[int, Row]]:
    """Yield the line number and the cells of each row. A quoted cell may span several lines."""
    # Comments are blanked, so that an unclosed quote in one cannot swallow the rows after it.
    lines = ("\n" if line.startswith("#") else line for line in io.StringIO(body))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    # Matches a row of data inside a cell, as in "wet\n1999-03-13,0".
    swallowed_row = re.compile(rf"\n.*\d.*{re.escape(delimiter)}")
    first_line = lines_above + 1
    try:
        for row in reader:
            last_line = lines_above + reader.line_num
            if last_line > first_line and swallowed_row.search("".join(row)):
                raise csv.Error
            yield first_line, row
            first_line = last_line + 1
    except csv.Error:
        raise InputError(
            f"line {first_line}: a quote is opened and not closed. Mend it, or check "
            f"{remedy('delimiter', '...')}."
        ) from None
