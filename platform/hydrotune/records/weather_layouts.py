"""Brings an archive of weather forecasts to one row for each issue time and valid time.

A forecast has an issue time, a valid time and the lead between them, and a file gives two of the
three. The leads stand in a column of their own, or in the columns' names, as in rain_1, rain_2.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hydrotune.errors import InputError, join_names
from hydrotune.records import weather_leads
from hydrotune.records.options import WeatherOptions, remedy
from hydrotune.records.reading_warning import ReadingWarning
from hydrotune.records.record import Record
from hydrotune.records.tables.table import Table, fold_name
from hydrotune.records.weather_columns import (
    LeadInName,
    find_forecast_columns,
    may_be_variable,
    unit_in_lead_name,
)
from hydrotune.records.weather_leads import Lead, unit_named
from hydrotune.records.weather_times import WeatherTimeReader

_MIN_PAIRS_TO_COMPARE = 20
"""Fewer pairs of forecasts than this do not show which of them are more alike."""
_CLEARLY_CLOSER_RATIO = 0.6
"""Forecasts are clearly more alike if their mean difference is below this share of the others'."""


@dataclass(frozen=True)
class LongTable:
    """An archive of forecasts, with one row for each issue time and valid time."""

    table: Table
    """The forecast values, without the columns of times and leads."""
    issued: np.ndarray
    """When each row's forecast was made."""
    valid: np.ndarray
    """The time that each row's forecast is for."""
    description: str
    """Which columns gave the times, and which leads were found, in words for the user."""
    assumed_issue: str | None = None
    """The column that was taken for the time of issue, although its name does not say so."""


def to_long_table(
    table: Table, options: WeatherOptions, time_reader: WeatherTimeReader, record: Record
) -> LongTable | None:
    """Return the archive in `table`, whose forecasts go with `record`.

    Return None for a plain record, which does not say when its values were issued.
    """
    columns = find_forecast_columns(table, options, record)
    if columns is None:
        return None
    time_column = columns.issued or columns.valid
    assert time_column
    table = time_reader.timed_rows(table, time_column)
    times = time_reader.read(table, time_column, is_issue=bool(columns.issued))
    not_values = [name for name in (columns.issued, columns.valid, columns.lead) if name]

    if columns.issued and columns.valid:
        valid = time_reader.read(table, columns.valid, is_issue=False)
        values = _without_columns(table, [*not_values, *time_reader.zone_columns])
        description = f"issued at '{columns.issued}' and valid at '{columns.valid}'"
        return LongTable(values, issued=times, valid=valid, description=description)

    values = _without_columns(table, [*not_values, *time_reader.zone_columns])
    if columns.lead:
        leads, lead_of_row = _leads_in_column(table, columns.lead, options, record.step)
    else:
        values, leads = _stack_by_lead(values, columns.leads_in_names, options, record.step)
        lead_of_row = np.arange(len(leads)).repeat(len(times))
        times = np.tile(times, len(leads))
    with_leads = f"with leads of {weather_leads.describe(leads, record.step)}"

    if columns.issued:
        return LongTable(
            values,
            issued=times,
            valid=_add_leads(times, leads, lead_of_row, record.step),
            description=f"issued at '{time_column}', {with_leads}",
            assumed_issue=time_column if columns.issue_is_assumed else None,
        )
    backwards = [replace(lead, count=-lead.count) for lead in leads]
    return LongTable(
        values,
        issued=_add_leads(times, backwards, lead_of_row, record.step),
        valid=times,
        description=f"valid at '{time_column}', {with_leads}",
    )


def check_assumed_issue(archive: LongTable, values: np.ndarray) -> None:
    """Add a warning if a column that was taken for the time of issue seems to hold the valid time.

    Either of two signs is enough. A file with a row for each valid time begins and ends with rows
    that lack some leads. Also, the values within each of its rows are unusually alike, because they
    all forecast the same time. `values` are the forecasts of one variable, one for each row of
    `archive`.
    """
    if not archive.assumed_issue:
        return
    leads = archive.valid - archive.issued
    rows = pd.DataFrame({"time": archive.issued, "lead": leads, "value": values})
    rows = rows.dropna().sort_values("lead", kind="stable")
    has_ragged_ends = (rows["time"] - rows["lead"]).nunique() < rows["time"].nunique()

    # The differences between forecasts in one row of the file, and for one assumed valid time.
    within_rows = rows["value"].groupby(rows["time"]).diff().abs()
    across_rows = rows["value"].groupby(rows["time"] + rows["lead"]).diff().abs()
    rows_are_alike = (
        min(within_rows.count(), across_rows.count()) >= _MIN_PAIRS_TO_COMPARE
        and within_rows.mean() < _CLEARLY_CLOSER_RATIO * across_rows.mean()
    )
    if has_ragged_ends or rows_are_alike:
        name = archive.assumed_issue
        archive.table.notes.append(
            ReadingWarning(
                f"'{name}' is read as the time of issue, but the values suggest that it is the "
                "time for which they are valid. Say which with "
                f"{remedy('weather.valid', repr(name))} or {remedy('weather.issued', repr(name))}"
            )
        )


def _without_columns(table: Table, names: list[str]) -> Table:
    return replace(table, cells=table.cells.drop(columns=names))


def _add_leads(
    times: np.ndarray, leads: list[Lead], lead_of_row: np.ndarray, step: str
) -> np.ndarray:
    """Return each row's time plus its lead. `lead_of_row` holds positions in `leads`."""
    result = np.empty_like(times)
    for position, rows in pd.Series(lead_of_row).groupby(lead_of_row).indices.items():
        result[rows] = weather_leads.add_lead(times[rows], leads[position], step)
    return result


def _leads_in_column(
    table: Table, name: str, options: WeatherOptions, step: str
) -> tuple[list[Lead], np.ndarray]:
    """Return the different leads in a column, and for each row the position of its lead."""
    lead_of_row, texts = pd.factorize(table.text(name))
    weather_leads.check_lead_count(len(texts))
    leads = []
    for position, text in enumerate(texts):
        lead = weather_leads.parse_lead(text)
        if lead is None:
            raise InputError(
                f"line {table.lines[lead_of_row == position][0]}: '{text[:60]}' in {name} is no "
                "lead time. Write a number or a duration, such as 24, 24h or 1 day."
            )
        leads.append(lead)
    unit_in_file = unit_in_lead_name(name) or unit_named(table.units.get(name, "").strip("()[] "))
    unit = unit_in_file or options.lead_unit
    return _with_unit(leads, unit, step, where=f"'{name}'", notes=table.notes), lead_of_row


def _stack_by_lead(
    table: Table, leads_in_names: dict[str, LeadInName], options: WeatherOptions, step: str
) -> tuple[Table, list[Lead]]:
    """Stack columns such as rain_1 and rain_2 into one column `rain`.

    Return the table with a block of all its rows for each lead, and the leads of those blocks.
    """
    # Leads that are written differently, such as 24h and d1, share a block. So a block's key is the
    # time that its lead reaches from some fixed day.
    fixed_day = np.array(["2001-01-01"], dtype="datetime64[s]")
    leads: dict[np.datetime64, Lead] = {}
    blocks: dict[np.datetime64, dict[str, pd.Series]] = {}
    for variable, lead_of_column in _leads_by_variable(leads_in_names, options.variables).items():
        leads_with_unit = _with_unit(
            list(lead_of_column.values()),
            options.lead_unit,
            step,
            where=f"the names of the columns of '{variable}'",
            notes=table.notes,
        )
        for name, lead in zip(lead_of_column, leads_with_unit, strict=True):
            [key] = weather_leads.add_lead(fixed_day, lead, step)
            leads.setdefault(key, lead)
            block = blocks.setdefault(key, {})
            if variable in block:
                raise InputError(f"'{name}' repeats a lead of '{variable}'. Drop one of the two.")
            block[variable] = table.text(name)

    left_out = [
        name for name in table.cells if name not in leads_in_names and may_be_variable(name)
    ]
    if left_out:
        table.notes.append(f"left out, as their names give no lead: {join_names(left_out)}")
    stacked = pd.concat(map(pd.DataFrame, blocks.values()), ignore_index=True).fillna("")
    lines = np.tile(table.lines, len(blocks))
    return replace(table, cells=stacked, lines=lines), list(leads.values())


def _leads_by_variable(
    leads_in_names: dict[str, LeadInName], wanted_variables: list[str]
) -> dict[str, dict[str, Lead]]:
    """Return each column's lead, by variable. Keep only the wanted variables, if all are there."""
    by_variable: dict[str, dict[str, Lead]] = {}
    for name, parts in leads_in_names.items():
        by_variable.setdefault(parts.variable, {})[name] = Lead(parts.count, parts.unit)
    wanted = set(map(fold_name, wanted_variables))
    if wanted and wanted <= set(map(fold_name, by_variable)):
        return {name: leads for name, leads in by_variable.items() if fold_name(name) in wanted}
    return by_variable


def _with_unit(
    leads: list[Lead], unit: str | None, step: str, *, where: str, notes: list[str]
) -> list[Lead]:
    """Give each lead that lacks a unit `unit`, or if that is None, one guessed from the spacing."""
    bare_counts = [lead.count for lead in leads if lead.unit is None]
    if bare_counts and unit is None:
        unit = weather_leads.settle_unit(bare_counts, step, where, notes)
    return [replace(lead, unit=lead.unit or unit) for lead in leads]
