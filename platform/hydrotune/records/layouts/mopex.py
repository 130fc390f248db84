"""MOPEX's .dly: a date in eight places, padded with spaces, and five values in ten each."""

import re

import numpy as np
import pandas as pd

from hydrotune.errors import InputError
from hydrotune.records.options import ReadOptions
from hydrotune.records.tables.table import Table

_LINE = re.compile(r"(\d{4})([ \d]\d)([ \d]\d)" + r"([ \d-]{5}\.\d{4})" * 5 + r"\s*$")
_COLUMNS = ["year", "month", "day", "rain_mm", "pet_mm", "flow_mm", "tmax_c", "tmin_c"]


def recognises(content: bytes) -> bool:
    return bool(
        _LINE.match(
            content[:100].decode("utf-8-sig", "replace").splitlines()[0]
            if len(content) > 50
            else ""
        )
    )


def read(content: bytes, options: ReadOptions) -> Table:
    rows = {}
    for number, line in enumerate(content.decode("utf-8-sig", "replace").splitlines(), 1):
        if found := _LINE.match(line):
            rows[number] = found.groups()
        elif line.strip():
            raise InputError(f"line {number} is not a whole MOPEX line. Download the file again.")
    frame = pd.DataFrame(list(rows.values()), columns=_COLUMNS, dtype="str")
    return Table(frame, np.array(list(rows)), notes=["MOPEX daily, with flow in mm a day"])
