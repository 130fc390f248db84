"""Finds and reads the time variable of a NetCDF file.

The variable holds counts, in units such as "hours since 2000-01-01 00:00 +09:00". A second variable
may hold its "bounds": the start and the end of the interval that each value covers.

`file` is a `netCDF4.Dataset`, and `time` is its variable of times.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hydrotune.errors import InputError
from hydrotune.records.options import ReadOptions
from hydrotune.records.tables.table import fold_name
from hydrotune.records.tables.timing import Timing
from hydrotune.records.tables.vocabulary import is_time_name
from hydrotune.records.times import intervals, zones

# Splits "hours since 2000-01-01 00:00 +09:00" into "hours since 2000-01-01 00:00" and "+09:00".
_UNITS = re.compile(
    r"(?P<without_zone>.* since\s+\d+-\d+-\d+(?:[ T]+\d+(?::\d+(?::[\d.]+)?)?)?)\s*(?P<zone>.*?)\s*"
)
# Matches "time_bnds" or "TimeBounds", which are the bounds of "time".
_BOUNDS_NAME = re.compile(r"(?P<of>.+?)_?(bnds?|bounds?)", re.IGNORECASE)
_DESCRIPTION_ATTRIBUTES = ("long_name", "description", "comment")


def bounds_names(file: Any) -> set[str]:
    """Return the names of the variables that hold the bounds of other variables."""
    declared = set(map(_declared_bounds, file.variables.values()))
    return {
        name
        for name, variable in file.variables.items()
        if name in declared or (_BOUNDS_NAME.fullmatch(name) and 2 in variable.shape)
    }


def time_variables(file: Any) -> list[Any]:
    """Return the variables whose units are like 'days since 1900-01-01'."""
    bounds = bounds_names(file)
    return [
        variable
        for name, variable in file.variables.items()
        if variable.ndim in (1, 2) and name not in bounds
        if " since " in _units(variable)
    ]


def find_time_variable(file: Any, options: ReadOptions) -> Any:
    """Return the variable of times. It may have two dimensions, if the stations' times differ."""
    with_units = time_variables(file)
    wanted = [fold_name(name) for name in options.time]
    in_order_of_preference = (
        [variable for variable in with_units if [fold_name(variable.name)] == wanted],
        [
            variable
            for variable in with_units
            if variable.ndim == 2 and variable.name.lower() == "time"
        ],
        [variable for variable in with_units if variable.ndim == 1],
        with_units,
        [
            variable
            for variable in file.variables.values()
            if variable.ndim == 1 and is_time_name(variable.name)
        ],
    )
    for candidates in in_order_of_preference:
        if candidates:
            return max(candidates, key=lambda variable: variable.size)
    on_groups = f" Its groups ({', '.join(file.groups)}) are not read." if file.groups else ""
    raise InputError(
        "no variable of this NetCDF gives the time, with units such as 'days since "
        f"1900-01-01'.{on_groups} Add one, or save the series as CSV."
    )


def read_time(
    file: Any, time: Any, rows: np.ndarray
) -> tuple[pd.DatetimeIndex | list[str], Timing]:
    """Return the times at positions `rows` of the flattened `time`, and their zone and intervals.

    A variable without units such as "days since ..." gives text, which is read like any column.
    """
    attributes = _attributes(time)
    declared_zones = zones.zones_in_fields(attributes) or zones.zones_in_fields(_attributes(file))
    units = _units(time)
    if " since " not in units:
        return [str(value) for value in time[:][rows]], Timing(declared_zones)
    stamps = _decode_counts(time, units, np.ma.ravel(time[:])[rows])
    timing = Timing(declared_zones, utc_by_default=stamps.tz is None)
    bounds = _bounds_variable(file, time)
    if bounds is not None:
        return stamps, replace(timing, bounds=_seconds_to_bounds(bounds, time, rows, stamps))
    # `side_in_text` needs the word "time" before a description such as "end of the interval".
    descriptions = [f"time {attributes.get(key, '')}" for key in _DESCRIPTION_ATTRIBUTES]
    side = intervals.side_in_text(descriptions)
    return stamps, replace(timing, described_side=side, lost_bounds=_declared_bounds(time) or None)


def _seconds_to_bounds(
    bounds: Any, time: Any, rows: np.ndarray, stamps: pd.DatetimeIndex
) -> np.ndarray:
    """Return two columns: the seconds from each stamp to its interval's start, and to its end."""
    if bounds.shape not in ((*time.shape, 2), (2, *time.shape)):
        raise InputError(
            f"'{bounds.name}' does not hold a start and an end for each time in '{time.name}'. "
            "Mend it or delete it."
        )
    pairs = bounds[:].reshape(-1, 2) if bounds.shape[-1] == 2 else bounds[:].reshape(2, -1).T
    units = _units(bounds) if " since " in _units(bounds) else _units(time)
    columns = []
    for side in (0, 1):
        edges = _decode_counts(time, units, pairs[rows, side])
        if not (edges.tz and stamps.tz):  # take them to be on the same clock as the stamps
            edges = edges.tz_localize(None).tz_localize(stamps.tz)
        columns.append((edges - stamps).total_seconds())
    return np.sort(np.column_stack(columns).round(), axis=1)


def _units(variable: Any) -> str:
    """Return a variable's units, with "since" in lower case and between plain spaces."""
    return re.sub(r"(?i)\ssince\s", " since ", str(getattr(variable, "units", "")))


def _declared_bounds(variable: Any) -> str:
    """Return the name that a variable gives for its bounds, or an empty string."""
    return str(getattr(variable, "bounds", "") or getattr(variable, "climatology", ""))


def _bounds_variable(file: Any, time: Any) -> Any:
    """Return the bounds that the time refers to, or else those that are named after it."""
    if _declared_bounds(time) in file.variables:
        return file.variables[_declared_bounds(time)]
    for name in sorted(bounds_names(file)):
        match = _BOUNDS_NAME.fullmatch(name)
        if match and match["of"].lower() == time.name.lower():
            return file.variables[name]
    return None


def _attributes(owner: Any) -> dict[str, object]:
    """Return the attributes of a file or a variable, with NumPy's scalars as Python's."""
    attributes = {}
    for name in owner.ncattrs():
        value = owner.getncattr(name)
        attributes[name] = value.item() if isinstance(value, np.generic) else value
    return attributes


def _decode_counts(time: Any, units: str, counts: np.ndarray) -> pd.DatetimeIndex:
    """Return counts as times in the zone of their units. netCDF4 alone would turn them into UTC."""
    import netCDF4

    calendar = str(getattr(time, "calendar", "standard"))
    match = _UNITS.fullmatch(units)
    units_without_zone = match["without_zone"] if match else units
    zone_text = match["zone"].strip("()") if match else ""
    zone = None
    if zone_text:
        zone = zones.parse_zone(zone_text) or zones.parse_zone(f"+{zone_text}")
        if zone is None:
            raise InputError(
                f"'{zone_text}' in the units of '{time.name}' ({units}) is no time zone. Write it "
                "as in +01:00."
            )
    try:
        is_present = ~np.ma.getmaskarray(np.ma.masked_invalid(counts))
        decoded: Any = netCDF4.num2date(
            np.ma.getdata(counts)[is_present], units_without_zone, calendar
        )
        texts = np.full(len(counts), None)
        texts[is_present] = [moment.isoformat() for moment in np.ravel(decoded)]
        return pd.DatetimeIndex(pd.to_datetime(texts, format="ISO8601")).tz_localize(zone)
    except (ValueError, OverflowError, TypeError, AttributeError):
        raise InputError(
            f"the times in '{time.name}' ({units}, on the calendar '{calendar}') are not all real "
            "dates. Convert them to the standard calendar, in days or hours."
        ) from None
