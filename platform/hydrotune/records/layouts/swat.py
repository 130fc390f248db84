"""Reads the weather files (.pcp) of SWAT, the Soil and Water Assessment Tool.

After up to four lines of header, a line has the year and the day of the year (yyyyddd), and then
five characters for each gauge. Nothing separates the values.
"""

import re

import numpy as np
import pandas as pd

from hydrotune.errors import InputError
from hydrotune.records.options import ReadOptions
from hydrotune.records.tables.table import Table
from hydrotune.records.unpacking.decoding import decode, marked_encoding

# Matches "1999071001.5000.0": day 71 of 1999, with 1.5 at one gauge and 0.0 at the next.
_LINE = re.compile(r"(?P<year>\d{4})(?P<day>[ \d]{2}\d)(?P<values>(?:[ \d-]{3}\.\d)+)\s*")
_HEADER_LINES = 4
_VALUE_CHARS = 5


def recognises(content: bytes) -> bool:
    """Return whether the file has SWAT's lines of data, and is not simply separated by spaces."""
    text = content[:100_000].decode(marked_encoding(content) or "utf-8", "ignore")
    top = text.splitlines()[: _HEADER_LINES + 2]
    has_latitude_line = any(line.lower().startswith("lati") for line in top)
    # Without its header, such a file is known by a value that touches the date.
    value_touches_date = len(top) > _HEADER_LINES and top[-1][7:8] not in ("", " ")
    return (has_latitude_line or value_touches_date) and bool(_LINE.fullmatch(top[-1]))


def read(content: bytes, options: ReadOptions) -> Table:
    """Return a table with the year, the day of the year and a column for each gauge."""
    text, _ = decode(content, options.encoding)
    rows_by_line: dict[int, list[str]] = {}
    width = 0  # the characters that all the values of a line take
    for number, line in enumerate(text.split("\n"), 1):
        match = _LINE.fullmatch(line)
        is_header = not match and not rows_by_line and number <= _HEADER_LINES
        if is_header or not line.strip():
            continue
        if not match or (width and len(match["values"]) != width):
            raise InputError(
                f"line {number} is not a whole line of a SWAT weather file: yyyyddd, then five "
                "characters for each gauge. Mend it, or save the record as CSV."
            )
        packed = match["values"]
        width = len(packed)
        values = [packed[start : start + _VALUE_CHARS] for start in range(0, width, _VALUE_CHARS)]
        rows_by_line[number] = [match["year"], match["day"], *values]

    gauges = [f"column {3 + gauge}" for gauge in range(width // _VALUE_CHARS)]
    names = ["year", "day of year", *gauges]
    frame = pd.DataFrame(list(rows_by_line.values()), columns=names, dtype="str")
    lines = np.array(list(rows_by_line))
    return Table(frame, lines, notes=["SWAT weather, five characters a value"])
