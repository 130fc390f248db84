"""Pages of months against days, whose year stands on a line above them."""

import re
from dataclasses import dataclass

from hydrotune.errors import InputError
from hydrotune.records.layouts.headers import Row
from hydrotune.records.layouts.spreads import find_spreads
from hydrotune.records.tables.vocabulary import month_number, time_part

_YEAR = re.compile(r"(?<![\d.,/-])(?:1[7-9]|2[01])\d\d(?![\d/-]|[.,]\d)")


@dataclass(frozen=True)
class Page:
    line: int
    """The index of the header."""
    header: Row
    """With a name for the year, and one for the rows' labels."""

    def years(self, rows: list[Row]) -> dict[int, str]:
        """The year of each row that holds data."""
        years, year, title = {}, None, set[str]()
        for index, row in enumerate(rows):
            if index > self.line and _is_data(row, self.header[1]):
                if not (year or len(title) == 1):
                    raise InputError(
                        f"line {index + 1}: no line above it gives the year of this page. Put the "
                        "year on a line of its own."
                    )
                years[index] = year or min(title)
                continue
            text = " ".join(row).strip()
            found = _YEAR.findall(text)
            if len(found) == 1 and len(re.findall(r"\d+", text)) < 6:
                alone = not (rest := re.sub(r"[\W\d]", "", text)) or time_part(rest) == "year"
                if alone or (years and re.sub(r"\d", "", text) in self._titles(rows)):
                    year = found[0]
                elif not years:
                    title.add(found[0])
        return years

    def _titles(self, rows: list[Row]) -> set[str]:
        """A later page's title is the first's with another year."""
        return {re.sub(r"\d", "", " ".join(row).strip()) for row in rows[: self.line + 2]}


def first_page(rows: list[Row]) -> Page | None:
    for index, row in enumerate(rows):
        names = [cell.strip() for cell in row]
        if not 12 <= len(names) <= 100 or "year" in map(time_part, names[:4]):
            continue
        for spread in find_spreads(names):
            position = names.index(next(iter(spread.columns.values())))
            label = {"day": "month", "month": "day"}.get(spread.part)
            if not label or position > 1:
                continue
            following = [row for row in rows[index + 1 :] if len(row) > 3][:3]
            if sum(_is_data(row, label) for row in following) >= min(2, len(following)) > 0:
                return Page(index, ["year", label, *names[position:]])
    return None


def _is_data(row: Row, label: str) -> bool:
    first = row[0].strip() if len(row) > 1 else ""
    if counted := re.fullmatch(r"(\d\d?)[.日]?", first):
        return 1 <= int(counted[1]) <= (12 if label == "month" else 31)
    return label == "month" and bool(month_number(first)) and not month_number(row[1])
