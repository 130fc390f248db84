"""From the series of an XML file to one table, with a column for each variable."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hydrotune.errors import InputError, unknown_name
from hydrotune.records import limits
from hydrotune.records.options import ReadOptions
from hydrotune.records.reading_warning import ReadingWarning
from hydrotune.records.steps.regular import guess_step
from hydrotune.records.tables import stations
from hydrotune.records.tables.table import Table, folded, unique_names
from hydrotune.records.tables.timing import UNSTATED, Timing
from hydrotune.records.times.zones import Zone

_TIME, _STATION, _SERIES = "time", "station", "series"
_TIMES_THAT_SHOW_THE_STEP = 200


@dataclass(frozen=True)
class Series:
    """One variable at one station."""

    station: str
    name: str
    unit: str
    times: list[str]
    values: list[str]
    """As they are written, with an empty string where a value is missing."""
    qualifier: str = ""
    """What tells it from other series of the same variable."""
    stamped: int = UNSTATED
    usually_stamped_at_end: bool = False
    is_running_total: bool = False
    unreliable: int = 0
    """How many of its values the file flags as unreliable."""


def table_of_series(
    found: list[Series], options: ReadOptions, kind: str, zones: tuple[Zone, ...] = ()
) -> Table:
    """Put the series side by side, and the stations one under another.

    Args:
        found: All the series of the file.
        options: `select` may pick stations and series.
        kind: The name of the format, for the notes.
        zones: The time zone that the file declares.
    """
    notes: list[str] = [f"{kind}, whose lines count its values"]
    found = _selected(_with_unique_names(found), options)
    filled = [series for series in found if series.times]
    if not filled:
        raise InputError(f"this {kind} has no values. Download a period that has some.")
    notes += [
        ReadingWarning(f"{_label(series)} has no values that can be read, and is left out")
        for series in found
        if not series.times
    ]
    notes += [
        ReadingWarning(
            f"{_label(series)} has {series.unreliable:,} values that are flagged as unreliable, "
            "and they are kept. To leave them out, export the series without unreliable values"
        )
        for series in filled
        if series.unreliable
    ]
    _refuse_mixed_steps(filled)
    names = list(dict.fromkeys(series.name for series in filled))
    rows = sum(len(series.times) for series in filled)
    if len(names) > limits.MOST_COLUMNS or rows * len(names) > limits.MOST_CELLS:
        raise InputError(
            f"its {rows:,} values of {len(names):,} variables are over the limit. Pick some with "
            f"--select {_SERIES}={names[0]}."
        )
    # Each value has a row of its own, since each series may stamp its intervals in its own way.
    parts = [
        pd.DataFrame({_STATION: series.station, _TIME: series.times, series.name: series.values})
        for series in filled
    ]
    cells = pd.concat(parts, ignore_index=True).astype("str").fillna("")
    lengths = [len(series.times) for series in filled]
    if options.select:
        cells[_SERIES] = np.repeat([series.name for series in filled], lengths)
    if not any(series.station for series in filled):
        del cells[_STATION]
    unsure = dict.fromkeys(series.name for series in filled if series.usually_stamped_at_end)
    return Table(
        cells=cells,
        lines=np.arange(1, rows + 1),
        notes=notes,
        units={series.name: series.unit for series in filled if series.unit},
        labels=(_STATION, _SERIES),
        running_totals=tuple(series.name for series in filled if series.is_running_total),
        timing=Timing(
            zones=zones,
            stamped=np.repeat([series.stamped for series in filled], lengths),
            usually_stamped_at_end=tuple(unsure),
        ),
    )


def _label(series: Series) -> str:
    return f"{series.station} {series.name}".strip()


def _with_unique_names(found: list[Series]) -> list[Series]:
    """Name the series so that a column has one unit, and one series at each station."""
    units, qualifiers = defaultdict(set), defaultdict(set)
    for series in found:
        units[series.name].add(series.unit)
        qualifiers[series.station, series.name].add(series.qualifier)
    qualified = {name for (_, name), own in qualifiers.items() if len(own) > 1}
    by_station: dict[str, list[Series]] = defaultdict(list)
    for series in found:
        name = series.name or "value"
        if series.name in qualified and series.qualifier:
            name += f" {series.qualifier}"
        if len(units[series.name] - {""}) > 1:
            name += f" ({series.unit})"
        _add_or_continue(by_station[series.station], replace(series, name=name))
    reserved = [_TIME, _STATION, _SERIES]
    named = []
    for own in by_station.values():
        names = unique_names([*reserved, *(series.name for series in own)])[len(reserved) :]
        named += [replace(series, name=name) for series, name in zip(own, names, strict=True)]
    return named


def _add_or_continue(known: list[Series], series: Series) -> None:
    """Add the series, or append it to an earlier one of which it is another period."""
    for position, other in enumerate(known):
        alike = (other.name, other.stamped) == (series.name, series.stamped)
        if alike and set(series.times).isdisjoint(other.times):
            times, values = other.times + series.times, other.values + series.values
            unreliable = other.unreliable + series.unreliable
            known[position] = replace(other, times=times, values=values, unreliable=unreliable)
            return
    known.append(series)


def _selected(found: list[Series], options: ReadOptions) -> list[Series]:
    """Apply `select` already here, so that the other series cannot cause a refusal."""
    for key, wanted in options.select.items():
        labels = {
            _STATION: [series.station for series in found],
            _SERIES: [series.name for series in found],
        }
        for label, values in labels.items():
            kept = stations.matches(pd.Series(values, dtype="str"), wanted)
            if folded(key) in (label, "") and kept.any():
                found = [series for series, keep in zip(found, kept, strict=True) if keep]
                break
            if folded(key) == label:
                raise InputError(f"select: {unknown_name(label, wanted[0], values)}")
    return found


def _refuse_mixed_steps(found: list[Series]) -> None:
    steps: dict[str, dict[str, str]] = defaultdict(dict)
    for series in found:
        first = series.times[:_TIMES_THAT_SHOW_THE_STEP]
        times = pd.to_datetime(first, format="ISO8601", utc=True, errors="coerce").dropna()
        if times.nunique() > 1:
            step = guess_step(times.tz_localize(None).to_numpy().astype("datetime64[s]"))
            steps[series.station][series.name] = step
    for own in steps.values():
        if len(set(own.values())) > 1:
            choice = stations.several(_SERIES, list(own))
            raise InputError(f"its series have different time steps, so {choice}")
