"""Finds the years in a hydrological yearbook, whose rows do not give their own.

A yearbook has a page for each year, with months across and days down, or the other way round:

    Daily rain 1999
    Day  Jan  Feb  ...  Dec
    1    0.0  1.5  ...  0.2

The readers of text and workbooks put the year before each row. That makes an ordinary wide table,
with a column for each month or day, which `times.wide` reads.
"""

import re
from dataclasses import dataclass

from hydrotune.errors import InputError
from hydrotune.records.layouts.headers import Row
from hydrotune.records.layouts.wide_columns import find_wide_columns
from hydrotune.records.tables.vocabulary import month_number, time_part

# Matches a year from 1700 to 2199 in "Rain 1999", but not in "12/03/1999" or "1999.5".
_YEAR = re.compile(r"(?<![\d.,/-])(?:1[7-9]|2[01])\d\d(?![\d/-]|[.,]\d)")
_ROW_NUMBER = re.compile(r"(\d\d?)[.日]?")  # "12", "12." or "12日"
_ROW_PART_FOR_COLUMN_PART = {"day": "month", "month": "day"}
_MAX_NUMBERS_IN_TITLE = 5


@dataclass(frozen=True)
class FirstPage:
    """The layout of a yearbook's first page, which all its pages share."""

    header_index: int
    """The index of the row that names the months or the days."""
    row_part: str
    """What the first cell of each row counts: "day" or "month"."""
    value_names: Row
    """The header, from its first month or day on."""

    @property
    def header(self) -> Row:
        """The header for rows that have had their year put before them."""
        return ["year", self.row_part, *self.value_names]

    def years(self, rows: list[Row]) -> dict[int, str]:
        """Return the year of each data row of the whole file, by the row's index."""
        years: dict[int, str] = {}
        page_year = None
        years_in_first_title: set[str] = set()
        # A later page's title is the first page's, with another year.
        titles = {_without_digits(" ".join(row).strip()) for row in rows[: self.header_index + 2]}
        for index, row in enumerate(rows):
            if index > self.header_index and _is_data(row, self.row_part):
                if not page_year and len(years_in_first_title) != 1:
                    raise InputError(
                        f"line {index + 1}: no line above it gives the year of this page. Put the "
                        "year on a line of its own."
                    )
                years[index] = page_year or min(years_in_first_title)
                continue
            text = " ".join(row).strip()
            year = _only_year(text)
            if year is None:
                continue
            letters = re.sub(r"[\W\d]", "", text)
            stands_alone = not letters or time_part(letters) == "year"  # "1999" or "Year: 1999"
            if stands_alone or (years and _without_digits(text) in titles):
                page_year = year
            elif not years:
                years_in_first_title.add(year)
        return years


def find_first_page(rows: list[Row]) -> FirstPage | None:
    """Return the first page in the first rows of a file, or None if the file is no yearbook."""
    for index, row in enumerate(rows):
        names = [cell.strip() for cell in row]
        if not 12 <= len(names) <= 100 or "year" in map(time_part, names[:4]):
            continue
        for wide in find_wide_columns(names):
            first_position = names.index(next(iter(wide.columns.values())))
            row_part = _ROW_PART_FOR_COLUMN_PART.get(wide.part)
            if not row_part or first_position > 1:
                continue
            below = [other for other in rows[index + 1 :] if len(other) > 3][:3]
            data_count = sum(_is_data(other, row_part) for other in below)
            if below and data_count >= min(2, len(below)):
                return FirstPage(index, row_part, names[first_position:])
    return None


def _only_year(text: str) -> str | None:
    """Return the year in a line that could be a title: it has one year, and few other numbers."""
    years = _YEAR.findall(text)
    if len(years) == 1 and len(re.findall(r"\d+", text)) <= _MAX_NUMBERS_IN_TITLE:
        return years[0]
    return None


def _without_digits(text: str) -> str:
    return re.sub(r"\d", "", text)


def _is_data(row: Row, row_part: str) -> bool:
    """Return whether a row begins with a day or a month, as `row_part` says it should."""
    first = row[0].strip() if len(row) > 1 else ""
    if match := _ROW_NUMBER.fullmatch(first):
        highest = 12 if row_part == "month" else 31
        return 1 <= int(match[1]) <= highest
    # A row in which a second month follows the first is a header.
    return row_part == "month" and bool(month_number(first)) and not month_number(row[1])
