"""Picks the routine hourly reports out of a record that has special reports between them.

An airport reports at the same minute of every hour, such as :53, and also whenever the weather
changes. A special report holds the running total of its hour, so adding it would count rain twice.
"""

import numpy as np

from hydrotune.records.options import remedy
from hydrotune.records.reading_warning import ReadingWarning

_MIN_ROUTINE_REPORTS = 3


def routine_rows(clock: np.ndarray, notes: list[str]) -> np.ndarray:
    """Return a mask of the rows to keep. Any record without special reports keeps all its rows.

    Args:
        clock: The time of each row.
        notes: Receives a note on the rows that are left out.
    """
    minutes = clock.astype("datetime64[m]").astype(np.int64)
    routine_minute = int(np.argmax(np.bincount(minutes % 60, minlength=60)))
    is_near = _is_near(minutes, routine_minute)
    if is_near.all() or not _has_special_reports(np.unique(minutes), routine_minute):
        return np.ones(len(clock), dtype=bool)

    # A report that is a minute off is the routine one only if its hour has none that is on time.
    is_on_time = minutes % 60 == routine_minute
    hours = _reporting_hours(minutes, routine_minute)
    is_routine = is_on_time | (is_near & ~np.isin(hours, hours[is_on_time]))

    left_out = np.count_nonzero(~is_routine)
    note = f"{left_out:,} rows between the hourly reports at :{routine_minute:02} left out"
    if routine_minute >= 45:  # as is usual at airports
        notes.append(note)
    else:
        advice = f"If they hold amounts of their own, give {remedy('step', '1min')} and `resample`"
        notes.append(ReadingWarning(f"{note}. {advice}"))
    return is_routine


def _has_special_reports(minutes: np.ndarray, routine_minute: int) -> bool:
    """Return whether sorted, distinct times are hourly reports with irregular ones between them."""
    is_special = ~_is_near(minutes, routine_minute)
    hours = _reporting_hours(minutes, routine_minute)
    routine_hours = np.unique(hours[~is_special])
    if len(routine_hours) < max(_MIN_ROUTINE_REPORTS, 0.8 * len(np.unique(hours))):
        return False
    if np.median(np.diff(routine_hours)) > 1:
        return False  # the routine is not hourly
    gaps = np.diff(minutes)
    is_evenly_spaced = (gaps[1:] == gaps[:-1])[is_special[1:-1]]
    if is_evenly_spaced.sum() > 0.3 * is_special.sum():
        return False  # the record simply has a finer step
    # In a record on the full hour, rows at only one or two other minutes may be there by accident.
    return routine_minute != 0 or len(np.unique(minutes[is_special] % 60)) >= 3


def _is_near(minutes: np.ndarray, routine_minute: int) -> np.ndarray:
    """Return which times are at most one minute from the routine minute of their hour."""
    return (minutes - routine_minute + 1) % 60 <= 2


def _reporting_hours(minutes: np.ndarray, routine_minute: int) -> np.ndarray:
    """Number the hours so that each ends with its routine report, even if that is a minute late."""
    return (minutes - routine_minute + 58) // 60
