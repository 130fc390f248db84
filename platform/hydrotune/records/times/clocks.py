"""Reads times of day, such as 06:30, 630 or 6 pm, and moves times by a number of seconds."""

import re

import numpy as np
import pandas as pd

HOUR_SECONDS = 3600
DAY_SECONDS = 86_400

_MAX_SHIFT_SECONDS = 2.5e11
"""About 8,000 years. A larger number is no time."""
_NUMBER = re.compile(r"\d+(?:[.,]\d+)?")  # each of 06, 30 and 15.5 in "06:30:15.5"
_AM_OR_PM = re.compile(r"([ap])\.?m", re.IGNORECASE)  # "PM", "a.m."


def seconds_of_day(texts: pd.Series) -> np.ndarray:
    """Return each cell's seconds since midnight: 0 if it is empty, and NaN if it is no time of day.

    Hour 24 is the next midnight. Bare numbers are hours, unless one of them has over two digits.
    Then all are hours and minutes, so that 630 is 06:30 and 30 is 00:30.
    """
    codes, distinct = pd.factorize(texts)
    distinct = distinct.str.removesuffix("UTC").str.strip()
    is_hhmm = any(text.isdecimal() and len(text) > 2 for text in distinct)
    return np.array([_parse_time_of_day(text, is_hhmm) for text in distinct], dtype=float)[codes]


def plus_seconds(clock: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """Return the times moved by whole seconds."""
    return clock + np.round(seconds).astype("timedelta64[s]")


def plus_seconds_or_nat(start: np.ndarray | np.datetime64, seconds: np.ndarray) -> np.ndarray:
    """Return the times moved by seconds from a file, with NaT where those are NaN or absurd."""
    usable = np.abs(seconds) < _MAX_SHIFT_SECONDS  # false for NaN too
    shift = np.where(usable, np.round(seconds), 0).astype("timedelta64[s]")
    return np.where(usable, start.astype("datetime64[s]") + shift, np.datetime64("NaT", "s"))


def _parse_time_of_day(text: str, is_hhmm: bool) -> float:
    if not text:
        return 0
    without_offset = re.split(r"[-+]", text)[0]  # "06:30+01:00" gives "06:30"
    numbers = [float(number.replace(",", ".")) for number in _NUMBER.findall(without_offset)]
    if not 1 <= len(numbers) <= 3:
        return np.nan
    if is_hhmm and text.isdecimal():
        numbers = list(divmod(numbers[0], 100))
    hour, minute, second = [*numbers, 0, 0][:3]
    if match := _AM_OR_PM.search(text):
        hour %= 12
        if match[1].lower() == "p":
            hour += 12
    total = round(hour * HOUR_SECONDS + minute * 60 + second)
    return total if total <= DAY_SECONDS and minute < 60 and second < 61 else np.nan
