"""The time variable of a NetCDF file, with the zone in its units and the bounds of its values."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hydrotune.errors import InputError
from hydrotune.records.options import ReadOptions
from hydrotune.records.tables.table import folded
from hydrotune.records.tables.timing import Timing
from hydrotune.records.tables.vocabulary import names_time
from hydrotune.records.times import intervals, zones

_UNITS = re.compile(
    r"(?P<plain>.* since\s+\d+-\d+-\d+(?:[ T]+\d+(?::\d+(?::[\d.]+)?)?)?)\s*(?P<zone>.*?)\s*"
)
_BOUNDS_NAME = re.compile(r"(?P<of>.+?)_?(bnds?|bounds?)", re.IGNORECASE)
_DESCRIPTIONS = ("long_name", "description", "comment")


def bounds_names(file: Any) -> set[str]:
    """Return the names of the variables that hold the bounds of other variables."""
    declared = set(map(_declared_bounds, file.variables.values()))
    return {
        name
        for name, variable in file.variables.items()
        if name in declared or (_BOUNDS_NAME.fullmatch(name) and 2 in variable.shape)
    }


def counted_times(file: Any) -> list[Any]:
    """Return the variables whose units are like 'days since 1900-01-01'."""
    bounds = bounds_names(file)
    return [
        variable
        for name, variable in file.variables.items()
        if variable.ndim in (1, 2) and name not in bounds
        if " since " in _units(variable)
    ]


def time_variable(file: Any, options: ReadOptions) -> Any:
    """Return the variable that gives the time. It has two dimensions if stations differ in it."""
    counted = counted_times(file)
    wanted = [v for v in counted if [folded(v.name)] == [folded(name) for name in options.time]]
    by_station = [v for v in counted if v.ndim == 2 and v.name.lower() == "time"]
    named = [v for v in file.variables.values() if v.ndim == 1 and names_time(v.name)]
    found = wanted or by_station or [v for v in counted if v.ndim == 1] or counted or named
    if not found:
        inside = f" Its groups ({', '.join(file.groups)}) are not read." if file.groups else ""
        raise InputError(
            "no variable of this NetCDF gives the time, with units such as 'days since "
            f"1900-01-01'.{inside} Add one, or save the series as CSV."
        )
    return max(found, key=lambda variable: variable.size)


def read_time(file: Any, time: Any, rows: np.ndarray) -> tuple[Any, Timing]:
    """Return the stamps of the `rows` of the flattened variable, and what is said about them."""
    attributes = {name: time.getncattr(name) for name in time.ncattrs()}
    of_file = {name: file.getncattr(name) for name in file.ncattrs()}
    declared = zones.zones_in_fields(_plain(attributes)) or zones.zones_in_fields(_plain(of_file))
    units = _units(time)
    if " since " not in units:
        return [str(value) for value in time[:][rows]], Timing(declared)
    stamps = _moments(time, units, np.ma.ravel(time[:])[rows])
    timing = Timing(declared, utc_by_default=stamps.tz is None)
    edges = _bounds_variable(file, time)
    if edges is None:
        side = intervals.side_in_text(f"time {attributes.get(key, '')}" for key in _DESCRIPTIONS)
        lost = _declared_bounds(time) or None
        return stamps, replace(timing, described_side=side, lost_bounds=lost)
    if edges.shape not in ((*time.shape, 2), (2, *time.shape)):
        raise InputError(
            f"'{edges.name}' does not hold a start and an end for each time in '{time.name}'. "
            "Mend it or delete it."
        )
    pairs = edges[:].reshape(-1, 2) if edges.shape[-1] == 2 else edges[:].reshape(2, -1).T
    own_units = _units(edges)
    sides = [
        _moments(time, own_units if " since " in own_units else units, pairs[rows, side])
        for side in (0, 1)
    ]
    seconds = [(_in_zone_of(stamps, side) - stamps).total_seconds() for side in sides]
    return stamps, replace(timing, bounds=np.sort(np.column_stack(seconds).round(), axis=1))


def _units(variable: Any) -> str:
    return re.sub(r"(?i)\ssince\s", " since ", str(getattr(variable, "units", "")))


def _declared_bounds(variable: Any) -> str:
    return str(getattr(variable, "bounds", "") or getattr(variable, "climatology", ""))


def _bounds_variable(file: Any, time: Any) -> Any:
    """Return the bounds that the time refers to, or else those that are named after it."""
    if _declared_bounds(time) in file.variables:
        return file.variables[_declared_bounds(time)]
    for name in sorted(bounds_names(file)):
        found = _BOUNDS_NAME.fullmatch(name)
        if found and found["of"].lower() == time.name.lower():
            return file.variables[name]
    return None


def _in_zone_of(stamps: pd.DatetimeIndex, others: pd.DatetimeIndex) -> pd.DatetimeIndex:
    return others if others.tz and stamps.tz else others.tz_localize(None).tz_localize(stamps.tz)


def _plain(attributes: dict[str, Any]) -> dict[str, object]:
    return {key: v.item() if isinstance(v, np.generic) else v for key, v in attributes.items()}


def _moments(time: Any, units: str, counts: np.ndarray) -> pd.DatetimeIndex:
    """Return the times in the zone of the units. The library alone would turn them into UTC."""
    import netCDF4

    calendar = str(getattr(time, "calendar", "standard"))
    parts = _UNITS.fullmatch(units)
    written = parts["zone"].strip("()") if parts else ""
    zone = zones.parse_zone(written) or zones.parse_zone(f"+{written}") if written else None
    if written and zone is None:
        raise InputError(
            f"'{written}' in the units of '{time.name}' ({units}) is no time zone. Write it as "
            "in +01:00."
        )
    try:
        known = ~np.ma.getmaskarray(np.ma.masked_invalid(counts))
        moments: Any = netCDF4.num2date(
            np.ma.getdata(counts)[known], parts["plain"] if parts else units, calendar
        )
        texts = np.full(len(counts), None)
        texts[known] = [moment.isoformat() for moment in np.ravel(moments)]
        return pd.DatetimeIndex(pd.to_datetime(texts, format="ISO8601")).tz_localize(zone)
    except (ValueError, OverflowError, TypeError, AttributeError):
        raise InputError(
            f"the times in '{time.name}' ({units}, on the calendar '{calendar}') are not all real "
            "dates. Convert them to the standard calendar, in days or hours."
        ) from None
