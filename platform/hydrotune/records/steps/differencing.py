"""Rain that is given as a running total: noticing it, and turning it into each step's amount."""

import re
import shlex
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from hydrotune.records.options import ANY_RAIN, remedy
from hydrotune.records.reading import Reading
from hydrotune.records.reading_warning import ReadingWarning
from hydrotune.records.record import Record
from hydrotune.records.tables.table import folded
from hydrotune.records.tables.vocabulary import kind_of

_NEUTRAL_NAME = re.compile(r"value|wert|valor|valeur|tp|column \d+|.*(cum|total|apcp|\bacc\b).*")
_RESET_BELOW = 0.9
"""A total that falls below this share of the last was reset. A smaller fall is sensor noise."""
_FEWEST_RISES, _FEWEST_RESETS = 5, 3
_RISES_THAT_SHOW_THE_SCALE = 20


def with_amounts(
    record: Record, wanted: list[str] | None, earlier: Reading, declared: Collection[str]
) -> Record:
    """Difference the running totals of one file's record, and warn of columns that look like one.

    Args:
        record: The record as it was read.
        wanted: The option `cumulative`. None stands for the columns that were differenced in the
            training data, and an empty list says that no column is a running total.
        earlier: How the training data were read, if the record is new data for a model.
        declared: The columns that the file itself calls cumulative.
    """
    if wanted is None:
        totals = [name for name in record.frame if (own := earlier.column(name)) and own.cumulative]
    else:
        totals = list(dict.fromkeys(c for name in wanted for c in columns_named(record, name)))
    notes = dict(record.column_notes)
    amounts = {}
    for name in record.frame:
        if name in totals:
            amounts[name], resets = _differenced(record.frame[name])
            note = f"differenced from a running total, with {resets:,} resets"
            if _looks_like_amounts(record.frame[name]):
                note = ReadingWarning(
                    "it is differenced as a running total, but looks like the amount of each "
                    f"step. If it is, give {remedy('cumulative', 'false')}"
                )
        elif _may_warn(wanted, earlier) and (
            name in declared or _looks_cumulative(name, record.frame[name])
        ):
            note = ReadingWarning(
                "it looks like a running total, but is read as the amount of each step. To "
                f"difference it, give {remedy('cumulative', shlex.quote(name))}. If it is right "
                f"as it is, give {remedy('cumulative', 'false')}"
            )
        else:
            continue
        notes[name] = (*notes.get(name, ()), note)
    frame = record.frame.copy() if amounts else record.frame
    for name, values in amounts.items():
        frame[name] = values
    [reading] = record.readings
    columns = {
        name: column.model_copy(update={"cumulative": name in totals})
        for name, column in reading.columns.items()
    }
    readings = (reading.model_copy(update={"columns": columns}),)
    return replace(record, frame=frame, column_notes=notes, readings=readings)


def columns_named(record: Record, wanted: str) -> list[str]:
    """Return the columns that one name in the option `cumulative` stands for."""
    if wanted == ANY_RAIN:
        return record.columns_of_kind("rain")
    return [name for name in record.frame if folded(name) == folded(wanted)]


def _may_warn(wanted: list[str] | None, earlier: Reading) -> bool:
    """Return False if the user has said, now or in the search, that there is no running total."""
    return (earlier.options.get("cumulative") if wanted is None else wanted) != []


def _looks_cumulative(name: str, series: pd.Series) -> bool:
    """Amounts fall about as often as they rise. A running total falls only when it is reset."""
    is_rain = kind_of(name) == "rain"
    if not (is_rain or _NEUTRAL_NAME.fullmatch(folded(name))):
        return False
    series = series.dropna()
    values = series.to_numpy()
    changes = np.diff(values)
    rises, falls = changes > 0, changes < 0
    if rises.sum() < _FEWEST_RISES or values.min() < 0:
        return False
    if not is_rain and np.mean(changes == 0) < 0.3:  # only dry spells show that it is rain
        return False
    if rises.sum() >= 4 * falls.sum() + _FEWEST_RISES:
        return True
    # A storm's total falls only to zero, while amounts fall from one wet step to the next too.
    wet = (values[:-1] > 0) & (values[1:] > 0)
    if (rises & wet).sum() >= 10 * (falls & wet).sum() + _RISES_THAT_SHOW_THE_SCALE:
        return True
    resets = values[1:] < _RESET_BELOW * values[:-1]
    scheduled = _scheduled_resets(series)[1:]
    if scheduled.any() and (falls & ~scheduled).sum() <= 0.1 * falls.sum():
        return bool((rises & ~scheduled).sum() > rises.sum() / 2)
    # The total of a weighing gauge wavers, but it gains far more than it loses.
    gained, lost = changes[rises].sum(), -changes[falls & ~resets].sum()
    far_above_changes = np.median(values) > 5 * np.quantile(np.abs(changes), 0.9)
    return bool(is_rain and far_above_changes and gained > 2 * lost > 0 and resets.mean() < 0.02)


def _looks_like_amounts(series: pd.Series) -> bool:
    """Return whether wet steps are followed by far less about as often as by more."""
    series = series.dropna()
    before, after = series.to_numpy()[:-1], series.to_numpy()[1:]
    wet = (before > 0) & (after > 0) & ~_scheduled_resets(series)[1:]
    falls, rises = (wet & (after < _RESET_BELOW * before)).sum(), (wet & (after > before)).sum()
    return bool(falls >= max(_FEWEST_RESETS, rises / 2))


def _scheduled_resets(series: pd.Series) -> np.ndarray:
    """Mark the steps at which the total starts again every few hours, day, month or year.

    Without this, a reset would go unnoticed whenever its step had more rain than the last total.
    """
    times, values = pd.DatetimeIndex(series.index), series.to_numpy()
    previous = np.append(np.nan, values[:-1])
    fell = values < _RESET_BELOW * previous
    if fell.sum() >= _FEWEST_RESETS:
        minute = (times.hour * 60 + times.minute).to_numpy()
        in_month = minute + 1440 * times.day.to_numpy()
        in_year = in_month + 1440 * 32 * times.month.to_numpy()
        for phase in (
            minute,
            in_month,
            in_year,
            *(minute % (60 * hours) for hours in (12, 6, 3, 1)),
        ):
            due = phase == np.bincount(phase[fell]).argmax()
            explains_falls = fell[due].sum() >= 0.9 * fell.sum() and due.mean() < 0.6
            if explains_falls and fell[due & (previous > 0)].mean() > 0.6:
                return due
    return np.zeros(len(values), dtype=bool)


def _differenced(series: pd.Series) -> tuple[np.ndarray, int]:
    """Return the amount of each step, and the number of resets.

    The first step is missing, and so is the step after a gap during which the total changed.
    """
    present = series.notna().to_numpy()
    totals = series.dropna()
    values = totals.to_numpy()
    scheduled = _scheduled_resets(totals)
    resets = scheduled | (values < _RESET_BELOW * np.append(np.nan, values[:-1]))
    # Measuring from the highest total since the last reset keeps noise from counting as rain.
    highest = totals.groupby(np.cumsum(resets)).cummax().to_numpy()
    amounts = np.where(resets, values, np.diff(highest, prepend=np.nan))

    # A gauge that was only partly emptied starts again from more than any step has brought.
    rises = np.where(resets, 0, np.nan_to_num(amounts))
    scale_is_known = np.cumsum(rises > 0) >= _RISES_THAT_SHOW_THE_SCALE
    too_large = scale_is_known & (values > 2 * np.maximum.accumulate(rises))
    after_gap = np.diff(np.flatnonzero(present), prepend=-1) > 1
    unknown = (resets & ~scheduled & too_large) | (after_gap & ~scheduled & (amounts != 0))
    result = np.full(len(series), np.nan)
    result[present] = np.where(unknown, np.nan, amounts).round(10)
    return result, int(resets.sum())
