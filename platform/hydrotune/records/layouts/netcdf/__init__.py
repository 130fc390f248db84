"""Reads NetCDF: every numeric variable that runs along the time, at one station or grid point.

A variable may have further dimensions, such as station, latitude or height. The option `select`
picks one entry of each. If the stations have different times, the table holds all of them, with a
column that names each row's station. The attributes that are used are those of the CF (Climate and
Forecast) conventions.

In this package, `file` is a `netCDF4.Dataset`, and `time` and `variable` are `netCDF4.Variable`s.
They are annotated as `Any` because netCDF4 is an optional dependency.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from hydrotune.errors import InputError, join_names, unknown_name
from hydrotune.records import limits
from hydrotune.records.layouts.netcdf.stations import (
    RaggedStations,
    find_ragged,
    has_station_ids,
    labels_along,
)
from hydrotune.records.layouts.netcdf.times import (
    bounds_names,
    find_time_variable,
    read_time,
    time_variables,
)
from hydrotune.records.options import ReadOptions, remedy
from hydrotune.records.reading_warning import ReadingWarning
from hydrotune.records.tables import stations
from hydrotune.records.tables.table import Table, fold_name
from hydrotune.records.tables.vocabulary import is_station_name, may_be_negative, variable_kind

_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n")
"""The first bytes of the three classic formats, and of HDF5, which NetCDF-4 is stored in."""


@dataclass
class _Selection:
    """The entries that are read of each dimension other than the time."""

    positions: dict[str, int] = field(default_factory=dict)
    """The position of the chosen entry in each dimension that has one."""
    labels: dict[str, str] = field(default_factory=dict)
    """The names of the chosen entries, by dimension, where the table is to show them."""
    undecided: dict[str, list[str]] = field(default_factory=dict)
    """The names of all entries of each dimension in which none was chosen."""


def recognises(content: bytes) -> bool:
    """Return whether the file begins with a signature of NetCDF."""
    return content.startswith(_SIGNATURES)


def read(content: bytes, options: ReadOptions) -> Table:
    """Return a table with a row for each time, and a column for each variable."""
    try:
        import netCDF4
    except ImportError:
        raise InputError(
            "this is NetCDF, and reading it needs one more package: pip install netCDF4 (the "
            "`netcdf` extra). Or save the series as CSV."
        ) from None
    try:
        with netCDF4.Dataset("record", memory=content) as file:
            return _table(file, options)
    except (OSError, RuntimeError, IndexError, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"this NetCDF cannot be read ({reason}), so it may be cut short. Download it again."
        ) from None


def _table(file: Any, options: ReadOptions) -> Table:
    time = find_time_variable(file, options)
    if time.size > limits.MAX_STEPS:
        raise InputError(
            f"its {time.size:,} steps are over the limit of {limits.MAX_STEPS:,}. "
            "Cut the file to a shorter period."
        )
    ragged = find_ragged(file, time)
    measurements = _measurements(file, time, ragged)
    along_time = [
        variable for variable in measurements if set(time.dimensions) <= set(variable.dimensions)
    ]
    if time.size * len(along_time) > limits.MAX_VALUES:
        raise InputError(
            f"its {time.size:,} steps of {len(along_time)} variables are over the limit of "
            f"{limits.MAX_VALUES:,} values. Cut the file to a shorter period or fewer variables."
        )

    rows = np.arange(time.size)  # the positions to read in the flattened time variable
    if ragged:
        is_padding = np.ma.getmaskarray(np.ma.masked_invalid(time[:])).ravel()
        rows = rows[(ragged.station_of >= 0) & ~is_padding]
    stamps, timing = read_time(file, time, rows)
    labels = _station_column(file, ragged, rows, options) if ragged else {}

    selection = _select_entries(file, time, along_time, options)
    labels.update(selection.labels)
    usable = [
        variable
        for variable in along_time
        if selection.undecided.keys().isdisjoint(variable.dimensions)
    ]
    left_out = [variable.name for variable in along_time if variable not in usable]
    if selection.undecided and len(left_out) >= len(usable):
        dimension, entries = next(iter(selection.undecided.items()))
        raise stations.several_series_error(dimension, entries)

    values = {variable.name: _values(variable, time, selection)[rows] for variable in usable}
    notes = ["NetCDF"]
    notes += [f"{name} has another dimension, and is left out" for name in left_out]
    notes += _notes_on_other_series(file, time, measurements, options)
    return Table(
        cells=pd.DataFrame({time.name: stamps, **labels, **values}),
        lines=np.arange(1, len(rows) + 1),
        notes=notes,
        units={
            variable.name: str(variable.units) for variable in usable if hasattr(variable, "units")
        },
        labels=(*time.dimensions, *selection.positions, *labels),
        timing=timing,
    )


def _measurements(file: Any, time: Any, ragged: RaggedStations | None) -> list[Any]:
    """Return the numeric variables, without those that give times, bounds or a row's station."""
    skipped = {time.name, *time.dimensions, *bounds_names(file)}
    if ragged:
        skipped.add(ragged.index_variable)
    return [
        variable
        for name, variable in file.variables.items()
        if name not in skipped and np.issubdtype(variable.dtype, np.number)
    ]


def _station_column(
    file: Any, ragged: RaggedStations, rows: np.ndarray, options: ReadOptions
) -> dict[str, Any]:
    """Return one column, by its name, with the station of each row.

    If `select` names the stations' dimension or one of its variables, the column takes that name.
    """
    dimension = ragged.dimension
    station_variables = [
        name for name, variable in file.variables.items() if variable.dimensions[:1] == (dimension,)
    ]
    select_keys = set(map(fold_name, options.select))
    selected = [name for name in (dimension, *station_variables) if fold_name(name) in select_keys]
    if selected:
        column = selected[0]
    elif is_station_name(dimension):
        column = dimension
    else:
        column = "station"

    naming_variables = [name for name in selected if name in station_variables]
    if not naming_variables and not has_station_ids(file, dimension):
        naming_variables = list(filter(is_station_name, station_variables))
    station_names = np.array(labels_along(file, dimension, naming_variables), dtype=object)
    return {column: station_names[ragged.station_of[rows]]}


def _select_entries(file: Any, time: Any, variables: list[Any], options: ReadOptions) -> _Selection:
    """Choose an entry of each dimension that the variables have beside the time."""
    selection = _Selection()
    dimensions = dict.fromkeys(name for variable in variables for name in variable.dimensions)
    for dimension in dimensions:
        if dimension in time.dimensions:
            continue
        entries = labels_along(file, dimension)
        position = _selected_position(dimension, entries, options)
        if position is None:
            selection.undecided[dimension] = entries
            continue
        selection.positions[dimension] = position
        if options.select or has_station_ids(file, dimension):
            selection.labels[dimension] = entries[position]
    return selection


def _selected_position(dimension: str, entries: list[str], options: ReadOptions) -> int | None:
    """Return the position of the entry that `select` names, or of the only one, or else None."""
    select = {fold_name(key): values for key, values in options.select.items()}
    wanted = select.get(fold_name(dimension)) or select.get("") or []
    positions = np.flatnonzero(stations.matches(pd.Series(entries, dtype="str"), wanted))
    if fold_name(dimension) in select and len(positions) == 0:
        raise InputError(f"select: {unknown_name(dimension, wanted[0], entries)}")
    if len(positions) == 1:
        return int(positions[0])
    return 0 if len(entries) == 1 else None


def _notes_on_other_series(
    file: Any, time: Any, measurements: list[Any], options: ReadOptions
) -> list[str]:
    """Name the variables that run along another time, and the groups, since neither is read."""
    notes: list[str] = []
    if file.groups:
        notes.append(ReadingWarning(f"its groups are left out: {join_names(file.groups)}"))
    for other_time in time_variables(file):
        if other_time.dimensions != (other_time.name,) or other_time.size <= 1:
            continue
        names = [
            variable.name
            for variable in measurements
            if other_time.name in variable.dimensions
            and set(time.dimensions).isdisjoint(variable.dimensions)
        ]
        if not names:
            continue
        note = f"left out, as they run along '{other_time.name}': {join_names(names)}"
        if options.time:  # the user has chosen between the times
            notes.append(note)
        else:
            advice = f"To read them instead, give {remedy('time', other_time.name)}"
            notes.append(ReadingWarning(f"{note}. {advice}"))
    return notes


def _values(variable: Any, time: Any, selection: _Selection) -> np.ndarray:
    """Return a variable's values at the selected entries, in the order of the flattened times."""
    index = tuple(selection.positions.get(name, slice(None)) for name in variable.dimensions)
    remaining = [name for name in variable.dimensions if name in time.dimensions]
    values = variable[index].transpose([remaining.index(name) for name in time.dimensions]).ravel()
    if values.dtype == np.float32:  # by way of text, so that 5.73 does not become 5.730000019
        numbers = np.ma.filled(values, math.nan).astype(str).astype(float)
    else:
        numbers = np.ma.filled(values.astype(float), math.nan)

    # A packed variable is stored as integers, with a scale and an offset. That moves 0 by up to
    # half a step, which would give dry days a little rain. The margin allows for single precision.
    is_packed = variable.dtype.kind in "iu" and hasattr(variable, "add_offset")
    if is_packed and (variable_kind(variable.name) or not may_be_negative(variable.name)):
        half_step = 0.51 * abs(float(getattr(variable, "scale_factor", 1)))
        numbers[np.abs(numbers) <= half_step] = 0
    return numbers
