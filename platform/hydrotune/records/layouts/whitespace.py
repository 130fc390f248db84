"""Splits the lines of a table whose cells are separated by spaces.

An empty cell leaves no trace in such a line. If some rows are short, the position of each word in
its line therefore decides which column it belongs to.
"""

import bisect
import re
from collections.abc import Iterator

import numpy as np

from hydrotune.errors import InputError
from hydrotune.records.layouts.headers import Outline, Row, is_comment
from hydrotune.records.tables import cells
from hydrotune.records.tables.vocabulary import is_time_name

# Matches one cell. A date with its time of day is one cell, as is anything in quotes.
_WORD = re.compile(
    r'"[^"]*"'  # "Mill Creek", with its quotes
    # 12 March 1999 06:00, or March 12, 1999
    r"|(?:\d\d? [A-Z][a-z]{2,8}|[A-Z][a-z]{2,8} \d\d?,) \d{4}\b(?: \d{1,2}:\d\d\S*)?"
    r"|\S*\d[-/.]\S+ +\d{1,2}:\d\d\S*(?: [AP]M\b)?"  # 3/12/1999 6:00 PM
    r"|\S+"  # any other word
)
_WORD_WITH_UNIT = re.compile(r"\S+(?: [\[(][^\])]*[\])])?")  # "Rain (mm)", or only "Rain"
_WIDE_GAP = re.compile(r"\s{2,}|\t")  # the middle of "Daily rain   Mean flow"


def split_words(line: str) -> Row:
    """Return the cells of a line, without their quotes."""
    return [word.strip('"') for word in _WORD.findall(line)]


def split_header(line: str, first_row: Row, width: int) -> Row:
    """Split a line above the data into `width` names if possible, and else into words.

    Names may hold spaces, so three ways to split the line are tried. `first_row` is the first row
    of data.
    """
    bare = line.lstrip("#% \t")
    comment_sign = "#" if bare != line.lstrip() else ""
    stamp = next((i for i, cell in enumerate(first_row) if " " in cell and ":" in cell), None)
    for names in (split_words(bare), _WORD_WITH_UNIT.findall(bare), _WIDE_GAP.split(bare.strip())):
        if len(names) == width + 1 and stamp is not None and is_time_name(names[stamp + 1]):
            # Two names, such as "Date" and "Time", stand above the one cell of a time stamp.
            names = [*names[:stamp], " ".join(names[stamp : stamp + 2]), *names[stamp + 2 :]]
        if len(names) == width:
            return [comment_sign + names[0], *names[1:]]
    return split_words(line)


def split_aligned(lines: list[str], outline: Outline) -> Iterator[tuple[int, Row]]:
    """Return the line number and the cells of each of `lines`, which begin with the data."""
    rows = [split_words(line) for line in lines]
    data_rows = [index for index, row in enumerate(rows) if _is_data(row, outline.time_column)]
    # A word after the numbers of some rows, such as Provisional, does not make other rows short.
    width = max((_width_to_last_number(rows[index]) for index in data_rows), default=0)
    short_rows = [index for index in data_rows if len(rows[index]) < width]
    if short_rows:
        starts = _column_starts([lines[index] for index in data_rows])
        if len(starts) < width:
            raise InputError(
                f"line {outline.start + short_rows[0] + 1} has fewer cells than others, and the "
                "columns do not line up, so it is unclear which is missing. Write NA for it."
            )
        for index in data_rows:
            rows[index] = _split_by_position(lines[index], starts)
    return enumerate(rows, outline.start + 1)


def _split_by_position(line: str, column_starts: list[int]) -> Row:
    """Put each word of a line into the column in which it begins."""
    row = [""] * len(column_starts)
    for word in _WORD.finditer(line.expandtabs()):
        column = bisect.bisect(column_starts, word.start()) - 1
        row[column] = f"{row[column]} {word[0]}".strip('" ')
    return row


def _is_data(row: Row, time_column: int) -> bool:
    time = row[time_column] if len(row) > time_column and not is_comment(row) else ""
    return time[:1].isdigit() or cells.is_stamp(time)


def _width_to_last_number(row: Row) -> int:
    """Return the number of cells up to and including the last one that holds a number."""
    for index in reversed(range(len(row))):
        if cells.split_number(row[index]):
            return index + 1
    return 0


def _column_starts(lines: list[str]) -> list[int]:
    """Return where each column begins. Columns are divided by positions that no line fills."""
    used = np.zeros(max(len(line.expandtabs()) for line in lines) + 1, dtype=int)
    for line in lines:
        for word in _WORD.finditer(line.expandtabs()):
            used[word.start() : word.end()] = 1
    return list(np.flatnonzero(np.diff(used, prepend=0) == 1))
