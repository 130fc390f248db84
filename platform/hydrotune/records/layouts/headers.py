"""Where in a sheet of rows the data begins, and which row names its columns."""

import functools
import itertools
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from hydrotune.errors import InputError
from hydrotune.records import limits
from hydrotune.records.options import ReadOptions, remedy
from hydrotune.records.tables import cells
from hydrotune.records.tables.table import folded, unique_names
from hydrotune.records.tables.vocabulary import is_unit, names_time, time_part

Row = list[str]
_COMMENT = re.compile(r"\s*(#|%|//|!)")
_MOST_HEADER_DISTANCE = 80
_COLUMNS_LOOKED_AT = 40
_LONGEST_HISTORY = 30


@dataclass(frozen=True)
class Outline:
    start: int
    """The index of the first data row."""
    time_column: int
    width: int
    header: int | None


def is_comment(row: Row) -> bool:
    return bool(row and _COMMENT.match(row[0]) and not row[0].startswith("#N/A"))


def filled(row: Row) -> int:
    """A row's width without its trailing empty cells."""
    return max((index + 1 for index, cell in enumerate(row) if cell.strip()), default=0)


def outline(rows: list[Row], options: ReadOptions) -> Outline | None:
    """Data rows are known by having a time, always in the same column."""
    column, timed = _time_column(rows, options)
    if not timed:
        return None
    width = Counter(len(rows[index]) for index in timed).most_common(1)[0][0]
    if width > limits.MOST_COLUMNS:
        raise InputError(
            f"it has {width:,} columns, over the limit of {limits.MOST_COLUMNS:,}. Cut some."
        )
    if options.header:
        start = next((index for index in timed if index >= options.header), None)
        return None if start is None else Outline(start, column, width, options.header - 1)

    def like_header(row: Row) -> bool:
        return _header_score(row, column, width) > 1 and not is_comment(row)

    top = _end_of_dated_metadata(rows, column, timed)
    timed = [index for index in timed if index >= top]
    # Metadata may hold dates too, but the header then still follows.
    start = timed[0]
    for index in timed[:10]:
        following = [row for row in rows[index + 1 : index + 12] if filled(row)][:6]
        has_values = any(cells.is_number(c) for i, c in enumerate(rows[index]) if i != column)
        follows = any(like_header(row) and row not in rows[:index] for row in following)
        if not follows and (
            has_values or len(rows[index]) == width or any(map(like_header, rows[:index]))
        ):
            start = index
            break
    while start and _is_damaged_data(rows[start - 1], column, width):
        start -= 1
    above = range(start - 1, max(top - 1, start - _MOST_HEADER_DISTANCE), -1)
    scores = {index: _header_score(rows[index], column, width) for index in above}
    best = max(scores, key=scores.__getitem__, default=None)
    found = options.header is None and best is not None and scores[best] > 0
    return Outline(start, column, width, best if found else None)


def column_names(rows: list[Row], found: Outline, width: int) -> list[str]:
    if found.header is None:
        return unique_names([""] * width)
    names = _uncommented(rows[found.header])
    column = found.time_column
    if (
        len(names) == found.width - 1
        and column
        and names_time(names[column - 1])
        and not time_part(names[column - 1])
    ):
        names = ["", *names]  # R gives its row names no header
    names = (names + [""] * width)[:width]
    counts = Counter(map(folded, names))
    for row in rows[found.header + 1 : found.start]:
        for index, cell in enumerate(row[:width] if not is_comment(row) else ()):
            if cell.strip() and counts[folded(names[index])] != 1:
                names[index] += f" {cell}"  # a lower header row tells repeated names apart
                counts[folded(names[index])] = 2
    return unique_names(names)


def units(rows: list[Row], found: Outline, names: list[str]) -> dict[str, str]:
    """From a row under the header that has little else."""
    for row in rows[found.header + 1 : found.start] if found.header is not None else ():
        given = {
            n: c.strip()
            for n, c in zip(names, row, strict=False)
            if is_unit(c) and not re.match(r"\s*(\d|-)", c)
        }
        if len(row) == found.width and 2 * len(given) >= found.width - 1:
            return given
    return {}


def no_table() -> InputError:
    return InputError(
        "no table was found: it has no rows with a date, or a year, beside numbers. If there is "
        "one, "
        f"give {remedy('header', 'LINE')} and {remedy('time', 'COLUMN')}, and for dates in an "
        f"unusual form {remedy('date_format', 'day%j_%Y')}."
    )


def _time_column(rows: list[Row], options: ReadOptions) -> tuple[int, list[int]]:
    """The column, and the rows that have a time in it."""
    body = [(i, row) for i, row in enumerate(rows) if len(row) > 1 and not is_comment(row)]
    wanted = {folded(name) for name in options.time[:1]}
    for index, row in body[:_MOST_HEADER_DISTANCE]:  # a header says more than any cell can
        for column, name in enumerate(row):
            if not wanted and column and row[column - 1].strip().isdecimal():
                continue  # a legend, as in '2 year', is no header
            if folded(name) in wanted or (
                not wanted and time_part(name) == "year" and len(name) > 1
            ):
                timed = [
                    i
                    for i, r in body
                    if i > index and column < len(r) and re.match(r"\s*\w*\d", r[column])
                ]
                if wanted or 2 * len(timed) > len(body) - index:
                    return column, timed
    tail = body[-60:]
    tests: list[Callable[[str], bool]] = [cells.is_stamp, cells.is_year, cells.is_serial]
    if options.date_format:
        tests.insert(0, functools.partial(cells.fits_format, date_format=options.date_format))
    for is_time in tests:
        seen: dict[int, list[str]] = {}
        for _, row in tail:
            for column, cell in enumerate(row[:_COLUMNS_LOOKED_AT]):
                if is_time(cell):
                    seen.setdefault(column, []).append(cell)
        most = max(map(len, seen.values()), default=0)
        enough = max(0.9 * most, min(2, len(tail) - 1), 0.3 * len(tail), 1)
        likely = sorted(column for column, found in seen.items() if len(found) >= enough)
        # A station's number can look like a date, but it stays the same.
        varying = [
            c
            for c in likely
            if len(set(seen[c])) > 1
            or is_time is cells.is_year
            or not seen[c][0].strip().isdecimal()
        ]
        if varying:
            column = varying[0]
            return column, [i for i, row in body if column < len(row) and is_time(row[column])]
    for index, row in body[:_MOST_HEADER_DISTANCE]:  # serials from before 1927 are short
        if names_time(row[0]) and (
            timed := [i for i, r in body if i > index and cells.is_number(r[0])]
        ):
            return 0, timed
    return 0, []


def _end_of_dated_metadata(rows: list[Row], column: int, timed: list[int]) -> int:
    """A gauge's history is a short list of dates among lines of words, which is no series: its
    dates are written in another way than the record's, or lie in different years."""

    def shape(index: int) -> str:
        return re.sub(r"\w+", "0", rows[index][column].strip())

    used = [index for index, row in enumerate(rows) if filled(row) and not is_comment(row)]
    is_timed, usual = set(timed), Counter(map(shape, timed[-60:])).most_common(1)[0][0]
    runs = [list(run) for _, run in itertools.groupby(used, is_timed.__contains__)]
    end = 0
    for above, run, below in zip(runs, runs[1:], runs[2:], strict=False):
        if run[0] not in is_timed:
            continue
        heading, after = rows[above[-1]], rows[below[0]]
        labelled = any(cell.strip().endswith(":") for cell in heading)
        years = {tuple(re.findall(r"\d{4}", rows[index][column])[:1]) for index in run}
        unlike = usual not in map(shape, run) or (
            len(years) == len(run) and not any(cells.is_year(rows[index][column]) for index in run)
        )
        if (
            not unlike
            or len(run) > _LONGEST_HISTORY
            or run[-1] == timed[-1]
            or (any(map(names_time, heading)) and not labelled and usual in map(shape, run))
            or not any(re.match(r"\s*[^\W\d]", cell) for cell in after[: column + 1])
        ):
            break
        end = run[-1] + 1
    return end


def _is_damaged_data(row: Row, column: int, width: int) -> bool:
    """A row that must be reported, not taken for a header."""
    if len(row) != width or is_comment(row) or not re.match(r"\s*\d", row[column]):
        return False
    return any(cells.is_number(cell) for index, cell in enumerate(row) if index != column)


def _header_score(row: Row, column: int, width: int) -> float:
    names = [name.strip() for name in _uncommented(row)]
    has_metadata = any(re.match(r"[^:]+: ?\S", name) for name in names[width:])
    if has_metadata and column < len(names) and names_time(names[column]):
        names = names[:width]  # cells such as 'Station: 12' after the names are metadata
    if len(names) <= column or not width - 1 <= len(names) or filled(names) > width + 2:
        return 0
    others = [name for index, name in enumerate(names[:width]) if index != column and name]
    named_time = any(
        names_time(name) and len(name) < 40 for name in names[max(0, column - 1) : column + 1]
    )
    if not others or (2 * len(others) < width - 1 and not named_time):
        return 0
    if any(map(cells.is_stamp, names[:3])) or (filled(names) > width and not named_time):
        return 0
    if names[0].endswith(":") or any(name.endswith(":") for name in names[1:3]):
        return 0
    if is_comment(row) and len(names) != width and not named_time:
        return 0
    words = [name for name in others if not is_unit(name) and not cells.is_number(name)]
    if not words and not named_time:
        return 0
    return (
        (len(set(words)) + len(words)) / 2 / max(1, width - 1)
        + 0.6 * named_time
        - 0.2 * is_comment(row)
    )


def _uncommented(row: Row) -> Row:
    if not is_comment(row):
        return list(row)
    return [row[0].lstrip("#%/! \t"), *row[1:]]
