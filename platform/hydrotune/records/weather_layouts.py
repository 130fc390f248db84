"""The layouts of weather archives, each brought to one row for each issue and valid time.

A forecast has an issue time, a valid time and a lead, and a file gives two of the three. The leads
stand in a column of their own, or in the names of the columns, as in rain_1, rain_2.
"""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hydrotune.errors import InputError, join_names
from hydrotune.records import weather_leads
from hydrotune.records.options import remedy
from hydrotune.records.reading_warning import ReadingWarning
from hydrotune.records.record import Record
from hydrotune.records.tables import cells
from hydrotune.records.tables.table import Table, folded
from hydrotune.records.tables.vocabulary import names_station, names_time, plain
from hydrotune.records.weather_leads import UNIT_PATTERN, Lead, unit_named
from hydrotune.records.weather_options import WeatherOptions
from hydrotune.records.weather_times import WeatherClock

_ISSUED = re.compile(r"(.* )?(issu|init|reference|ref ?time|run\b|origin|made|base ?time).*")
_VALID = re.compile(r"(.* )?(valid|target|verif).*")
_LEAD = re.compile(
    r"(forecast |fcst? )?(lead|step|horizon)( ?time)?( in\b)? ?(?P<unit>[a-z]*)"
    rf"|(forecast|fcst?) ?(period|range|(?P<named>hour|day|week)s?)( (?P<own>{UNIT_PATTERN}))?"
    rf"|(?P<ahead>{UNIT_PATTERN}|steps?) ahead|(?P<short>fhour|fhr|fh|fxx|tau)[a-z]*"
    r"|prediction timedelta"
)
_NUMBERED = re.compile(
    r"(?P<name>.*?)(?:^|[ _+.-]+)(?P<earlier>(?:previous|prev)[ _]?)?(?:t\+)?"
    r"(?P<word>lead|step)?[ _]?(?P<before>days?|hours?|weeks?|months?|[dfhw])?[ _+]?"
    rf"(?P<count>\d{{1,4}})[ _]?(?P<after>{UNIT_PATTERN})?"
    r"(?:[ _](?:ahead|(?P<ago>ago|before|earlier)))?"
    r"(?P<unit> ?[(\[].*[)\]]|_(?:mm|in))?",
    re.IGNORECASE,
)
_NO_WEATHER = re.compile(r"lat(itude)?|lon(gitude)?|elevation|member|column \d+")
_FEWEST_PAIRS, _CLEARLY_CLOSER = 20, 0.6


@dataclass(frozen=True)
class LongTable:
    """An archive with one row for each issue and valid time, both as `WeatherClock` reads them."""

    table: Table
    """Without the columns of times and leads."""
    issued: np.ndarray
    valid: np.ndarray
    description: str
    """Which columns gave the times, and which leads were found."""
    assumed_issue: str | None = None
    """The column that was taken for the time of issue, although its name does not say so."""


def is_weather(name: str) -> bool:
    """Return whether a column may hold a forecast variable, and not a place or a member."""
    return not (names_station(name) or _NO_WEATHER.fullmatch(plain(name)))


def lay_out(
    table: Table, options: WeatherOptions, clock: WeatherClock, record: Record
) -> LongTable | None:
    """Return None for a plain record, which does not say when its values were issued."""
    columns = _Columns.of(table, options, record)
    if columns is None:
        return None
    anchor = columns.issued or columns.valid
    assert anchor
    table = clock.timed_rows(table, anchor)
    times = clock.read(table, anchor, is_issue=bool(columns.issued))

    if columns.issued and columns.valid:
        valid = clock.read(table, columns.valid, is_issue=False)
        description = f"issued at '{columns.issued}' and valid at '{columns.valid}'"
        return LongTable(_without(table, columns, clock), times, valid, description)

    if columns.lead:
        leads, lead_of_row = _leads_in_column(table, columns.lead, options, record.step)
        table = _without(table, columns, clock)
    else:
        count = len(times)
        table, leads = _leads_in_names(
            _without(table, columns, clock), columns, options, record.step
        )
        times, lead_of_row = np.tile(times, len(leads)), np.arange(len(leads)).repeat(count)
    other, direction = np.empty_like(times), 1 if columns.issued else -1
    for index, rows in pd.Series(lead_of_row).groupby(lead_of_row).indices.items():
        lead = replace(leads[index], count=direction * leads[index].count)
        other[rows] = weather_leads.moved(times[rows], lead, record.step)
    found = f"with leads of {weather_leads.describe(leads, record.step)}"
    if not columns.issued:
        return LongTable(table, other, times, f"valid at '{anchor}', {found}")
    assumed = anchor if columns.issue_is_assumed else None
    return LongTable(table, times, other, f"issued at '{anchor}', {found}", assumed)


def check_assumed_issue(long: LongTable, values: np.ndarray) -> None:
    """Warn if a column that was taken for the time of issue seems to hold the valid time.

    There are two signs. An archive of whole issues that is arranged by valid time begins and ends
    with incomplete rows. And forecasts for one time are more alike than those of one issue.
    """
    if not long.assumed_issue:
        return
    rows = pd.DataFrame({"time": long.issued, "lead": long.valid - long.issued, "value": values})
    rows = rows.dropna().sort_values("lead", kind="stable")
    has_ragged_ends = (rows["time"] - rows["lead"]).nunique() < rows["time"].nunique()
    within_rows = rows["value"].groupby(rows["time"]).diff().abs()
    across_rows = rows["value"].groupby(rows["time"] + rows["lead"]).diff().abs()
    enough = min(within_rows.count(), across_rows.count()) >= _FEWEST_PAIRS
    if has_ragged_ends or (enough and within_rows.mean() < _CLEARLY_CLOSER * across_rows.mean()):
        name = long.assumed_issue
        long.table.notes.append(
            ReadingWarning(
                f"'{name}' is read as the time of issue, but the values suggest that it is the "
                "time for which they are valid. Say which with "
                f"{remedy('weather.valid', repr(name))} or {remedy('weather.issued', repr(name))}"
            )
        )


@dataclass(frozen=True)
class _Columns:
    """The columns that give times and leads."""

    issued: str | None
    valid: str | None
    lead: str | None
    numbered: dict[str, re.Match[str]]
    issue_is_assumed: bool

    @classmethod
    def of(cls, table: Table, options: WeatherOptions, record: Record) -> "_Columns | None":
        given = [name and table.named(name) for name in (options.issued, options.valid)]
        given.append(options.lead and table.named(options.lead))
        free = [name for name in table.cells if name not in given]

        def find(pattern: re.Pattern[str]) -> str | None:
            return next((name for name in free if pattern.fullmatch(_words(name))), None)

        issued, valid = given[0] or find(_ISSUED), given[1] or find(_VALID)
        # A column such as forecast_day may hold dates, and is then no lead.
        dated = [name for name in free if _holds_dates(table, name)]
        free = [name for name in free if name not in (issued, valid)]
        timed = [name for name in free if names_time(name) or name in dated]
        free = [name for name in free if name not in dated]
        lead = given[2] or find(_LEAD)
        timed = [name for name in timed if name != lead]
        observed = set(map(folded, record.frame))
        numbered = {
            name: found
            for name in free
            if name != lead and is_weather(name) and folded(name) not in observed
            if (found := _NUMBERED.fullmatch(name))
        }
        timed = [name for name in timed if name not in numbered]
        looks_back = any(found["earlier"] or found["ago"] for found in numbered.values())
        has_leads = bool(lead or looks_back or len(numbered) > 1)

        assumed = False
        if issued and not valid:
            valid = next((name for name in timed if name in dated or not lead), None)
        elif valid and not issued:
            issued = next(iter(timed), None)
        elif not issued and timed and has_leads:
            if looks_back:
                valid = timed[0]
            else:
                issued, assumed = timed[0], True
        if not (issued or (valid and has_leads)):
            return None
        if not (valid or lead or numbered):
            raise InputError(
                f"'{issued}' says when each row was issued, and nothing says when it is valid. Add "
                f"a column `valid`, name the leads' column with {remedy('weather.lead', 'NAME')}, "
                "or name the columns by lead, as in rain_1, rain_2."
            )
        return cls(issued, valid, lead, numbered, assumed)


def _words(name: str) -> str:
    return " ".join(re.sub(r"[-.,/()\[\]]", " ", plain(name)).split())


def _holds_dates(table: Table, name: str) -> bool:
    if pd.api.types.is_datetime64_any_dtype(table.cells[name]):
        return True
    top = Table(table.cells[[name]].head(10), table.lines).text(name)
    dates = [cells.is_stamp(text) and not cells.is_number(text) for text in top if text]
    return bool(dates) and all(dates)


def _without(table: Table, columns: _Columns, clock: WeatherClock) -> Table:
    used = [name for name in (columns.issued, columns.valid, columns.lead) if name]
    return replace(table, cells=table.cells.drop(columns=[*used, *clock.zone_columns]))


def _leads_in_column(
    table: Table, name: str, options: WeatherOptions, step: str
) -> tuple[list[Lead], np.ndarray]:
    """Return the different leads, and for each row the position of its lead among them."""
    lead_of_row, texts = pd.factorize(table.text(name))
    weather_leads.check_count(len(texts))
    leads = []
    for index, text in enumerate(texts):
        if (lead := weather_leads.parse_lead(text)) is None:
            raise InputError(
                f"line {table.lines[lead_of_row == index][0]}: '{text[:60]}' in {name} is no lead "
                "time. Write a number or a duration, such as 24, 24h or 1 day."
            )
        leads.append(lead)
    stated = _unit_in_header(name) or unit_named(table.units.get(name, "").strip("()[] "))
    unit = stated or options.lead_unit
    return _with_unit(leads, unit, step, f"'{name}'", table.notes), lead_of_row


def _unit_in_header(name: str) -> str | None:
    found = _LEAD.fullmatch(_words(name))
    words = found.groupdict().values() if found else _words(name).split()[1:]
    return next(filter(None, map(unit_named, words)), None)


def _with_unit(
    leads: list[Lead], unit: str | None, step: str, where: str, notes: list[str]
) -> list[Lead]:
    """Give the bare numbers that `unit`, or else the one that their spacing shows."""
    bare = [lead.count for lead in leads if lead.unit is None]
    if bare and unit is None:
        unit = weather_leads.settle_unit(bare, step, where, notes)
    return [replace(lead, unit=lead.unit or unit) for lead in leads]


def _leads_in_names(
    table: Table, columns: _Columns, options: WeatherOptions, step: str
) -> tuple[Table, list[Lead]]:
    """Return the table with its rows repeated for each lead, and those leads in order."""
    by_variable: dict[str, dict[str, Lead]] = {}
    for name, found in columns.numbered.items():
        variable = (found["name"] or "rain") + (found["unit"] or "")
        unit = unit_named(found["after"] or found["before"])
        by_variable.setdefault(variable, {})[name] = Lead(int(found["count"]), unit)
    wanted = set(map(folded, options.variables))
    if wanted and wanted <= set(map(folded, by_variable)):
        by_variable = {name: own for name, own in by_variable.items() if folded(name) in wanted}

    # Leads that are written differently, such as 24h and d1, share their rows.
    reference = np.array(["2001-01-01"], dtype="datetime64[s]")
    leads: dict[np.datetime64, Lead] = {}
    blocks: dict[np.datetime64, dict[str, pd.Series]] = {}
    for variable, own in by_variable.items():
        where = f"the names of the columns of '{variable}'"
        settled = _with_unit(list(own.values()), options.lead_unit, step, where, table.notes)
        for name, lead in zip(own, settled, strict=True):
            [key] = weather_leads.moved(reference, lead, step)
            leads.setdefault(key, lead)
            if variable in blocks.setdefault(key, {}):
                raise InputError(f"'{name}' repeats a lead of '{variable}'. Drop one of the two.")
            blocks[key][variable] = table.text(name)
    unnumbered = [name for name in table.cells if name not in columns.numbered and is_weather(name)]
    if unnumbered:
        table.notes.append(f"left out, as their names give no lead: {join_names(unnumbered)}")
    stacked = pd.concat(map(pd.DataFrame, blocks.values()), ignore_index=True).fillna("")
    return replace(table, cells=stacked, lines=np.tile(table.lines, len(blocks))), [*leads.values()]
