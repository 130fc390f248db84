"""Tables with a column for each month, or for each day of the month, turned into a row for each."""

import re

import numpy as np
import pandas as pd

from hydrotune.records import cells
from hydrotune.records.table import Table
from hydrotune.records.vocabulary import month_number, names_station, time_part


def lengthen(table: Table) -> Table:
    """The table itself if it is not of that kind. Annual and seasonal totals are left out."""
    names = list(table.cells.columns)
    parts = {time_part(name): name for name in reversed(names)}
    part, count = ("day", 31) if "month" in parts else ("month", 12)
    if "day" in parts and part == "day":
        return table
    spread = _numbered(names, count)
    if not table.has_header and len(names) in (13, 14) and table.text(names[0]).head(50).is_unique:
        spread = dict(enumerate(names[1:13], 1))
    if len(spread) != count:
        return table
    others = [name for name in names if name not in spread.values()]
    year = parts.get("year") or next((n for n in others if _holds_years(table, n)), None)
    if year is None:
        return table
    kept = {year: "year"} | {parts[p]: p for p in ("month", "day") if p in parts}
    before = names[: names.index(spread[1])]
    kept |= {
        n: n
        for n in before
        if n not in kept and (names_station(n) or not cells.is_number(table.text(n)[0]))
    }
    long = (
        table.cells[list(kept)]
        .rename(columns=kept)
        .iloc[np.repeat(np.arange(len(table.cells)), count)]
    )
    long[part] = np.tile(np.arange(1, count + 1), len(table.cells)).astype(str)
    long["value"] = (
        pd.concat([table.text(spread[i]) for i in sorted(spread)], axis=1).to_numpy().ravel()
    )
    notes = [*table.notes, f"one column for each {part}, {spread[1]} to {spread[count]}"]
    frame = long.reset_index(drop=True).astype("str")
    return Table(frame, np.repeat(table.lines, count), True, table.delimiter, notes)


def _numbered(names: list[str], count: int) -> dict[int, str]:
    found: dict[int, str] = {}
    for name in names:
        digits = re.fullmatch(r"(?:[dm]|day|month)?[ _]?(\d\d?)[月日]?", name, re.IGNORECASE)
        word = re.sub(r"\s*[\[(].*", "", name)
        number = int(digits[1]) if digits else month_number(word) if count == 12 else None
        if number:
            found.setdefault(number, name)
    return found if set(found) == set(range(1, count + 1)) else {}


def _holds_years(table: Table, name: str) -> bool:
    return table.text(name).head(50).map(cells.is_year).mean() > 0.5
