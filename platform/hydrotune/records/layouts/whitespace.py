"""Tables whose cells are set apart by spaces, where an empty cell leaves no trace but its place."""

import bisect
import re
from collections.abc import Iterator

import numpy as np

from hydrotune.errors import InputError
from hydrotune.records.layouts.headers import Outline, Row, is_comment
from hydrotune.records.tables import cells
from hydrotune.records.tables.vocabulary import names_time

# A date with its time of day is one cell, as is anything in quotes.
_WORD = re.compile(
    r'"[^"]*"'
    r"|(?:\d\d? [A-Z][a-z]{2,8}|[A-Z][a-z]{2,8} \d\d?,) \d{4}\b(?: \d{1,2}:\d\d\S*)?"
    r"|\S*\d[-/.]\S+ +\d{1,2}:\d\d\S*(?: [AP]M\b)?"
    r"|\S+"
)


def split_words(line: str) -> Row:
    return [word.strip('"') for word in _WORD.findall(line)]


def header_words(line: str, first_row: Row, width: int) -> Row:
    """A header's names may hold spaces: take the first way to split it that fits the data."""
    bare = line.lstrip("#% \t")
    words = split_words(bare)
    with_units = re.findall(r"\S+(?: [\[(][^\])]*[\])])?", bare)
    stamp = next((i for i, cell in enumerate(first_row) if " " in cell and ":" in cell), None)
    for names in (words, with_units, re.split(r"\s{2,}|\t", bare.strip())):
        if len(names) == width + 1 and stamp is not None and names_time(names[stamp + 1]):
            names = [*names[:stamp], " ".join(names[stamp : stamp + 2]), *names[stamp + 2 :]]
        if len(names) == width:
            return ["#" * (bare != line.lstrip()) + names[0], *names[1:]]
    return split_words(line)


def split_aligned(lines: list[str], found: Outline) -> Iterator[tuple[int, Row]]:
    rows = [split_words(line) for line in lines]
    data = [index for index, row in enumerate(rows) if _is_data(row, found.time_column)]
    # A word at the end of some rows, such as Provisional, is no value and moves none.
    needed = max((_count_to_last_value(rows[index]) for index in data), default=0)
    if short := [index for index in data if len(rows[index]) < needed]:
        edges = _column_edges([lines[index] for index in data])
        if len(edges) < needed:
            raise _uneven(found.start + short[0] + 1)
        for index in data:
            rows[index] = [""] * len(edges)
            for word in _WORD.finditer(lines[index].expandtabs()):
                column = bisect.bisect(edges, word.start()) - 1
                rows[index][column] = f"{rows[index][column]} {word[0]}".strip('" ')
    return enumerate(rows, found.start + 1)


def _is_data(row: Row, time_column: int) -> bool:
    time = row[time_column] if len(row) > time_column and not is_comment(row) else ""
    return time[:1].isdigit() or cells.is_stamp(time)


def _count_to_last_value(row: Row) -> int:
    return next((i + 1 for i in reversed(range(len(row))) if cells.split_number(row[i])), 0)


def _column_edges(lines: list[str]) -> list[int]:
    """Where each run of positions that some line fills begins."""
    used = np.zeros(max(len(line.expandtabs()) for line in lines) + 1, dtype=int)
    for line in lines:
        for word in _WORD.finditer(line.expandtabs()):
            used[word.start() : word.end()] = 1
    return list(np.flatnonzero(np.diff(used, prepend=0) == 1))


def _uneven(line: int) -> InputError:
    return InputError(
        f"line {line} has fewer cells than others, and the columns do not line up, so it is "
        "unclear "
        "which is missing. Write NA for it."
    )
