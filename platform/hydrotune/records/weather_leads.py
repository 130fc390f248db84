"""The lead times of weather forecasts: how they are written, and which unit they have."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hydrotune.errors import InputError, join_names
from hydrotune.records.options import remedy
from hydrotune.records.reading_warning import ReadingWarning
from hydrotune.records.record import step_name

_SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
_SPELLINGS = {
    "seconds": "s|secs?|seconds?",
    "minutes": "mins?|minutes?",
    "hours": "h|hrs?|hours?|f|fh|fhr|fhour|fxx|tau",
    "days": "d|days?",
    "weeks": "w|wks?|weeks?",
    "months": "mon|months?",
}
UNIT_PATTERN = "|".join(_SPELLINGS.values())
_COUNT = re.compile(
    rf"(?:t ?(?=\+)|(?P<before>{UNIT_PATTERN}) ?)?(?P<count>[-+]?\d+(?:[.,]\d+)?) ?"
    rf"(?P<after>{UNIT_PATTERN})?",
    re.IGNORECASE,
)
_DURATION = re.compile(r"P[\dT][\dWDTHMS.]*|(\d+ days?,? )?\d+:\d\d(:\d\d(\.\d+)?)?")
_LONGEST_SECONDS = 100 * 365 * 86_400
_MOST_STEPS = 10_000
_MOST_LEADS = 10_000
_HOURS_A_DAY = 24


@dataclass(frozen=True)
class Lead:
    count: float
    unit: str | None
    """None for a bare number, until `settle_unit` has decided."""


def unit_named(word: str | None) -> str | None:
    """Return the unit that a word such as 'h' or 'Days' stands for."""
    for unit, spellings in _SPELLINGS.items():
        if re.fullmatch(spellings, word or "", re.IGNORECASE):
            return unit
    return None


def parse_lead(text: str) -> Lead | None:
    """Read a lead such as 24, 24h, f024, '1 days', '1 days 06:00:00', 36:00 or PT6H."""
    text = " ".join(text.split())
    if found := _COUNT.fullmatch(text):
        unit = unit_named(found["after"] or found["before"])
        return Lead(float(found["count"].replace(",", ".")), unit)
    if re.fullmatch(r"P\d+M", text):
        return Lead(float(text[1:-1]), "months")
    if not _DURATION.fullmatch(text):
        return None
    try:
        hours = pd.Timedelta(f"{text}:00" if text.count(":") == 1 else text) / pd.Timedelta(hours=1)
    except (ValueError, OverflowError):
        return None
    return Lead(hours, "hours")


def settle_unit(counts: Collection[float], step: str, where: str, notes: list[str]) -> str:
    """Return the unit of leads that are bare numbers, for a record with that time `step`.

    An archive has a value for each of the record's steps, so the right unit is the one in which
    the leads are one step apart. `where` names the leads for messages, and `notes` gets any doubt.
    """
    leads = np.unique(list(counts))
    spacing = np.diff(leads).min() if len(leads) > 1 else abs(leads[0])
    step_seconds = seconds_of(step)
    if step_seconds and spacing > 1:
        for unit, seconds in _SECONDS.items():
            if spacing * seconds == step_seconds:
                return unit
    if step_seconds == _SECONDS["hours"] or not spacing:
        return "steps"
    found = f"the leads in {where} ({_shown(leads)}) have no unit"
    advice = f"{remedy('weather.lead_unit', 'hours')} (or minutes, days, weeks, months, steps)"
    may_be_hours = leads.max() >= _HOURS_A_DAY
    if may_be_hours and spacing != 1:
        raise InputError(f"{found}. Give it with {advice}.")
    coarser_than_hours = not step_seconds or step_seconds > _SECONDS["hours"]
    if (may_be_hours and coarser_than_hours) or (spacing != 1 and 1 not in leads):
        notes.append(
            ReadingWarning(
                f"{found}, and are read as steps of one {step_name(step)}. Say which: {advice}"
            )
        )
    return "steps"


def check_count(count: int) -> None:
    if count > _MOST_LEADS:
        raise InputError(
            f"it has {count:,} different leads, and at most {_MOST_LEADS:,} are allowed. Keep "
            f"fewer, or name the right column with {remedy('weather.lead', 'NAME')}."
        )


def moved(times: np.ndarray, lead: Lead, step: str) -> np.ndarray:
    """Return the times that lie a `lead` after `times`, or before them if it is negative."""
    if lead.unit == "steps":
        seconds, months = seconds_of(step), months_of(step)
    else:
        seconds, months = _SECONDS.get(lead.unit or "", 0), 1
    too_long = abs(lead.count) * seconds > _LONGEST_SECONDS
    must_be_whole = lead.unit in ("steps", "months")
    if too_long or (must_be_whole and (lead.count % 1 or abs(lead.count) >= _MOST_STEPS)):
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
        parts.append(f"{_shown(counts)} {name}")
    return " and ".join(parts)


def months_of(step: str) -> int:
    """Return the months in a time step, or 0 for one that is not counted in months."""
    count, unit = re.findall(r"(\d*)(\D+)", step)[0]
    return int(count or 1) * {"MS": 1, "YS": 12}.get(unit, 0)


def seconds_of(step: str) -> int:
    """Return the seconds in a time step, or 0 for months and years."""
    if months_of(step):
        return 0
    return int(pd.Timedelta(re.sub(r"^(?=\D)", "1", step)).total_seconds())


def _shown(counts: np.ndarray) -> str:
    texts = [f"{count:g}" for count in counts]
    return join_names(texts if len(texts) <= 6 else [*texts[:3], "...", texts[-1]])
