"""Notices rain that is given as a running total, and turns it into the amount of each step.

A running total rises as rain falls, until a reset starts it again from zero. Resets may follow a
schedule, such as every midnight, or come whenever the gauge is emptied.
"""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from hydrotune.operating_system import quote_argument
from hydrotune.records.options import ANY_RAIN, remedy
from hydrotune.records.reading import Reading
from hydrotune.records.reading_warning import ReadingWarning
from hydrotune.records.record import Record
from hydrotune.records.tables.table import fold_name
from hydrotune.records.tables.vocabulary import variable_kind

_POSSIBLE_RAIN_NAME = re.compile(
    r"value|wert|valor|valeur|tp|column \d+|.*(cum|total|apcp|\bacc\b).*"
)
"""Matches the names that do not say "rain", but under which a total of rain may stand."""
_RESET_RATIO = 0.9
"""A total that falls below this share of the one before was reset. A smaller fall is noise."""
_MIN_RISES = 5
"""A column with fewer rises is not suspected of being a running total."""
_MIN_RESETS = 3
"""Fewer falls than this show no pattern."""
_MIN_RISES_SHOWING_SCALE = 20
"""This many rises show how much rain a step can bring."""
_MINUTES_PER_DAY = 1440


def difference_running_totals(
    record: Record, cumulative: list[str] | None, earlier: Reading, declared: Collection[str]
) -> Record:
    """Difference the running totals of one file's record, and warn of columns that look like one.

    Args:
        record: The record as it was read.
        cumulative: The option of that name. None stands for the columns that were differenced in
            the training data, and an empty list says that no column is a running total.
        earlier: How the training data were read, if the record is new data for a model.
        declared: The columns that the file itself calls cumulative.
    """
    totals = _columns_to_difference(record, cumulative, earlier)
    # `cumulative: false`, given now or for the training data, silences the warning.
    option = earlier.options.get("cumulative") if cumulative is None else cumulative
    may_warn = option != []

    frame = record.frame.copy() if totals else record.frame
    column_notes = dict(record.column_notes)
    for name in record.frame:
        series = record.frame[name]
        if name in totals:
            frame[name], reset_count = _difference(series)
            note = f"differenced from a running total, with {reset_count:,} resets"
            if _looks_like_amounts(series):
                note = ReadingWarning(
                    "it is differenced as a running total, but looks like the amount of each "
                    f"step. If it is, give {remedy('cumulative', 'false')}"
                )
        elif may_warn and (name in declared or _looks_cumulative(name, series)):
            note = ReadingWarning(
                "it looks like a running total, but is read as the amount of each step. To "
                f"difference it, give {remedy('cumulative', quote_argument(name))}. If it is right "
                f"as it is, give {remedy('cumulative', 'false')}"
            )
        else:
            continue
        column_notes[name] = (*column_notes.get(name, ()), note)

    [reading] = record.readings
    column_readings = {
        name: column.model_copy(update={"cumulative": name in totals})
        for name, column in reading.columns.items()
    }
    reading = reading.model_copy(update={"columns": column_readings})
    return replace(record, frame=frame, column_notes=column_notes, readings=(reading,))


def columns_named(record: Record, wanted: str) -> list[str]:
    """Return the columns that one name in the option `cumulative` stands for."""
    if wanted == ANY_RAIN:
        return record.columns_of_kind("rain")
    return [name for name in record.frame if fold_name(name) == fold_name(wanted)]


def _columns_to_difference(
    record: Record, cumulative: list[str] | None, earlier: Reading
) -> set[str]:
    if cumulative is not None:
        return {column for wanted in cumulative for column in columns_named(record, wanted)}
    totals = set()
    for name in record.frame:
        in_training = earlier.column(name)
        if in_training and in_training.cumulative:
            totals.add(name)
    return totals


def _looks_cumulative(name: str, series: pd.Series) -> bool:
    """Return whether a column looks like a running total of rain.

    Amounts fall about as often as they rise. A running total falls only when it is reset.
    """
    is_rain = variable_kind(name) == "rain"
    if not (is_rain or _POSSIBLE_RAIN_NAME.fullmatch(fold_name(name))):
        return False
    series = series.dropna()
    values = series.to_numpy()
    changes = np.diff(values)
    rises = changes > 0
    falls = changes < 0
    if rises.sum() < _MIN_RISES or values.min() < 0:
        return False
    if not is_rain and np.mean(changes == 0) < 0.3:  # only dry spells show that it is rain
        return False
    if rises.sum() >= 4 * falls.sum() + _MIN_RISES:
        return True

    # A storm's total falls only to zero, while amounts fall from one wet step to the next too.
    stays_wet = (values[:-1] > 0) & (values[1:] > 0)
    if (rises & stays_wet).sum() >= 10 * (falls & stays_wet).sum() + _MIN_RISES_SHOWING_SCALE:
        return True

    # A total that is reset on a schedule falls only then, and rises mostly in between.
    scheduled = _scheduled_resets(series)[1:]
    if scheduled.any() and (falls & ~scheduled).sum() <= 0.1 * falls.sum():
        return bool((rises & ~scheduled).sum() > rises.sum() / 2)

    # The total of a weighing gauge wavers, but it gains far more than it loses.
    resets = values[1:] < _RESET_RATIO * values[:-1]
    gained = changes[rises].sum()
    lost = -changes[falls & ~resets].sum()
    far_above_changes = np.median(values) > 5 * np.quantile(np.abs(changes), 0.9)
    return bool(is_rain and far_above_changes and gained > 2 * lost > 0 and resets.mean() < 0.02)


def _looks_like_amounts(series: pd.Series) -> bool:
    """Return whether wet steps are followed by far less rain about as often as by more."""
    series = series.dropna()
    values = series.to_numpy()
    before, after = values[:-1], values[1:]
    stays_wet = (before > 0) & (after > 0) & ~_scheduled_resets(series)[1:]
    fall_count = (stays_wet & (after < _RESET_RATIO * before)).sum()
    rise_count = (stays_wet & (after > before)).sum()
    return bool(fall_count >= max(_MIN_RESETS, rise_count / 2))


def _scheduled_resets(series: pd.Series) -> np.ndarray:
    """Return a mask of the steps at which the total is reset every few hours, day, month or year.

    Without this, a reset would go unnoticed whenever its step had more rain than the last total.
    """
    values = series.to_numpy()
    previous = np.append(np.nan, values[:-1])
    fell = values < _RESET_RATIO * previous
    if fell.sum() >= _MIN_RESETS:
        for phase in _phases_in_cycles(pd.DatetimeIndex(series.index)):
            usual_phase_of_falls = np.bincount(phase[fell]).argmax()
            is_due = phase == usual_phase_of_falls
            explains_falls = fell[is_due].sum() >= 0.9 * fell.sum() and is_due.mean() < 0.6
            if explains_falls and fell[is_due & (previous > 0)].mean() > 0.6:
                return is_due
    return np.zeros(len(values), dtype=bool)


def _phases_in_cycles(times: pd.DatetimeIndex) -> list[np.ndarray]:
    """Return where each time lies within its day, its month, its year, and 12, 6, 3 and 1 hours."""
    in_day = (times.hour * 60 + times.minute).to_numpy()
    in_month = in_day + _MINUTES_PER_DAY * times.day.to_numpy()
    in_year = in_month + _MINUTES_PER_DAY * 32 * times.month.to_numpy()
    in_hours = [in_day % (60 * hours) for hours in (12, 6, 3, 1)]
    return [in_day, in_month, in_year, *in_hours]


def _difference(series: pd.Series) -> tuple[np.ndarray, int]:
    """Return the amount of each step of a running total, and the number of resets.

    The first step is missing, and so is the step after a gap during which the total changed.
    """
    present = series.notna().to_numpy()
    totals = series.dropna()
    values = totals.to_numpy()
    scheduled = _scheduled_resets(totals)
    resets = scheduled | (values < _RESET_RATIO * np.append(np.nan, values[:-1]))
    # Measuring from the highest total since the last reset keeps noise from counting as rain.
    highest = totals.groupby(np.cumsum(resets)).cummax().to_numpy()
    amounts = np.where(resets, values, np.diff(highest, prepend=np.nan))

    # A gauge that was only partly emptied starts again from more than any step has brought.
    rises = np.where(resets, 0, np.nan_to_num(amounts))
    scale_is_known = np.cumsum(rises > 0) >= _MIN_RISES_SHOWING_SCALE
    too_large = scale_is_known & (values > 2 * np.maximum.accumulate(rises))
    partly_emptied = resets & ~scheduled & too_large
    after_gap = np.diff(np.flatnonzero(present), prepend=-1) > 1
    changed_in_gap = after_gap & ~scheduled & (amounts != 0)

    result = np.full(len(series), np.nan)
    result[present] = np.where(partly_emptied | changed_in_gap, np.nan, amounts).round(10)
    return result, int(resets.sum())
