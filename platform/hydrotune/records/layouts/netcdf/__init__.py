"""NetCDF: every variable that runs along the time, at one station or grid point."""

import math
from typing import Any

import numpy as np
import pandas as pd

from hydrotune.errors import InputError, join_names, unknown_name
from hydrotune.records import limits
from hydrotune.records.layouts.netcdf.stations import (
    Ragged,
    find_ragged,
    is_identified,
    labels_along,
)
from hydrotune.records.layouts.netcdf.times import (
    bounds_names,
    counted_times,
    read_time,
    time_variable,
)
from hydrotune.records.options import ReadOptions, remedy
from hydrotune.records.reading_warning import ReadingWarning
from hydrotune.records.tables import stations
from hydrotune.records.tables.table import Table, folded
from hydrotune.records.tables.vocabulary import kind_of, may_be_negative, names_station

_MAGIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n")


def recognises(content: bytes) -> bool:
    return content.startswith(_MAGIC)


def read(content: bytes, options: ReadOptions) -> Table:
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
    time = time_variable(file, options)
    if time.size > limits.MOST_STEPS:
        raise InputError(f"its {time.size:,} steps are over the limit. Cut it.")
    ragged = find_ragged(file, time)
    skipped = {time.name, *time.dimensions, *bounds_names(file), ragged and ragged.helper}
    numeric = [
        variable
        for name, variable in file.variables.items()
        if name not in skipped and np.issubdtype(variable.dtype, np.number)
    ]
    variables = [own for own in numeric if set(time.dimensions) <= set(own.dimensions)]
    if time.size * len(variables) > limits.MOST_VALUES:
        raise InputError(
            f"its {time.size:,} steps of {len(variables)} variables are over the limit. Cut it."
        )
    rows = np.arange(time.size)
    if ragged:  # unused entries pad the shorter stations
        unused = np.ma.getmaskarray(np.ma.masked_invalid(time[:])).ravel()
        rows = rows[(ragged.station_of >= 0) & ~unused]
    stamps, timing = read_time(file, time, rows)
    labels = _station_column(file, ragged, rows, options) if ragged else {}

    place: dict[str, Any] = dict.fromkeys(time.dimensions, slice(None))
    unchosen: dict[str, list[str]] = {}
    for name in dict.fromkeys(d for own in variables for d in own.dimensions if d not in place):
        entries = labels_along(file, name)
        position = _chosen(name, entries, options)
        if position is None:
            unchosen[name] = entries
        else:
            place[name] = position
            if options.select or is_identified(file, name):
                labels[name] = entries[position]
    usable = [variable for variable in variables if not set(variable.dimensions) & set(unchosen)]
    left_out = [variable.name for variable in variables if variable not in usable]
    if len(left_out) >= len(usable) and unchosen:
        raise stations.several(*next(iter(unchosen.items())))
    values = {variable.name: _column(variable, time, place)[rows] for variable in usable}
    notes = ["NetCDF", *(f"{name} has another dimension, and is left out" for name in left_out)]
    return Table(
        cells=pd.DataFrame({time.name: stamps, **labels, **values}),
        lines=np.arange(1, len(rows) + 1),
        notes=notes + _other_series(file, time, numeric, options),
        units={v.name: str(v.units) for v in usable if hasattr(v, "units")},
        labels=(*place, *labels),
        timing=timing,
    )


def _station_column(
    file: Any, ragged: Ragged, rows: np.ndarray, options: ReadOptions
) -> dict[str, Any]:
    """Return the station of each row. `select` may call the column as the file calls it."""
    along = [n for n, v in file.variables.items() if v.dimensions[:1] == (ragged.dimension,)]
    wanted = set(map(folded, options.select))
    asked = [name for name in (ragged.dimension, *along) if folded(name) in wanted]
    usual = ragged.dimension if names_station(ragged.dimension) else "station"
    guessed = [] if is_identified(file, ragged.dimension) else list(filter(names_station, along))
    preferred = [name for name in asked if name in along] or guessed
    names = np.array(labels_along(file, ragged.dimension, preferred), dtype=object)
    return {asked[0] if asked else usual: names[ragged.station_of[rows]]}


def _other_series(file: Any, time: Any, numeric: list[Any], options: ReadOptions) -> list[str]:
    """Name the variables that run along another time, and the groups, since neither is read."""
    notes: list[str] = []
    if file.groups:
        notes.append(ReadingWarning(f"its groups are left out: {join_names(file.groups)}"))
    for other in counted_times(file):
        names = [
            variable.name
            for variable in numeric
            if other.dimensions == (other.name,) and other.name in variable.dimensions
            if not set(time.dimensions) & set(variable.dimensions)
        ]
        if names and other.size > 1:
            note = f"left out, as they run along '{other.name}': {join_names(names)}"
            instead = f"{note}. To read them instead, give {remedy('time', other.name)}"
            notes.append(note if options.time else ReadingWarning(instead))
    return notes


def _chosen(dimension: str, labels: list[str], options: ReadOptions) -> int | None:
    wanted = {folded(name): values for name, values in options.select.items()}
    values = wanted.get(folded(dimension)) or wanted.get("") or []
    found = np.flatnonzero(stations.matches(pd.Series(labels, dtype="str"), values))
    if folded(dimension) in wanted and not len(found):
        raise InputError(f"select: {unknown_name(dimension, values[0], labels)}")
    return int(found[0]) if len(found) == 1 else 0 if len(labels) == 1 else None


def _column(variable: Any, time: Any, place: dict[str, Any]) -> np.ndarray:
    """Return the variable's values at the chosen place, in the order of the flattened times."""
    values = variable[tuple(place[name] for name in variable.dimensions)]
    remaining = [name for name in variable.dimensions if name in time.dimensions]
    values = values.transpose([remaining.index(name) for name in time.dimensions]).ravel()
    if values.dtype == np.float32:  # 5.73 in single precision is 5.73, not 5.730000019
        numbers = np.ma.filled(values, math.nan).astype(str).astype(float)
    else:
        numbers = np.ma.filled(values.astype(float), math.nan)
    is_packed = variable.dtype.kind in "iu" and hasattr(variable, "add_offset")
    if is_packed and (kind_of(variable.name) or not may_be_negative(variable.name)):
        # Packing moves 0 by up to half a step. The margin allows for single precision.
        half_step = 0.51 * abs(float(getattr(variable, "scale_factor", 1)))
        numbers[np.abs(numbers) <= half_step] = 0
    return numbers
