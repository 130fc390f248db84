"""Puts the series of an XML file into one table, with a column for each variable."""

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
from hydrotune.records.tables.table import Table, fold_name, unique_names
from hydrotune.records.tables.timing import UNSTATED, Timing
from hydrotune.records.times.zones import Zone

# The table has these columns beside the variables. The last two are also keys of `select`.
_TIME = "time"
_STATION = "station"
_SERIES = "series"
_TIMES_THAT_SHOW_THE_STEP = 200


@dataclass(frozen=True)
class XmlSeries:
    """The values of one variable at one station."""

    station: str
    """The station's identifier or name, or an empty string."""
    name: str
    """The variable's name."""
    unit: str
    times: list[str]
    """The time stamp of each value, in ISO 8601."""
    values: list[str]
    """The values as they are written, with an empty string where one is missing."""
    qualifier: str = ""
    """What tells this series from others of the same variable, such as an ensemble member."""
    stamped: int = UNSTATED
    """AT_START or AT_END, if the file says where a stamp lies in its value's interval."""
    usually_stamped_at_end: bool = False
    """Whether the values are totals or means that the format, by custom, stamps at their end."""
    is_running_total: bool = False
    """Whether the file declares the values to be cumulative."""
    unreliable_count: int = 0
    """The number of values that the file flags as unreliable."""


def table_of_series(
    all_series: list[XmlSeries],
    options: ReadOptions,
    format_name: str,
    zones: tuple[Zone, ...] = (),
) -> Table:
    """Return a table with a row for each value, in the column of its variable.

    Values at the same time do not share a row yet, since each series may stamp its intervals in its
    own way. The reader merges the rows once it has placed them on the time axis.

    Args:
        all_series: The series of the file.
        options: The user's `select`, which may pick stations and series.
        format_name: The name of the format, for the notes.
        zones: The time zone that the file declares.
    """
    selected = _select(_with_unique_names(all_series), options)
    filled = [series for series in selected if series.times]
    if not filled:
        raise InputError(f"this {format_name} has no values. Download a period that has some.")
    _refuse_mixed_steps(filled)
    names = list(dict.fromkeys(series.name for series in filled))
    lengths = [len(series.times) for series in filled]
    row_count = sum(lengths)
    if len(names) > limits.MAX_COLUMNS or row_count * len(names) > limits.MAX_CELLS:
        raise InputError(
            f"its {row_count:,} values of {len(names):,} variables are over the limit. Pick some "
            f"with --select {_SERIES}={names[0]}."
        )

    frames = [
        pd.DataFrame({_STATION: series.station, _TIME: series.times, series.name: series.values})
        for series in filled
    ]
    cells = pd.concat(frames, ignore_index=True).astype("str").fillna("")
    if options.select:  # a later stage applies `select` to the rows again, and needs this column
        cells[_SERIES] = np.repeat([series.name for series in filled], lengths)
    if not any(series.station for series in filled):
        del cells[_STATION]
    usually_at_end = dict.fromkeys(
        series.name for series in filled if series.usually_stamped_at_end
    )
    return Table(
        cells=cells,
        lines=np.arange(1, row_count + 1),
        notes=[f"{format_name}, whose lines count its values", *_warnings(selected)],
        units={series.name: series.unit for series in filled if series.unit},
        labels=(_STATION, _SERIES),
        running_totals=tuple(series.name for series in filled if series.is_running_total),
        timing=Timing(
            zones=zones,
            stamped=np.repeat([series.stamped for series in filled], lengths),
            usually_stamped_at_end=tuple(usually_at_end),
        ),
    )


def _warnings(all_series: list[XmlSeries]) -> list[str]:
    """Return a warning for each series that is empty, and for each that has unreliable values."""
    warnings: list[str] = [
        ReadingWarning(f"{_label(series)} has no values that can be read, and is left out")
        for series in all_series
        if not series.times
    ]
    warnings += [
        ReadingWarning(
            f"{_label(series)} has {series.unreliable_count:,} values that are flagged as "
            "unreliable, and they are kept. To leave them out, export the series without "
            "unreliable values"
        )
        for series in all_series
        if series.unreliable_count
    ]
    return warnings


def _label(series: XmlSeries) -> str:
    return f"{series.station} {series.name}".strip()


def _with_unique_names(all_series: list[XmlSeries]) -> list[XmlSeries]:
    """Name the series so that a column has one unit, and one series at each station.

    A name gains the qualifier or the unit only where that is needed to tell series apart.
    """
    units_by_name = defaultdict(set)
    qualifiers = defaultdict(set)
    for series in all_series:
        units_by_name[series.name].add(series.unit)
        qualifiers[series.station, series.name].add(series.qualifier)
    needs_qualifier = {name for (_, name), distinct in qualifiers.items() if len(distinct) > 1}

    by_station: dict[str, list[XmlSeries]] = defaultdict(list)
    for series in all_series:
        name = series.name or "value"
        if series.name in needs_qualifier and series.qualifier:
            name += f" {series.qualifier}"
        if len(units_by_name[series.name] - {""}) > 1:
            name += f" ({series.unit})"
        _add_or_continue(by_station[series.station], replace(series, name=name))

    reserved = [_TIME, _STATION, _SERIES]
    renamed = []
    for at_station in by_station.values():
        names = unique_names([*reserved, *(series.name for series in at_station)])
        for series, name in zip(at_station, names[len(reserved) :], strict=True):
            renamed.append(replace(series, name=name))
    return renamed


def _add_or_continue(at_station: list[XmlSeries], series: XmlSeries) -> None:
    """Add the series to the list, or append it to an earlier one of which it is another period."""
    for position, earlier in enumerate(at_station):
        is_same_variable = earlier.name == series.name and earlier.stamped == series.stamped
        if is_same_variable and set(series.times).isdisjoint(earlier.times):
            at_station[position] = replace(
                earlier,
                times=earlier.times + series.times,
                values=earlier.values + series.values,
                unreliable_count=earlier.unreliable_count + series.unreliable_count,
            )
            return
    at_station.append(series)


def _select(all_series: list[XmlSeries], options: ReadOptions) -> list[XmlSeries]:
    """Return the series that `select` picks, so that the others cannot cause an error.

    A value without a key is looked for among the stations first, and then among the variables.
    """
    selected = all_series
    for key, wanted in options.select.items():
        labels_by_column = {
            _STATION: [series.station for series in selected],
            _SERIES: [series.name for series in selected],
        }
        for column, labels in labels_by_column.items():
            kept = stations.matches(pd.Series(labels, dtype="str"), wanted)
            if fold_name(key) in (column, "") and kept.any():
                selected = [series for series, keep in zip(selected, kept, strict=True) if keep]
                break
            if fold_name(key) == column:
                raise InputError(f"select: {unknown_name(column, wanted[0], labels)}")
    return selected


def _refuse_mixed_steps(all_series: list[XmlSeries]) -> None:
    """Raise an InputError if the series of one station have different time steps."""
    steps_by_station: dict[str, dict[str, str]] = defaultdict(dict)
    for series in all_series:
        sample = series.times[:_TIMES_THAT_SHOW_THE_STEP]
        times = pd.to_datetime(sample, format="ISO8601", utc=True, errors="coerce").dropna()
        if times.nunique() > 1:
            step = guess_step(times.tz_localize(None).to_numpy().astype("datetime64[s]"))
            steps_by_station[series.station][series.name] = step
    for step_by_name in steps_by_station.values():
        if len(set(step_by_name.values())) > 1:
            how_to_choose = stations.several_series_error(_SERIES, list(step_by_name))
            raise InputError(f"its series have different time steps, so {how_to_choose}")
