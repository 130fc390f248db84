"""Finds where the data begin in the rows of a text file or a sheet, and which row is the header.

Agencies put titles, metadata and comments above their tables. The data rows are known by having a
time, always in the same column. The header is then the row above them that looks most like one.
"""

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
from hydrotune.records.tables.table import fold_name, unique_names
from hydrotune.records.tables.vocabulary import is_time_name, is_unit, time_part

Row = list[str]
"""The cells of one line, as text."""

_COMMENT = re.compile(r"\s*(#|%|//|!)")  # "# Station 12", "// exported"
_STARTS_WITH_DIGIT = re.compile(r"\s*\d")  # "1999-03-32"
_STARTS_WITH_LETTER = re.compile(r"\s*[^\W\d]")  # "Remarks"
_STARTS_WITH_DIGIT_OR_DASH = re.compile(r"\s*(\d|-)")  # "20d", "-----"
_DIGIT_IN_FIRST_WORD = re.compile(r"\s*\w*\d")  # "1999", "day071_1999"
_KEY_AND_VALUE = re.compile(r"[^:]+: ?\S")  # "Station: 12"

_MAX_HEADER_DISTANCE_ROWS = 80
"""How far to look for a header: up from the first data row, or down from the top."""
_SAMPLE_ROWS = 60
"""The number of last rows, far from any metadata, that show what the data look like."""
_SAMPLE_COLUMNS = 40
_MAX_HISTORY_ROWS = 30
"""A longer run of dated rows is data, and not a gauge's history (a list of dated events)."""


@dataclass(frozen=True)
class Outline:
    """Where the table lies among a file's rows. All indices count from 0."""

    start: int
    """The index of the first data row."""
    time_column: int
    """The index of the column by which data rows are known."""
    width: int
    """The most common number of cells in a data row."""
    header: int | None
    """The index of the row that names the columns, or None if there is none."""


def is_comment(row: Row) -> bool:
    """Return whether a row begins with a comment sign. A spreadsheet's #N/A is not one."""
    return bool(row and _COMMENT.match(row[0]) and not row[0].startswith("#N/A"))


def filled_width(row: Row) -> int:
    """Return the number of cells in a row, without the empty ones at its end."""
    return max((index + 1 for index, cell in enumerate(row) if cell.strip()), default=0)


def find_outline(rows: list[Row], options: ReadOptions) -> Outline | None:
    """Return where the table lies in the first rows of a file, or None if they hold no table."""
    column, timed_rows = _find_time_column(rows, options)
    if not timed_rows:
        return None
    width = Counter(len(rows[index]) for index in timed_rows).most_common(1)[0][0]
    if width > limits.MAX_COLUMNS:
        raise InputError(
            f"it has {width:,} columns, over the limit of {limits.MAX_COLUMNS:,}. "
            "Delete the columns that you do not need."
        )
    if options.header:  # the user's line number, which counts from 1
        start = next((index for index in timed_rows if index >= options.header), None)
        if start is None:
            return None
        return Outline(start, column, width, header=options.header - 1)

    top = _end_of_dated_metadata(rows, column, timed_rows)
    timed_rows = [index for index in timed_rows if index >= top]
    start = _first_data_row(rows, timed_rows, column, width)
    if options.header == 0:  # the user says that there is no header
        return Outline(start, column, width, header=None)

    # The nearest row comes first, so it wins a tie.
    above = range(start - 1, max(top - 1, start - _MAX_HEADER_DISTANCE_ROWS), -1)
    scores = {index: _header_score(rows[index], column, width) for index in above}
    candidates = [index for index in above if scores[index] > 0]
    header = max(candidates, key=lambda index: scores[index], default=None)
    return Outline(start, column, width, header=header)


def column_names(rows: list[Row], outline: Outline, width: int) -> list[str]:
    """Return `width` different names. A column without one is called 'column 3', for example."""
    if outline.header is None:
        return unique_names([""] * width)
    names = _without_comment_sign(rows[outline.header])
    if _lacks_first_name(names, outline):
        names = ["", *names]
    names = padded(names, width)

    # Lower rows of the header tell repeated names apart, as in "Rain min" and "Rain max".
    counts = Counter(map(fold_name, names))
    for row in rows[outline.header + 1 : outline.start]:
        if is_comment(row):
            continue
        for index, cell in enumerate(row[:width]):
            if cell.strip() and counts[fold_name(names[index])] != 1:
                names[index] += f" {cell}"
                counts[fold_name(names[index])] = 2  # so that the next row is added too
    return unique_names(names)


def column_units(rows: list[Row], outline: Outline, names: list[str]) -> dict[str, str]:
    """Return each column's unit, from a row under the header in which about half are units."""
    if outline.header is None:
        return {}
    for row in rows[outline.header + 1 : outline.start]:
        units = {
            name: cell.strip()
            for name, cell in zip(names, row, strict=False)
            if is_unit(cell) and not _STARTS_WITH_DIGIT_OR_DASH.match(cell)
        }
        if len(row) == outline.width and 2 * len(units) >= outline.width - 1:
            return units
    return {}


def padded(row: Row, width: int) -> Row:
    """Return exactly `width` cells, by cutting the row or by adding empty cells."""
    return (row + [""] * width)[:width]


def no_table_error() -> InputError:
    """Return the error for a file in which `find_outline` finds nothing."""
    return InputError(
        "no table was found: it has no rows with a date, or a year, beside numbers. If there is "
        f"one, give {remedy('header', 'LINE')} and {remedy('time', 'COLUMN')}, and for dates in an "
        f"unusual form {remedy('date_format', 'day%j_%Y')}."
    )


def _lacks_first_name(names: Row, outline: Outline) -> bool:
    """Return whether the header is shifted one to the left, as R writes it above row names."""
    if len(names) != outline.width - 1 or outline.time_column == 0:
        return False
    name = names[outline.time_column - 1]
    return is_time_name(name) and not time_part(name)


def _find_time_column(rows: list[Row], options: ReadOptions) -> tuple[int, list[int]]:
    """Return the index of the time column, and the indices of the rows that have a time in it.

    A header says more than any cell can, so names are tried before the look of the cells.
    """
    body = [(index, row) for index, row in enumerate(rows) if len(row) > 1 and not is_comment(row)]
    return (
        _time_column_by_name(body, options)
        or _time_column_by_cells(body, options)
        or _time_column_of_short_serials(body)
        or (0, [])
    )


def _time_column_by_name(
    body: list[tuple[int, Row]], options: ReadOptions
) -> tuple[int, list[int]] | None:
    """Look for the column that the option `time` names, or else for one that is named 'year'."""
    wanted = fold_name(options.time[0]) if options.time else None
    for header_index, header in body[:_MAX_HEADER_DISTANCE_ROWS]:
        for column, name in enumerate(header):
            if wanted is not None:
                is_candidate = fold_name(name) == wanted
            elif column > 0 and header[column - 1].strip().isdecimal():
                is_candidate = False  # a legend, as in '2 year', is no header
            else:
                is_candidate = time_part(name) == "year" and len(name) > 1
            if not is_candidate:
                continue
            timed_rows = [
                index
                for index, row in body
                if index > header_index and column < len(row)
                if _DIGIT_IN_FIRST_WORD.match(row[column])
            ]
            if wanted is not None or 2 * len(timed_rows) > len(body) - header_index:
                return column, timed_rows
    return None


def _time_column_by_cells(
    body: list[tuple[int, Row]], options: ReadOptions
) -> tuple[int, list[int]] | None:
    """Look for the leftmost column of dates, or else of years, or else of dates as numbers."""
    sample = [row for _, row in body[-_SAMPLE_ROWS:]]
    tests: list[Callable[[str], bool]] = [cells.is_stamp, cells.is_year, cells.is_serial]
    if options.date_format:
        tests.insert(0, functools.partial(cells.fits_format, date_format=options.date_format))
    for is_time in tests:
        times_by_column: dict[int, list[str]] = {}
        for row in sample:
            for column, cell in enumerate(row[:_SAMPLE_COLUMNS]):
                if is_time(cell):
                    times_by_column.setdefault(column, []).append(cell)
        best_count = max(map(len, times_by_column.values()), default=0)
        min_count = max(0.9 * best_count, min(2, len(sample) - 1), 0.3 * len(sample), 1)
        for column, times in sorted(times_by_column.items()):
            # A station's number can look like a date, but it stays the same. So may a real year.
            is_constant_number = len(set(times)) == 1 and times[0].strip().isdecimal()
            if len(times) < min_count or (is_constant_number and is_time is not cells.is_year):
                continue
            timed_rows = [
                index for index, row in body if column < len(row) and is_time(row[column])
            ]
            return column, timed_rows
    return None


def _time_column_of_short_serials(body: list[tuple[int, Row]]) -> tuple[int, list[int]] | None:
    """Look for any numbers in a first column that is named for the time.

    A spreadsheet's serial dates from before 1927 have too few digits to be known by their look.
    """
    for header_index, header in body[:_MAX_HEADER_DISTANCE_ROWS]:
        if not is_time_name(header[0]):
            continue
        timed_rows = [
            index for index, row in body if index > header_index and cells.is_number(row[0])
        ]
        if timed_rows:
            return 0, timed_rows
    return None


def _first_data_row(rows: list[Row], timed_rows: list[int], column: int, width: int) -> int:
    """Return the index of the row at which the data begin.

    A line of metadata may hold a date too, but then a header still follows it.
    """

    def looks_like_header(row: Row) -> bool:
        return _header_score(row, column, width) > 1 and not is_comment(row)

    start = timed_rows[0]
    for index in timed_rows[:10]:
        row, above = rows[index], rows[:index]
        below = [other for other in rows[index + 1 : index + 12] if filled_width(other)][:6]
        if any(looks_like_header(other) and other not in above for other in below):
            continue
        if _has_values(row, column) or len(row) == width or any(map(looks_like_header, above)):
            start = index
            break
    while start > 0 and _is_damaged_data(rows[start - 1], column, width):
        start -= 1
    return start


def _end_of_dated_metadata(rows: list[Row], column: int, timed_rows: list[int]) -> int:
    """Return the index of the row after a gauge's history, or 0 if the file has none.

    A history is a short list of dates between lines of words. It differs from the series in that
    its dates are written in another way, or each lie in a different year.
    """

    def date_shape(index: int) -> str:
        return re.sub(r"\w+", "0", rows[index][column].strip())  # "12.03.1999" gives "0.0.0"

    usual_shape = Counter(map(date_shape, timed_rows[-_SAMPLE_ROWS:])).most_common(1)[0][0]
    timed = set(timed_rows)
    used_rows = [
        index for index, row in enumerate(rows) if filled_width(row) and not is_comment(row)
    ]
    # Runs of rows with a time alternate with runs of rows without one.
    runs = [list(run) for _, run in itertools.groupby(used_rows, lambda index: index in timed)]
    end = 0
    for run_above, run, run_below in zip(runs, runs[1:], runs[2:], strict=False):
        if run[0] not in timed:
            continue
        if len(run) > _MAX_HISTORY_ROWS or run[-1] == timed_rows[-1]:
            break
        if usual_shape in map(date_shape, run):
            heading = rows[run_above[-1]]
            is_label = any(cell.strip().endswith(":") for cell in heading)
            is_under_header = any(map(is_time_name, heading)) and not is_label
            if is_under_header or not _are_in_different_years([rows[i][column] for i in run]):
                break
        row_below = rows[run_below[0]]
        if not any(map(_STARTS_WITH_LETTER.match, row_below[: column + 1])):
            break
        end = run[-1] + 1
    return end


def _are_in_different_years(times: list[str]) -> bool:
    """Return whether no two dates share a year. Bare years do not count: they are a series."""
    years = {tuple(re.findall(r"\d{4}", time)[:1]) for time in times}
    return len(years) == len(times) and not any(map(cells.is_year, times))


def _is_damaged_data(row: Row, column: int, width: int) -> bool:
    """Return whether a row is data with a broken date. It must be reported, and is no header."""
    if len(row) != width or is_comment(row) or not _STARTS_WITH_DIGIT.match(row[column]):
        return False
    return _has_values(row, column)


def _has_values(row: Row, time_column: int) -> bool:
    return any(cells.is_number(cell) for index, cell in enumerate(row) if index != time_column)


def _header_score(row: Row, column: int, width: int) -> float:
    """Return how much a row looks like the header of `width` columns with the time in `column`.

    The score is 0 for a row that cannot be the header. Otherwise it is the share of value columns
    that have a word for a name, with more for naming the time and less for being a comment.
    """
    names = [name.strip() for name in _without_comment_sign(row)]
    has_trailing_metadata = any(map(_KEY_AND_VALUE.match, names[width:]))
    if has_trailing_metadata and column < len(names) and is_time_name(names[column]):
        names = names[:width]

    if len(names) <= column or len(names) < width - 1 or filled_width(names) > width + 2:
        return 0
    if any(map(cells.is_stamp, names[:3])) or any(name.endswith(":") for name in names[:3]):
        return 0  # a line of metadata, such as "Opened:, 1950-01-01"
    value_names = [name for index, name in enumerate(names[:width]) if index != column and name]
    if not value_names:
        return 0
    words = [name for name in value_names if not is_unit(name) and not cells.is_number(name)]
    # The time's name may stand one to the left, if the first column has no name.
    above_time = names[max(0, column - 1) : column + 1]
    has_time_name = any(is_time_name(name) and len(name) < 40 for name in above_time)
    if not has_time_name:
        is_mostly_empty = 2 * len(value_names) < width - 1
        is_too_wide = filled_width(names) > width
        is_other_comment = is_comment(row) and len(names) != width
        if is_mostly_empty or is_too_wide or is_other_comment or not words:
            return 0

    word_count = (len(set(words)) + len(words)) / 2  # a repeat of a word counts half
    score = word_count / max(1, width - 1)
    if has_time_name:
        score += 0.6
    if is_comment(row):
        score -= 0.2
    return score


def _without_comment_sign(row: Row) -> Row:
    if not is_comment(row):
        return list(row)
    return [row[0].lstrip("#%/! \t"), *row[1:]]
