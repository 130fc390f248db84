"""Finds the columns of a weather file that give issue times, valid times and leads.

A forecast has an issue time, when it was made, and a valid time, which it is for. Its lead is the
time between them. A file gives two of the three.
"""

import re
from dataclasses import dataclass

import pandas as pd

from hydrotune.errors import InputError
from hydrotune.records.options import WeatherOptions, remedy
from hydrotune.records.record import Record
from hydrotune.records.tables import cells
from hydrotune.records.tables.table import Table, fold_name
from hydrotune.records.tables.vocabulary import is_station_name, is_time_name, simplify_text
from hydrotune.records.weather_leads import UNIT_PATTERN, unit_named

_ISSUED_NAME = re.compile(r"(.* )?(issu|init|reference|ref ?time|run\b|origin|made|base ?time).*")
_VALID_NAME = re.compile(r"(.* )?(valid|target|verif).*")
_LEAD_NAME = re.compile(
    r"(forecast |fcst? )?(lead|step|horizon)( ?time)?( in\b)? ?(?P<unit>[a-z]*)"
    rf"|(forecast|fcst?) ?(period|range|(?P<named>hour|day|week)s?)( (?P<suffix>{UNIT_PATTERN}))?"
    rf"|(?P<ahead>{UNIT_PATTERN}|steps?) ahead|(?P<short>fhour|fhr|fh|fxx|tau)[a-z]*"
    r"|prediction timedelta"
)
"""Matches a name such as "lead hours" or "days ahead". Any named group may hold the unit."""
_NAME_WITH_LEAD = re.compile(
    r"(?P<name>.*?)(?:^|[ _+.-]+)(?P<earlier>(?:previous|prev)[ _]?)?(?:t\+)?"
    r"(?P<word>lead|step)?[ _]?(?P<before>days?|hours?|weeks?|months?|[dfhw])?[ _+]?"
    rf"(?P<count>\d{{1,4}})[ _]?(?P<after>{UNIT_PATTERN})?"
    r"(?:[ _](?:ahead|(?P<ago>ago|before|earlier)))?"
    r"(?P<unit> ?[(\[].*[)\]]|_(?:mm|in))?",
    re.IGNORECASE,
)
"""Matches a name such as rain_1, rain_24h_mm or rain_previous_day2.

`name` and `unit` are the variable's. `count` is the lead, with its unit `before` or `after` it.
"""
_NOT_A_VARIABLE = re.compile(r"lat(itude)?|lon(gitude)?|elevation|member|column \d+")


@dataclass(frozen=True)
class LeadInName:
    """What the name of a column such as rain_24h says."""

    variable: str
    """The name without the lead. A column that is named by its lead alone is 'rain'."""
    count: int
    """The lead's length in its unit: 24 for rain_24h."""
    unit: str | None
    """The lead's unit, if the name gives one."""
    looks_back: bool
    """Whether the lead counts back from the valid time, as in rain_previous_day2."""


@dataclass(frozen=True)
class ForecastColumns:
    """The columns of a weather file that give times and leads. None stands for no such column."""

    issued: str | None
    valid: str | None
    lead: str | None
    leads_in_names: dict[str, LeadInName]
    """The columns whose names hold a lead, as rain_1 and rain_2 do."""
    issue_is_assumed: bool
    """Whether `issued` was taken for the issue time although its name does not say so."""


def find_forecast_columns(
    table: Table, options: WeatherOptions, record: Record
) -> ForecastColumns | None:
    """Return the columns of times and leads, or None if the table is no archive of forecasts.

    The user's options come first, then the columns' names, and then any other column of times.
    `record` has the observations. If it also has a column such as rain_2, the 2 numbers a gauge,
    and is not taken for a lead.
    """
    issued = table.named(options.issued) if options.issued else None
    valid = table.named(options.valid) if options.valid else None
    lead = table.named(options.lead) if options.lead else None
    unclaimed = [name for name in table.cells if name not in (issued, valid, lead)]
    issued = issued or _first_match(_ISSUED_NAME, unclaimed)
    valid = valid or _first_match(_VALID_NAME, unclaimed)
    unclaimed = [name for name in unclaimed if name not in (issued, valid)]

    # A column such as forecast_day may hold dates, and is then no lead.
    dated = [name for name in unclaimed if _holds_dates(table, name)]
    undated = [name for name in unclaimed if name not in dated]
    lead = lead or _first_match(_LEAD_NAME, undated)
    leads_in_names = _find_leads_in_names([name for name in undated if name != lead], record)
    other_times = [
        name
        for name in unclaimed
        if (is_time_name(name) or name in dated) and name != lead and name not in leads_in_names
    ]
    looks_back = any(column.looks_back for column in leads_in_names.values())
    has_leads = bool(lead or looks_back or len(leads_in_names) > 1)

    issue_is_assumed = False
    if issued and not valid:
        valid = next((name for name in other_times if name in dated or not lead), None)
    elif valid and not issued:
        issued = other_times[0] if other_times else None
    elif not issued and other_times and has_leads:
        if looks_back:
            valid = other_times[0]
        else:
            issued = other_times[0]
            issue_is_assumed = True

    if not (issued or (valid and has_leads)):
        return None
    if not (valid or lead or leads_in_names):
        raise InputError(
            f"'{issued}' says when each row was issued, and nothing says when it is valid. Add "
            f"a column `valid`, name the leads' column with {remedy('weather.lead', 'NAME')}, "
            "or name the columns by lead, as in rain_1, rain_2."
        )
    return ForecastColumns(
        issued=issued,
        valid=valid,
        lead=lead,
        leads_in_names=leads_in_names,
        issue_is_assumed=issue_is_assumed,
    )


def may_be_variable(name: str) -> bool:
    """Return whether a column may hold a forecast variable, not a place or an ensemble member."""
    return not (is_station_name(name) or _NOT_A_VARIABLE.fullmatch(simplify_text(name)))


def unit_in_lead_name(name: str) -> str | None:
    """Return the unit that the name of a column of leads gives, as lead_hours does."""
    words = _as_words(name)
    lead_name = _LEAD_NAME.fullmatch(words)
    candidates = lead_name.groupdict().values() if lead_name else words.split()[1:]
    for word in candidates:
        if unit := unit_named(word):
            return unit
    return None


def _find_leads_in_names(names: list[str], record: Record) -> dict[str, LeadInName]:
    observed = set(map(fold_name, record.frame))
    leads = {}
    for name in names:
        if not may_be_variable(name) or fold_name(name) in observed:
            continue
        if parts := _NAME_WITH_LEAD.fullmatch(name):
            leads[name] = LeadInName(
                variable=(parts["name"] or "rain") + (parts["unit"] or ""),
                count=int(parts["count"]),
                unit=unit_named(parts["after"] or parts["before"]),
                looks_back=bool(parts["earlier"] or parts["ago"]),
            )
    return leads


def _first_match(pattern: re.Pattern[str], names: list[str]) -> str | None:
    return next((name for name in names if pattern.fullmatch(_as_words(name))), None)


def _as_words(name: str) -> str:
    """Return a name as lower-case words without punctuation: 'Lead (h)' becomes 'lead h'."""
    return " ".join(re.sub(r"[-.,/()\[\]]", " ", simplify_text(name)).split())


def _holds_dates(table: Table, name: str) -> bool:
    """Return whether a column's first cells are dates, and could not be numbers instead."""
    if pd.api.types.is_datetime64_any_dtype(table.cells[name]):
        return True
    first_cells = Table(table.cells[[name]].head(10), table.lines).text(name)
    is_date = [cells.is_stamp(text) and not cells.is_number(text) for text in first_cells if text]
    return bool(is_date) and all(is_date)
