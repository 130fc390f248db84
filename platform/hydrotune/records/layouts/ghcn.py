"""Reads the .dly files of NOAA's Global Historical Climatology Network (GHCN-Daily).

A line holds one month of one element (a variable, such as PRCP) at one station. After that heading
come 31 slots of eight characters, one for each day: five for the value, and three for flags.
"""

import re

import numpy as np
import pandas as pd

from hydrotune.errors import InputError
from hydrotune.records.options import ReadOptions
from hydrotune.records.tables.table import Table

# Matches "USC00011084199903PRCP   15  6    0  6 ...", with all 31 slots.
_LINE = re.compile(
    r"(?P<station>\w[\w-]{10})(?P<year>\d{4})(?P<month>\d\d)(?P<element>[A-Z][A-Z0-9*]{3})"
    r"(?:[ \d-]{4}\d...){30}"
    r"[ \d-]{4}\d.{0,3}"  # the last slot may have lost its trailing spaces
)
_HEADING_CHARS = 21
_SLOT_CHARS = 8
_VALUE_IN_SLOT = slice(0, 5)
_QUALITY_FLAG_IN_SLOT = slice(6, 7)
_MISSING = "-9999"

_StationDay = tuple[str, str, str, int]
"""A station, a year, a month and a day."""


def recognises(content: bytes) -> bool:
    """Return whether the file begins with a GHCN-Daily line."""
    return bool(_LINE.match(content[:300].decode("utf-8-sig", "replace")))


def read(content: bytes, options: ReadOptions) -> Table:
    """Return a table with a row for each station and day, and a column for each element."""
    values: dict[_StationDay, dict[str, str]] = {}
    first_lines: dict[_StationDay, int] = {}
    flagged = 0
    for number, line in enumerate(content.decode("utf-8-sig", "replace").splitlines(), 1):
        if not line.strip():
            continue
        match = _LINE.match(line)
        if not match:
            raise InputError(
                f"line {number} is not a whole GHCN-Daily line. Download the file again."
            )
        station, year, month, element = match.groups()
        for day in range(1, 32):
            start = _HEADING_CHARS + _SLOT_CHARS * (day - 1)
            slot = line[start : start + _SLOT_CHARS]
            value = slot[_VALUE_IN_SLOT].strip()
            if value == _MISSING:
                continue
            station_day = (station, year, month, day)
            values.setdefault(station_day, {})[element] = value
            first_lines.setdefault(station_day, number)
            if slot[_QUALITY_FLAG_IN_SLOT].strip():
                flagged += 1

    days = pd.DataFrame(list(values), columns=["station", "year", "month", "day"])
    elements = pd.DataFrame(list(values.values()))
    frame = pd.concat([days, elements], axis=1).astype("str").fillna("")
    notes = ["GHCN-Daily, in its own units: rain and temperature are in tenths"]
    if flagged:
        notes.append(f"{flagged} values that failed one of its quality checks are kept")
    return Table(frame, np.array(list(first_lines.values())), notes=notes)
