"""Times of day."""

import re

import numpy as np
import pandas as pd

_HOUR = 3600


def seconds_of_day(texts: pd.Series) -> np.ndarray:
    """NaN for a cell that is no time of day. Hour 24 is the next midnight."""
    codes, distinct = pd.factorize(texts)
    distinct = distinct.str.removesuffix("UTC").str.strip()
    digits = [text for text in distinct if text.isdecimal()]
    packed = any(len(text) > 2 for text in digits)  # 630 is then 06:30, and 30 is 00:30
    return np.array([_seconds(text, packed) for text in distinct], dtype=float)[codes]


def plus_seconds(clock: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """Return the times moved by whole seconds."""
    return clock + np.round(seconds).astype("timedelta64[s]")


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
