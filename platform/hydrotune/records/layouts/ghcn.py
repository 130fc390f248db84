"""GHCN-Daily's .dly: a line for each month and element, with 31 slots of eight characters."""

import re

import numpy as np
import pandas as pd

from hydrotune.errors import InputError
from hydrotune.records.options import ReadOptions
from hydrotune.records.tables.table import Table

_LINE = re.compile(
    r"(\w[\w-]{10})(\d{4})(\d\d)([A-Z][A-Z0-9*]{3})(?:[ \d-]{4}\d...){30}[ \d-]{4}\d.{0,3}"
)


def recognises(content: bytes) -> bool:
    return bool(_LINE.match(content[:300].decode("utf-8-sig", "replace")))


def read(content: bytes, options: ReadOptions) -> Table:
    days: dict[tuple[str, str, str, int], dict[str, str]] = {}
    lines: dict[tuple[str, str, str, int], int] = {}
    flagged = 0
    for number, line in enumerate(content.decode("utf-8-sig", "replace").splitlines(), 1):
        if not line.strip():
            continue
        if not (found := _LINE.match(line)):
            raise InputError(
                f"line {number} is not a whole GHCN-Daily line. Download the file again."
            )
        station, year, month, element = found.groups()
        for day in range(1, 32):
            slot = line[13 + 8 * day :][:8]
            if (value := slot[:5].strip()) != "-9999":
                days.setdefault((station, year, month, day), {})[element] = value
                lines.setdefault((station, year, month, day), number)
                flagged += bool(slot[6:7].strip())
    times = pd.DataFrame(list(days), columns=["station", "year", "month", "day"])
    frame = pd.concat([times, pd.DataFrame(list(days.values()))], axis=1).astype("str").fillna("")
    notes = ["GHCN-Daily, in its own units: rain and temperature are in tenths"]
    if flagged:
        notes.append(f"{flagged} values that failed one of its quality checks are kept")
    return Table(frame, np.array(list(lines.values())), notes=notes)
