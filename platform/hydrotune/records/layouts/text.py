"""The delimiter, and the cells."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from hydrotune.errors import InputError
from hydrotune.records import limits
from hydrotune.records.layouts import headers, yearbook
from hydrotune.records.layouts.headers import Outline, Row
from hydrotune.records.layouts.row_table import describe, table_of_rows
from hydrotune.records.layouts.whitespace import header_words, split_aligned, split_words
from hydrotune.records.options import ReadOptions, remedy
from hydrotune.records.reading_warning import ReadingWarning
from hydrotune.records.tables import cells
from hydrotune.records.tables.table import Table

_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_FIRST_LOOK, _LONGEST_LINE = 120, 1_000_000
_ROWS_THAT_SHOW_DECIMALS = 40


def read_text(text: str, options: ReadOptions) -> Table:
    text = _with_years(text, options)
    delimiter, lines, rows, found = _survey(text, options)
    offset = sum(len(line) + 1 for line in lines[: found.start])
    body = text[offset:]
    if delimiter == " ":
        for index in range(found.start):
            rows[index] = header_words(lines[index], rows[found.start], found.width)
        found = headers.outline(rows, options) or found
        table = table_of_rows(rows, found, split_aligned(body.split("\n"), found))
    else:
        table = _read_even(body, delimiter, rows, found) or table_of_rows(
            rows, found, _split_rows(body, delimiter, found.start)
        )
    note = f"separated by {_DELIMITERS.get(delimiter, repr(delimiter))}"
    notes = [note, *table.notes, *_cut_number(body, table)]
    preamble = tuple(lines[: found.start])
    return replace(table, delimiter=delimiter, notes=notes, preamble=preamble)


def _cut_number(body: str, table: Table) -> list[str]:
    """Warn if the file stops in a number that has fewer decimals than all those above it."""
    if len(table.cells) <= _ROWS_THAT_SHOW_DECIMALS or not re.match(r"[\d.,]", body[-1:]):
        return []
    end = Table(table.cells.tail(_ROWS_THAT_SHOW_DECIMALS + 1), table.lines)
    filled = [texts for texts in map(end.text, end.cells) if texts.iloc[-1]]
    if not filled or not body.endswith(filled[-1].iloc[-1]):
        return []
    *above, last = filled[-1]
    if not all(re.fullmatch(r"-?\d+([.,]\d*)?", text) for text in (*above, last)):
        return []
    *usual, own = (len(re.sub(r"^-?\d+[.,]?", "", text)) for text in (*above, last))
    if len(set(usual)) > 1 or own >= usual[0]:
        return []
    return [
        ReadingWarning(
            f"line {table.lines[-1]}: the file stops at '{last}', which may be a number that is "
            "cut short. Download it again. If the number is whole, end its line"
        )
    ]


def _with_years(text: str, options: ReadOptions) -> str:
    """A yearbook's lines, each begun with its year. Any other text stays as it is."""
    top = text[: 1 << 16].split("\n")[:_FIRST_LOOK]
    for delimiter in [options.delimiter] if options.delimiter else _DELIMITERS:
        page = yearbook.first_page([_split_line(line, delimiter) for line in top])
        if page is None or options.time:
            continue
        lines = text.split("\n")
        years = page.years([_split_line(line, delimiter) for line in lines])
        dated = [
            f"{years[index]}{delimiter}{line}" if index in years else f"# {line}"
            for index, line in enumerate(lines)
        ]
        dated[page.line] = delimiter.join(page.header)
        return "\n".join(dated)
    return text


def _survey(text: str, options: ReadOptions) -> tuple[str, list[str], list[Row], Outline]:
    """The delimiter under which most digits fall into whole dates and numbers."""
    for depth in (_FIRST_LOOK, limits.MOST_PREAMBLE_LINES + _FIRST_LOOK):
        lines = [
            line.removesuffix("\n")
            for line, _ in zip(io.StringIO(text[: 1 << 23]), range(depth), strict=False)
        ]
        if max(map(len, lines), default=0) > _LONGEST_LINE:
            break
        readings = []
        for delimiter in [options.delimiter] if options.delimiter else _DELIMITERS:
            if not any(delimiter in line or (delimiter == " " and "\t" in line) for line in lines):
                continue
            rows = [_split_line(line, delimiter) for line in lines]
            found = headers.outline(rows, options)
            if found and (len(lines) < depth or found.start < depth - 30):
                readings.append(
                    (_understood(rows[found.start : found.start + 30]), delimiter, rows, found)
                )
        if readings:
            _, delimiter, rows, found = max(readings, key=lambda reading: reading[0])
            return delimiter, lines, rows, found
    raise headers.no_table()


def _understood(rows: list[Row]) -> int:
    return sum(
        sum(map(str.isdigit, cell))
        for row in rows
        for cell in row[:60]
        if len(row) > 1
        and (cells.split_number(cells.normal(cell)) or cells.is_stamp(cell) or cells.is_clock(cell))
    )


def _split_line(line: str, delimiter: str) -> Row:
    if delimiter == " ":
        return split_words(line)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _read_even(body: str, delimiter: str, rows: list[Row], found: Outline) -> Table | None:
    """The quick way, where every line is one row as wide as the header."""
    if found.header is not None and headers.filled(rows[found.header]) < found.width:
        return None
    names, content = [str(i) for i in range(found.width)], body.rstrip("\n").encode()
    try:
        read = arrow_csv.read_csv(
            pa.py_buffer(content),
            arrow_csv.ReadOptions(column_names=names, use_threads=False),
            arrow_csv.ParseOptions(delimiter=delimiter),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except (pa.ArrowInvalid, ValueError):
        return None
    if read.num_rows != content.count(b"\n") + 1 or f'{delimiter} "' in body[:10_000]:
        return None
    frame = read.rename_columns(headers.column_names(rows, found, found.width)).to_pandas()
    lines = found.start + 1 + np.arange(len(frame))
    return Table(
        frame,
        lines,
        found.header is not None,
        delimiter,
        describe(found),
        headers.units(rows, found, list(frame)),
    )


def _split_rows(body: str, delimiter: str, start: int) -> Iterator[tuple[int, Row]]:
    # An unclosed quote in a comment must not swallow the rows after it.
    lines = ("\n" if line.startswith("#") else line for line in io.StringIO(body))
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), start + 1
    try:
        for row in reader:
            if reader.line_num + start > line and re.search(
                rf"\n.*\d.*{re.escape(delimiter)}", "".join(row)
            ):
                raise csv.Error
            yield line, row
            line = reader.line_num + start + 1
    except csv.Error:
        raise InputError(
            f"line {line}: a quote is opened and not closed. Mend it, or check "
            f"{remedy('delimiter', '...')}."
        ) from None
