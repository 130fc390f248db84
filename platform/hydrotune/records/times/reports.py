"""Hourly records that have other reports between the routine ones, as airports' have."""

import numpy as np

from hydrotune.records.options import remedy
from hydrotune.records.reading_warning import ReadingWarning

_LEAST_HOURS = 3


def routine_rows(clock: np.ndarray, notes: list[str]) -> np.ndarray:
    """A special report holds the running total of its hour, so adding it would count rain twice."""
    everything = np.ones(len(clock), dtype=bool)
    minutes = clock.astype("datetime64[m]").astype(np.int64)
    usual = int(np.argmax(np.bincount(minutes % 60, minlength=60)))
    routine = (minutes - usual + 1) % 60 <= 2
    if routine.all():
        return everything
    distinct = np.unique(minutes)
    between = (distinct - usual + 1) % 60 > 2
    hours = (distinct - usual + 58) // 60  # each ends with its routine report
    reported, gaps = np.unique(hours[~between]), np.diff(distinct)
    if len(reported) < max(_LEAST_HOURS, 0.8 * len(np.unique(hours))):
        return everything
    in_step = (gaps[1:] == gaps[:-1])[between[1:-1]]  # as in a record with a finer step
    by_accident = usual == 0 and len(np.unique(distinct[between] % 60)) < 3
    if np.median(np.diff(reported)) > 1 or in_step.sum() > 0.3 * between.sum() or by_accident:
        return everything
    # A report a minute early is the routine one only where no other is.
    exact = minutes % 60 == usual
    routine = exact | (
        routine & ~np.isin((minutes - usual + 58) // 60, (minutes[exact] - usual + 58) // 60)
    )
    note = f"{np.count_nonzero(~routine):,} rows between the hourly reports at :{usual:02} left out"
    finer = f". If they hold amounts of their own, give {remedy('step', '1min')} and `resample`"
    notes.append(note if usual >= 45 else ReadingWarning(note + finer))
    return routine
