"""Reads the daily .dly files of MOPEX, the Model Parameter Estimation Experiment.

A line has a date of eight characters, padded with spaces, and five values of ten characters each.
"""

import re

import numpy as np
import pandas as pd

from hydrotune.errors import InputError
from hydrotune.records.options import ReadOptions
from hydrotune.records.tables.table import Table

# Matches "1948 1 1    0.5000    0.2000  -99.0000    3.1000   -4.2000".
_LINE = re.compile(r"(\d{4})([ \d]\d)([ \d]\d)" + r"([ \d-]{5}\.\d{4})" * 5 + r"\s*$")
_COLUMNS = ["year", "month", "day", "rain_mm", "pet_mm", "flow_mm", "tmax_c", "tmin_c"]


def recognises(content: bytes) -> bool:
    """Return whether the file begins with a MOPEX line."""
    if len(content) <= 50:  # shorter than one line
        return False
    first_line = content[:100].decode("utf-8-sig", "replace").splitlines()[0]
    return bool(_LINE.match(first_line))


def read(content: bytes, options: ReadOptions) -> Table:
    """Return a table with a row for each line, under the names in `_COLUMNS`."""
    rows_by_line = {}
    for number, line in enumerate(content.decode("utf-8-sig", "replace").splitlines(), 1):
        if match := _LINE.match(line):
            rows_by_line[number] = match.groups()
        elif line.strip():
            raise InputError(f"line {number} is not a whole MOPEX line. Download the file again.")
    frame = pd.DataFrame(list(rows_by_line.values()), columns=_COLUMNS, dtype="str")
    return Table(frame, np.array(list(rows_by_line)), notes=["MOPEX daily, with flow in mm a day"])
