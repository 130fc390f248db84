"""Times of day, and time zones."""

import re
import zoneinfo

import numpy as np
import pandas as pd

from hydrotune.errors import InputError
from hydrotune.records.options import remedy

_HOUR = 3600
ZONES = {
    **dict.fromkeys(("Z", "UTC", "GMT", "UT", "WET"), 0),
    **dict.fromkeys(("CET", "MEZ", "BST", "WEST"), 1),
    **{"CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3, "HKT": 8, "JST": 9, "KST": 9},
    **{"AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "HST": -10, "AKST": -9, "AKDT": -8},
    **{"PST": -8, "PDT": -7, "MST": -7, "MDT": -6, "CST": -6, "CDT": -5, "EST": -5, "EDT": -4},
    **{"AST": -4, "ADT": -3},
}


def seconds_of_day(texts: pd.Series) -> np.ndarray:
    """NaN for a cell that is no time of day. Hour 24 is the next midnight."""
    codes, distinct = pd.factorize(texts)
    distinct = distinct.str.removesuffix("UTC").str.strip()
    digits = [text for text in distinct if text.isdecimal()]
    packed = any(len(text) > 2 for text in digits)  # 630 is then 06:30, and 30 is 00:30
    return np.array([_seconds(text, packed) for text in distinct], dtype=float)[codes]


def zone_offsets(texts: pd.Series) -> np.ndarray | None:
    """Seconds east of UTC, with NaN where none is given. None if the column never gives one."""
    codes, distinct = pd.factorize(texts)
    offsets = np.array([_offset(text.strip()) for text in distinct], dtype=float)
    return None if np.isnan(offsets).all() else offsets[codes]


def offsets_in(times: np.ndarray, zone: str) -> np.ndarray:
    """The offsets of local clock times. The rows' order tells the two passes of a repeated hour."""
    try:
        place = zoneinfo.ZoneInfo(zone)
    except (KeyError, ValueError, OSError):
        raise InputError(f"unknown timezone '{zone}'. Give a name such as Europe/Berlin.") from None
    clock = pd.DatetimeIndex(times)
    newest_first = clock[0] > clock[-1]
    summer = ~clock.duplicated(keep="last" if newest_first else "first")
    local = clock.tz_localize(place, ambiguous=summer, nonexistent="NaT")
    if local.hasnans:
        raise InputError(
            f"{clock[local.isna()][0]} does not exist in {zone}, where the clocks went forward. "
            f"If the record keeps standard time all year, drop {remedy('timezone', zone)}."
        )
    return (clock - local.tz_convert(None)).total_seconds().to_numpy()


def _seconds(text: str, packed: bool) -> float:
    if not text:
        return 0
    numbers = [
        float(n.replace(",", "."))
        for n in re.findall(r"\d+(?:[.,]\d+)?", re.split(r"[-+]", text)[0])
    ]
    if not 1 <= len(numbers) <= 3:
        return np.nan
    if packed and text.isdecimal():
        numbers = list(divmod(numbers[0], 100))
    hour, minute, second = [*numbers, 0, 0][:3]
    if half := re.search(r"([ap])\.?m", text, re.IGNORECASE):
        hour = hour % 12 + 12 * (half[1] in "pP")
    total = round(hour * _HOUR + minute * 60 + second)
    return total if total <= 24 * _HOUR and minute < 60 and second < 61 else np.nan


def _offset(text: str) -> float:
    if found := re.search(r"([-+])(\d\d):?(\d\d)?$", text):
        return int(f"{found[1]}1") * (int(found[2]) * _HOUR + int(found[3] or 0) * 60)
    return ZONES[text] * _HOUR if text in ZONES else np.nan
