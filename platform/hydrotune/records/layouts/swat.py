"""SWAT's weather files (.pcp): yyyyddd, then five characters for each gauge, with no separator."""

import re

import numpy as np
import pandas as pd

from hydrotune.errors import InputError
from hydrotune.records.options import ReadOptions
from hydrotune.records.tables.table import Table
from hydrotune.records.unpacking.decoding import decode, marked_encoding

_LINE = re.compile(r"(\d{4})([ \d]{2}\d)((?:[ \d-]{3}\.\d)+)\s*")
_HEADER_LINES, _WIDTH = 4, 5


def recognises(content: bytes) -> bool:
    text = content[:100_000].decode(marked_encoding(content) or "utf-8", "ignore")
    top = text.splitlines()[: _HEADER_LINES + 2]
    titled = any(line.lower().startswith("lati") for line in top)
    # Without its header, such a file is known by a value that touches the date.
    touches = len(top) > _HEADER_LINES and top[-1][7:8] not in ("", " ")
    return (titled or touches) and bool(_LINE.fullmatch(top[-1]))


def read(content: bytes, options: ReadOptions) -> Table:
    rows: dict[int, list[str]] = {}
    width = 0
    for number, line in enumerate(decode(content, options.encoding)[0].split("\n"), 1):
        found = _LINE.fullmatch(line)
        if not line.strip() or (not found and not rows and number <= _HEADER_LINES):
            continue
        if not found or (width and len(found[3]) != width):
            raise InputError(
                f"line {number} is not a whole line of a SWAT weather file: yyyyddd, then five "
                "characters for each gauge. Mend it, or save the record as CSV."
            )
        width = len(found[3])
        values = [found[3][start : start + _WIDTH] for start in range(0, width, _WIDTH)]
        rows[number] = [found[1], found[2], *values]
    names = ["year", "day of year", *(f"column {3 + n}" for n in range(width // _WIDTH))]
    frame = pd.DataFrame(list(rows.values()), columns=names, dtype="str")
    return Table(frame, np.array(list(rows)), notes=["SWAT weather, five characters a value"])
