"""Puts timed rows on an unbroken time axis, with one row for each time step.

Times are arrays of datetime64[s]. A step is a pandas frequency, such as 15min, D or MS.
"""

import re

import numpy as np
import pandas as pd

from hydrotune.errors import InputError
from hydrotune.records import limits
from hydrotune.records.options import remedy
from hydrotune.records.reading_warning import ReadingWarning
from hydrotune.records.record import split_step

_DAY_SECONDS = 86_400
_UNIT_SECONDS = {"D": _DAY_SECONDS, "h": 3600, "min": 60, "s": 1}
_UNIT_OF_WORD = {
    "second": "s",
    "minute": "min",
    "hour": "h",
    "day": "D",
    "month": "MS",
    "year": "YS",
}
_NUMPY_CALENDAR_UNITS = {"D": "D", "MS": "M", "YS": "Y"}


class ConflictingRows(InputError):
    """Two rows give different values for one time."""


def regularise(
    frame: pd.DataFrame,
    times: np.ndarray,
    lines: np.ndarray,
    *,
    step: str | None,
    notes: list[str],
    keeps_last: bool,
) -> tuple[pd.DataFrame, str]:
    """Return the values on an unbroken time axis, and the pandas frequency of that axis.

    The rows are sorted, repeated rows are merged, and steps without a row get NaN.

    Args:
        frame: The values, in the order of the file.
        times: Each row's time.
        lines: Each row's line number, for messages.
        step: The time step in the user's words, or None to guess it.
        notes: The record's notes, which are added to.
        keeps_last: Whether the later of two values for one time is taken. Otherwise they must
            agree.
    """
    if (np.diff(times).astype(np.int64) < 0).any():
        order = np.argsort(times, kind="stable")
        frame, times, lines = frame.iloc[order], times[order], lines[order]
        notes.append("rows were put in time order")
    if times[0] == times[-1] and not step:
        raise InputError("it has values for one time only. A record needs at least two.")
    _refuse_stray_time(times, lines)

    frequency = parse_step(step) if step else guess_step(times)
    positions, start = _positions_on_axis(times, lines, frequency)
    step_count = int(positions[-1]) + 1
    if step_count > limits.MAX_STEPS or step_count * frame.shape[1] > limits.MAX_VALUES:
        raise InputError(
            f"from {_format_time(times[0])} (line {lines[0]}) to {_format_time(times[-1])} "
            f"(line {lines[-1]}) are {step_count:,} steps, over the limit of "
            f"{limits.MAX_STEPS:,} steps or {limits.MAX_VALUES:,} values. Check those dates, or "
            "cut the record."
        )

    if (np.diff(positions) == 0).any():
        # Rows that fill different columns of one step repeat nothing.
        copies = frame.groupby(positions).count().max(axis=1)
        if repeats := int((copies - 1).clip(lower=0).sum()):
            notes.append(f"{repeats:,} repeated rows dropped")
        if keeps_last:
            frame = frame.groupby(positions).transform("last")
        frame, positions = _merge_rows_of_one_step(frame, positions, times, lines)

    if empty_steps := step_count - len(positions):
        note = f"{empty_steps:,} steps have no values"
        # Irregular times look like a fine step at which most values are missing.
        if not step and frequency.endswith(("s", "min")) and empty_steps > 0.7 * step_count:
            note = ReadingWarning(
                f"{note}, of {step_count:,}. If {frequency} is the step, give "
                f"{remedy('step', frequency)}"
            )
        notes.append(note)

    values = np.full((step_count, frame.shape[1]), np.nan)
    values[positions] = frame.to_numpy()
    index = pd.date_range(pd.Timestamp(start), periods=step_count, freq=frequency, unit="s")
    return pd.DataFrame(values, index=index, columns=frame.columns, copy=False), frequency


def is_subdaily(step: str) -> bool:
    """Return whether a pandas frequency counts hours, minutes or seconds."""
    return step.endswith(("h", "min", "s"))


def step_seconds(step: str) -> float:
    """Return the seconds in a step, which for months and years is their mean length."""
    offset = pd.tseries.frequencies.to_offset(step)
    if step.endswith("YS"):
        return offset.n * 365.25 * _DAY_SECONDS
    if step.endswith("MS"):
        return offset.n * 365.25 * _DAY_SECONDS / 12
    if step.endswith("D"):
        return offset.n * _DAY_SECONDS
    return pd.Timedelta(offset).total_seconds()


def guess_step(times: np.ndarray) -> str:
    """Return the pandas frequency that the times, in any order, usually keep."""
    gaps = np.diff(np.sort(times, kind="stable")).astype(np.int64)
    if not gaps.any():
        return "D"
    sizes, counts = np.unique(gaps[gaps > 0], return_counts=True)
    is_common = counts >= counts.max() / 5
    usual_gap = int(sizes[np.argmax(is_common)])  # the smallest gap that is common
    if usual_gap >= 27 * _DAY_SECONDS:
        month_gaps = np.diff(np.unique(times.astype("datetime64[M]"))).astype(int)
        months = int(np.gcd.reduce(month_gaps)) or 1
        return "YS" if months % 12 == 0 else _frequency(months, "MS")
    if abs(usual_gap - _DAY_SECONDS) <= 3600:
        return "D"
    if usual_gap > 600:  # loggers drift by a few seconds
        usual_gap = round(usual_gap / 60) * 60
    unit = next(unit for unit, seconds in _UNIT_SECONDS.items() if usual_gap % seconds == 0)
    return _frequency(usual_gap // _UNIT_SECONDS[unit], unit)


def parse_step(text: str) -> str:
    """Return the pandas frequency for a time step in words, such as 'day' or '15 min'."""
    if text.strip() in ("MS", "YS"):  # pandas' names for a month and a year
        return text.strip()
    parsed = re.fullmatch(r"([1-9]\d{0,3})? ?([a-z]+?)s?", text.strip().lower())
    is_milliseconds = re.fullmatch(r"[\d ]*ms", text.strip())
    if parsed and not is_milliseconds:
        count, abbreviation = parsed.groups()
        for word, unit in _UNIT_OF_WORD.items():
            if word.startswith(abbreviation):
                return _frequency(int(count or 1), unit)
    raise InputError(f"step: '{text}' is no time step. Write it as hour, day, month or 15 minutes.")


def _frequency(count: int, unit: str) -> str:
    return f"{count}{unit}" if count > 1 else unit


def _refuse_stray_time(times: np.ndarray, lines: np.ndarray) -> None:
    """Refuse sorted times of which a few lie very far from the rest.

    One mistyped year would stretch the record, and so move every split.
    """
    if len(times) < 2:
        return
    gaps = np.diff(times).astype(np.int64)
    widest = int(np.argmax(gaps))
    rest_of_record = gaps.sum() - gaps[widest]
    is_huge = gaps[widest] > max(rest_of_record, 300 * _DAY_SECONDS, 20 * np.median(gaps))
    rows_before = widest + 1
    rows_after = len(times) - rows_before
    if is_huge and min(rows_before, rows_after) <= max(1, len(times) / 100):
        stray = widest if rows_before <= rows_after else widest + 1
        years = gaps[widest] / _DAY_SECONDS / 365.25
        raise InputError(
            f"line {lines[stray]}: {_format_time(times[stray])} lies {years:,.1f} years from the "
            "rest of the record. Mend that date, or delete the row."
        )


def _positions_on_axis(
    times: np.ndarray, lines: np.ndarray, step: str
) -> tuple[np.ndarray, np.datetime64]:
    """Return the number of each sorted row's step, counted from 0, and the time of step 0.

    Daily and coarser rows belong to their day, month or year, whatever their hour. A finer row may
    be off its step by a fiftieth of the step's length.
    """
    count, unit = split_step(step)
    # A tick is a day, a month or a year for steps of those units, and otherwise a second.
    if unit in _NUMPY_CALENDAR_UNITS:
        tick_type = f"datetime64[{_NUMPY_CALENDAR_UNITS[unit]}]"
        ticks_per_step = count
        tolerance = 0.0
    else:
        tick_type = "datetime64[s]"
        ticks_per_step = count * _UNIT_SECONDS[unit]
        tolerance = ticks_per_step / 50
    ticks = times.astype(tick_type).astype(np.int64)

    # The phase is where most rows lie within a step, such as at 20 minutes past each hour.
    sample = ticks[:: max(1, len(ticks) // 1000)]
    phases, counts = np.unique(sample % ticks_per_step, return_counts=True)
    phase = phases[np.argmax(counts)]
    nearest_step = (ticks - phase + ticks_per_step // 2) // ticks_per_step
    is_between_steps = np.abs(ticks - phase - nearest_step * ticks_per_step) > tolerance
    if is_between_steps.any():
        row = int(np.argmax(is_between_steps))
        raise InputError(
            f"line {lines[row]}: {_format_time(times[row])} falls between the record's steps of "
            f"{step}. Mend or delete the row, or give a finer {remedy('step', '15min')}."
        )
    start = (nearest_step[0] * ticks_per_step + phase).astype(tick_type)
    return nearest_step - nearest_step[0], start


def _merge_rows_of_one_step(
    frame: pd.DataFrame, positions: np.ndarray, times: np.ndarray, lines: np.ndarray
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return one row for each distinct position, and those positions. Refuse rows that disagree."""
    by_step = frame.groupby(positions)
    lowest, highest = by_step.min(), by_step.max()
    disagrees = (lowest < highest).to_numpy()
    if not disagrees.any():
        return lowest, lowest.index.to_numpy()

    step, column = np.argwhere(disagrees)[0]
    rows = np.flatnonzero(positions == lowest.index[step])
    values = frame.iloc[rows, column].to_numpy()
    first, second = sorted((np.nanargmin(values), np.nanargmax(values)))
    advice = (
        f"Delete one, give {remedy('repeated', 'last')} if the later is a revision, or pick a "
        "station with `data.select`"
    )
    # A few conflicts in the small hours suggest the end of daylight saving.
    if 0 < pd.Timestamp(times[rows[0]]).hour <= 3 and disagrees.any(axis=1).mean() < 0.05:
        advice += f", or if the clocks went back then, give {remedy('timezone', 'Area/City')}"
    raise ConflictingRows(
        f"lines {lines[rows[first]]} and {lines[rows[second]]} are both for "
        f"{_format_time(times[rows[first]])}, but '{frame.columns[column]}' is {values[first]:g} "
        f"in one and {values[second]:g} in the other. {advice}."
    )


def _format_time(time: np.datetime64) -> str:
    return str(time).removesuffix("T00:00:00")
