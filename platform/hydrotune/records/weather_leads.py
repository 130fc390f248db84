"""Parses the leads of weather forecasts, and works out their unit where a file gives none.

A lead is the time from a forecast's issue to the time that it is for. A `step` is the time step of
the record that the forecasts go with, as a pandas frequency.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hydrotune.errors import InputError, join_names
from hydrotune.records.options import remedy
from hydrotune.records.reading_warning import ReadingWarning
from hydrotune.records.record import split_step, step_name

_UNIT_SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
_UNIT_SPELLINGS = {
    "seconds": "s|secs?|seconds?",
    "minutes": "mins?|minutes?",
    "hours": "h|hrs?|hours?|f|fh|fhr|fhour|fxx|tau",
    "days": "d|days?",
    "weeks": "w|wks?|weeks?",
    "months": "mon|months?",
}
UNIT_PATTERN = "|".join(_UNIT_SPELLINGS.values())
"""Matches any spelling of a lead's unit."""
_NUMBER_WITH_UNIT = re.compile(
    rf"(?:t ?(?=\+)|(?P<before>{UNIT_PATTERN}) ?)?(?P<count>[-+]?\d+(?:[.,]\d+)?) ?"
    rf"(?P<after>{UNIT_PATTERN})?",
    re.IGNORECASE,
)
"""Matches 24, t+24, 24h or f024. The unit is in the group `before` or `after`."""
_DURATION = re.compile(r"P[\dT][\dWDTHMS.]*|(\d+ days?,? )?\d+:\d\d(:\d\d(\.\d+)?)?")
"""Matches a duration as ISO 8601 or pandas writes it, such as PT6H or 1 days 06:00:00."""
_MAX_LEAD_SECONDS = 100 * 365 * 86_400
_MAX_LEAD_STEPS = 10_000
_MAX_DISTINCT_LEADS = 10_000
_HOURS_PER_DAY = 24


@dataclass(frozen=True)
class Lead:
    """A lead time, such as 24 hours."""

    count: float
    unit: str | None
    """A plural such as 'hours' or 'steps'. None for a bare number, until `settle_unit` decides."""


def unit_named(word: str | None) -> str | None:
    """Return the unit that a word such as 'h' or 'Days' stands for."""
    for unit, spellings in _UNIT_SPELLINGS.items():
        if re.fullmatch(spellings, word or "", re.IGNORECASE):
            return unit
    return None


def parse_lead(text: str) -> Lead | None:
    """Parse a lead such as 24, 24h, f024, '1 days 06:00:00', 36:00 or PT6H, or return None."""
    text = " ".join(text.split())
    if number := _NUMBER_WITH_UNIT.fullmatch(text):
        unit = unit_named(number["after"] or number["before"])
        return Lead(float(number["count"].replace(",", ".")), unit)
    if re.fullmatch(r"P\d+M", text):
        return Lead(float(text[1:-1]), "months")
    if not _DURATION.fullmatch(text):
        return None
    if text.count(":") == 1:
        text += ":00"  # pandas needs the seconds
    try:
        hours = pd.Timedelta(text) / pd.Timedelta(hours=1)
    except (ValueError, OverflowError):
        return None
    return Lead(hours, "hours")


def settle_unit(counts: Collection[float], step: str, where: str, notes: list[str]) -> str:
    """Return the unit of leads that are bare numbers, for a record with that time `step`.

    An archive has a value for each of the record's steps, so the right unit is the one in which
    the leads are one step apart. If no unit gives that, the leads are taken to count steps.

    Args:
        counts: The leads, as written.
        step: The record's time step.
        where: Where the leads stand in the file, for messages.
        notes: The file's notes, which get a warning if the unit is uncertain.
    """
    leads = np.unique(list(counts))
    spacing = np.diff(leads).min() if len(leads) > 1 else abs(leads[0])
    step_seconds = seconds_of(step)
    if step_seconds and spacing > 1:
        for unit, seconds in _UNIT_SECONDS.items():
            if spacing * seconds == step_seconds:
                return unit
    if step_seconds == _UNIT_SECONDS["hours"] or not spacing:
        return "steps"
    problem = f"the leads in {where} ({_format_counts(leads)}) have no unit"
    advice = f"{remedy('weather.lead_unit', 'hours')} (or minutes, days, weeks, months, steps)"
    may_be_hours = leads.max() >= _HOURS_PER_DAY
    if may_be_hours and spacing != 1:
        raise InputError(f"{problem}. Give it with {advice}.")
    coarser_than_hours = not step_seconds or step_seconds > _UNIT_SECONDS["hours"]
    if (may_be_hours and coarser_than_hours) or (spacing != 1 and 1 not in leads):
        notes.append(
            ReadingWarning(
                f"{problem}, and are read as steps of one {step_name(step)}. Say which: {advice}"
            )
        )
    return "steps"


def check_lead_count(count: int) -> None:
    """Refuse a `count` of different leads that is too large for their column to hold leads."""
    if count > _MAX_DISTINCT_LEADS:
        raise InputError(
            f"it has {count:,} different leads, and at most {_MAX_DISTINCT_LEADS:,} are allowed. "
            f"Keep fewer, or name the right column with {remedy('weather.lead', 'NAME')}."
        )


def add_lead(times: np.ndarray, lead: Lead, step: str) -> np.ndarray:
    """Return the times that lie a `lead` after `times`, or before them if it is negative."""
    # One unit of the lead is `seconds` long, or else, if that is 0, `months` long.
    if lead.unit == "steps":
        seconds, months = seconds_of(step), months_of(step)
    else:
        seconds, months = _UNIT_SECONDS.get(lead.unit or "", 0), 1
    too_long = abs(lead.count) * seconds > _MAX_LEAD_SECONDS
    must_be_whole = lead.unit in ("steps", "months")
    is_usable_count = lead.count % 1 == 0 and abs(lead.count) < _MAX_LEAD_STEPS
    if too_long or (must_be_whole and not is_usable_count):
        raise InputError(
            f"a lead of {lead.count:g} {lead.unit} cannot be used. Mend it, or give the right "
            f"unit, as in {remedy('weather.lead_unit', 'hours')}."
        )
    if seconds:
        return times + np.timedelta64(round(lead.count * seconds), "s")
    later = pd.DatetimeIndex(times) + pd.DateOffset(months=int(lead.count) * months)
    return later.to_numpy().astype(times.dtype)


def describe(leads: Collection[Lead], step: str) -> str:
    """Return the leads in words, such as '24, 48, 72 hours'."""
    parts = []
    for unit in dict.fromkeys(lead.unit for lead in leads):
        counts = np.unique([lead.count for lead in leads if lead.unit == unit])
        name = f"steps of one {step_name(step)}" if unit == "steps" else unit
        parts.append(f"{_format_counts(counts)} {name}")
    return " and ".join(parts)


def months_of(step: str) -> int:
    """Return the months in a time step, or 0 for one that is not counted in months."""
    count, unit = split_step(step)
    return count * {"MS": 1, "YS": 12}.get(unit, 0)


def seconds_of(step: str) -> int:
    """Return the seconds in a time step, or 0 for months and years."""
    if months_of(step):
        return 0
    count, unit = split_step(step)
    return int(pd.Timedelta(f"{count}{unit}").total_seconds())


def _format_counts(counts: np.ndarray) -> str:
    """Return sorted numbers for a message, without the middle of a long list."""
    texts = [f"{count:g}" for count in counts]
    return join_names(texts if len(texts) <= 6 else [*texts[:3], "...", texts[-1]])
