"""From timed rows to one row for each step."""

import re

import numpy as np
import pandas as pd

from hydrotune.errors import InputError
from hydrotune.records import limits
from hydrotune.records.options import remedy
from hydrotune.records.reading_warning import ReadingWarning

_DAY = 86_400
_UNITS = {"D": _DAY, "h": 3600, "min": 60, "s": 1}
_WORDS = {"second": "s", "minute": "min", "hour": "h", "day": "D", "month": "MS", "year": "YS"}


class Conflict(InputError):
    """Two rows give different values for one time."""


def regularise(
    frame: pd.DataFrame, times: np.ndarray, lines: np.ndarray, step: str | None, notes: list[str]
) -> tuple[pd.DataFrame, str]:
    """The values on an unbroken time axis, and its pandas frequency."""
    if (np.diff(times).astype(np.int64) < 0).any():
        order = np.argsort(times, kind="stable")
        frame, times, lines = frame.iloc[order], times[order], lines[order]
        notes.append("rows were put in time order")
    if times[0] == times[-1] and not step:
        raise InputError("it has values for one time only. A record needs at least two.")
    _refuse_stray(times, lines)
    guessed = not step
    step = step_named(step) if step else guess_step(times)
    positions, first = _positions(times, lines, step)
    steps = int(positions[-1]) + 1
    if steps > limits.MOST_STEPS or steps * frame.shape[1] > limits.MOST_VALUES:
        raise InputError(
            f"from {_shown(times[0])} (line {lines[0]}) to {_shown(times[-1])} (line {lines[-1]}) "
            f"are {steps:,} steps, over the limit of {limits.MOST_STEPS:,} steps or "
            f"{limits.MOST_VALUES:,} values. Check those dates, or cut the record."
        )
    if (np.diff(positions) == 0).any():
        # Rows that fill different columns of one step repeat nothing.
        copies = frame.groupby(positions).count().max(axis=1)
        if repeats := int((copies - 1).clip(lower=0).sum()):
            notes.append(f"{repeats:,} repeated rows dropped")
        frame, positions = _merged(frame, positions, times, lines)
    if absent := steps - len(positions):
        note = f"{absent:,} steps have no values"
        if guessed and step.endswith(("s", "min")) and absent > 0.7 * steps:
            note = ReadingWarning(
                f"{note}, of {steps:,}. If {step} is the step, give {remedy('step', step)}"
            )
        notes.append(note)
    values = np.full((steps, frame.shape[1]), np.nan)
    values[positions] = frame.to_numpy()
    index = pd.date_range(pd.Timestamp(first), periods=steps, freq=step, unit="s")
    return pd.DataFrame(values, index=index, columns=frame.columns, copy=False), step


def _refuse_stray(times: np.ndarray, lines: np.ndarray) -> None:
    """One mistyped year would stretch the record, and so move every split."""
    if len(times) < 2:
        return
    gaps = np.diff(times).astype(np.int64)
    at = int(np.argmax(gaps))
    apart = min(at + 1, len(gaps) - at)
    if gaps[at] > max(gaps.sum() - gaps[at], 300 * _DAY, 20 * np.median(gaps)) and apart <= max(
        1, len(times) / 100
    ):
        stray = at if at + 1 == apart else at + 1
        raise InputError(
            f"line {lines[stray]}: {_shown(times[stray])} lies {gaps[at] / _DAY / 365.25:,.1f} "
            "years "
            "from the rest of the record. Mend that date, or delete the row."
        )


def is_subdaily(step: str) -> bool:
    """Return whether a pandas frequency counts hours, minutes or seconds."""
    return step.endswith(("h", "min", "s"))


def step_seconds(step: str) -> float:
    """Return the length of a step, which for months and years is their mean length."""
    offset = pd.tseries.frequencies.to_offset(step)
    if step.endswith(("MS", "YS")):
        return offset.n * 365.25 * _DAY / (12 if step.endswith("MS") else 1)
    return offset.n * _DAY if step.endswith("D") else pd.Timedelta(offset).total_seconds()


def guess_step(times: np.ndarray) -> str:
    """Return the pandas frequency that the times, in any order, usually keep."""
    gaps = np.diff(np.sort(times, kind="stable")).astype(np.int64)
    if not gaps.any():
        return "D"
    sizes, counts = np.unique(gaps[gaps > 0], return_counts=True)
    usual = int(sizes[np.argmax(counts >= counts.max() / 5)])  # the smallest gap that is common
    if usual >= 27 * _DAY:
        months = np.diff(np.unique(times.astype("datetime64[M]"))).astype(int)
        count = int(np.gcd.reduce(months)) or 1
        return "YS" if count % 12 == 0 else _frequency(count, "MS")
    if abs(usual - _DAY) <= 3600:
        return "D"
    if usual > 600:  # loggers drift by a few seconds
        usual = round(usual / 60) * 60
    unit = next(unit for unit, seconds in _UNITS.items() if usual % seconds == 0)
    return _frequency(usual // _UNITS[unit], unit)


def step_named(text: str) -> str:
    found = re.fullmatch(r"([1-9]\d{0,3})? ?([a-z]+?)s?", text.strip().lower())
    unit = next((u for word, u in _WORDS.items() if found and word.startswith(found[2])), None)
    if not (found and unit):
        raise InputError(
            f"step: '{text}' is no time step. Write it as hour, day, month or 15 minutes."
        )
    return _frequency(int(found[1] or 1), unit)


def _frequency(count: int, unit: str) -> str:
    return f"{count}{unit}" if count > 1 else unit


def _positions(times: np.ndarray, lines: np.ndarray, step: str) -> tuple[np.ndarray, np.datetime64]:
    """Each row's step. Daily and coarser rows belong to their day, month or year at any hour."""
    digits, unit = re.findall(r"(\d*)(\D+)", step)[0]
    calendar = {"D": "D", "MS": "M", "YS": "Y"}.get(unit)
    stamps = times.astype(f"datetime64[{calendar or 's'}]")
    ticks, size = stamps.astype(np.int64), int(digits or 1) * (1 if calendar else _UNITS[unit])
    phases, counts = np.unique(ticks[:: max(1, len(ticks) // 1000)] % size, return_counts=True)
    phase = phases[np.argmax(counts)]
    nearest = (ticks - phase + size // 2) // size
    off = np.abs(ticks - phase - nearest * size) > (0 if calendar else size / 50)
    if off.any():
        row = int(np.argmax(off))
        raise InputError(
            f"line {lines[row]}: {_shown(times[row])} falls between the record's steps of {step}. "
            f"Mend or delete the row, or give a finer {remedy('step', '15min')}."
        )
    return nearest - nearest[0], (nearest[0] * size + phase).astype(stamps.dtype)


def _merged(
    frame: pd.DataFrame, positions: np.ndarray, times: np.ndarray, lines: np.ndarray
) -> tuple[pd.DataFrame, np.ndarray]:
    grouped = frame.groupby(positions)
    lowest, highest = grouped.min(), grouped.max()
    differ = (lowest < highest).to_numpy()
    if differ.any():
        step, column = np.argwhere(differ)[0]
        rows = np.flatnonzero(positions == lowest.index[step])
        values = frame.iloc[rows, column].to_numpy()
        a, b = sorted((np.nanargmin(values), np.nanargmax(values)))
        at_night = 0 < pd.Timestamp(times[rows[0]]).hour <= 3 and differ.any(axis=1).mean() < 0.05
        clocks = f", or if the clocks went back then, give {remedy('timezone', 'Area/City')}"
        raise Conflict(
            f"lines {lines[rows[a]]} and {lines[rows[b]]} are both for {_shown(times[rows[a]])}, "
            "but "
            f"'{frame.columns[column]}' is {values[a]:g} in one and {values[b]:g} in the other. "
            f"Delete one, pick a station with `data.select`{clocks if at_night else ''}."
        )
    return lowest, lowest.index.to_numpy()


def _shown(time: np.datetime64) -> str:
    return str(time).removesuffix("T00:00:00")
