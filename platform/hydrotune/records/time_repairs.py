"""Damage that a time column can show only as a whole."""

import numpy as np
import pandas as pd


def unswapped(times: pd.DatetimeIndex) -> pd.DatetimeIndex | None:
    """The times with day and month exchanged wherever both are 12 or less, if that, and only that,
    puts the rows in order. A spreadsheet set to the other convention leaves this behind."""
    if _in_order(times) or not (times.day > 12).any():
        return None
    day, month = np.asarray(times.day), np.asarray(times.month)
    first_of_month = times.to_numpy().astype("datetime64[M]")
    exchanged = first_of_month + (day - month).astype("timedelta64[M]")
    moved = (exchanged - first_of_month.astype("datetime64[D]")) + (month - day).astype(
        "timedelta64[D]"
    )
    repaired = times + np.where(day <= 12, moved, np.timedelta64(0, "D"))
    return repaired if _in_order(repaired) else None


def _in_order(times: pd.DatetimeIndex) -> bool:
    return times.is_monotonic_increasing or times.is_monotonic_decreasing
