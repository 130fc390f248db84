"""NetCDF: every variable that runs along the time, at one station or grid point."""

import math
from typing import Any

import numpy as np
import pandas as pd

from hydrotune.errors import InputError, unknown
from hydrotune.records import limits
from hydrotune.records.options import ReadOptions
from hydrotune.records.tables import stations
from hydrotune.records.tables.table import Table, folded
from hydrotune.records.tables.vocabulary import names_time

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
        raise InputError(f"this NetCDF cannot be read ({reason}). Download it again.") from None


def _table(file: Any, options: ReadOptions) -> Table:
    time = _time_variable(file)
    [along] = time.dimensions
    bounds = {getattr(variable, "bounds", None) for variable in file.variables.values()}
    variables = [
        variable
        for name, variable in file.variables.items()
        if along in variable.dimensions and name not in {time.name, along, *bounds}
        if np.issubdtype(variable.dtype, np.number) and not name.endswith(("_bnds", "_bounds"))
    ]
    if time.size > limits.MOST_STEPS or time.size * len(variables) > limits.MOST_VALUES:
        raise InputError(
            f"its {time.size:,} steps of {len(variables)} variables are over the limit. Cut it."
        )
    columns: dict[str, Any] = {time.name: _times(time)}
    place: dict[str, Any] = {along: slice(None)}
    unchosen: dict[str, list[str]] = {}
    for name in dict.fromkeys(
        d for variable in variables for d in variable.dimensions if d != along
    ):
        labels = _labels(file, name)
        position = _chosen(name, labels, options)
        if position is None:
            unchosen[name] = labels
        else:
            place[name] = position
            columns |= {name: labels[position]} if options.select else {}
    usable = [variable for variable in variables if not set(variable.dimensions) & set(unchosen)]
    left_out = [variable.name for variable in variables if variable not in usable]
    if len(left_out) >= len(usable) and unchosen:
        raise stations.several(*next(iter(unchosen.items())))
    for variable in usable:
        columns[variable.name] = _numbers(variable[tuple(map(place.get, variable.dimensions))])
    notes = ["NetCDF", *(f"{name} has another dimension, and is left out" for name in left_out)]
    units = {v.name: str(v.units) for v in usable if hasattr(v, "units")}
    lines = np.arange(1, time.size + 1)
    return Table(pd.DataFrame(columns), lines, notes=notes, units=units, labels=tuple(place))


def _time_variable(file: Any) -> Any:
    lists = [variable for variable in file.variables.values() if variable.ndim == 1]
    counted = [variable for variable in lists if " since " in str(getattr(variable, "units", ""))]
    found = counted or [variable for variable in lists if names_time(variable.name)]
    if not found:
        raise InputError(
            "no variable of this NetCDF gives the time, with units such as 'days since "
            "1900-01-01'. Add one, or save the series as CSV."
        )
    return max(found, key=lambda variable: variable.size)


def _times(time: Any) -> Any:
    import netCDF4

    units, calendar = str(getattr(time, "units", "")), str(getattr(time, "calendar", "standard"))
    if " since " not in units:
        return [str(value) for value in time[:]]
    try:
        moments: Any = netCDF4.num2date(
            np.ma.filled(time[:], np.nan if time.dtype.kind == "f" else None), units, calendar
        )
        return pd.to_datetime(
            [moment.isoformat() for moment in np.ravel(moments)], format="ISO8601"
        )
    except (ValueError, OverflowError, TypeError, AttributeError):
        raise InputError(
            f"the times in '{time.name}' ({units}, on the calendar '{calendar}') are not all real "
            "dates. Convert them to the standard calendar, in days or hours."
        ) from None


def _labels(file: Any, dimension: str) -> list[str]:
    import netCDF4

    size = len(file.dimensions[dimension])
    if size > limits.MOST_STEPS:
        raise InputError(f"'{dimension}' has {size:,} entries, which is over the limit. Cut it.")
    own = [v for v in file.variables.values() if v.dimensions[:1] == (dimension,)]
    named = [v for v in own if v.name == dimension or getattr(v, "cf_role", "") == "timeseries_id"]
    for variable in reversed(named):
        values = np.ma.getdata(variable[:])
        if values.ndim == 2 and values.dtype.kind == "S":
            values = netCDF4.chartostring(values)
        if values.ndim == 1:
            return [str(value).strip() for value in values]
    return [str(position) for position in range(size)]


def _chosen(dimension: str, labels: list[str], options: ReadOptions) -> int | None:
    wanted = {folded(name): values for name, values in options.select.items()}
    values = wanted.get(folded(dimension)) or wanted.get("") or []
    found = np.flatnonzero(stations.matches(pd.Series(labels, dtype="str"), values))
    if folded(dimension) in wanted and not len(found):
        raise InputError(f"select: {unknown(dimension, values[0], labels)}")
    return int(found[0]) if len(found) == 1 else 0 if len(labels) == 1 else None


def _numbers(values: Any) -> np.ndarray:
    """5.73 in single precision is 5.73, not 5.730000019."""
    if values.dtype == np.float32:
        return np.ma.filled(values, math.nan).astype(str).astype(float)
    return np.ma.filled(values.astype(float), math.nan)
