"""Finds the stations of a NetCDF file: their names, and which observation belongs to which.

`file` is a `netCDF4.Dataset`, and `time` is its variable of times.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hydrotune.errors import InputError
from hydrotune.records import limits
from hydrotune.records.tables.vocabulary import is_station_name


@dataclass(frozen=True)
class RaggedStations:
    """The station of each observation in a "ragged" file, where each station has its own times."""

    dimension: str
    """The dimension that counts the stations."""
    station_of: np.ndarray
    """The station's position for each entry of the flattened time variable, or -1 for none."""
    index_variable: str | None = None
    """The variable of counts or of indices that `station_of` came from. It is no measurement."""


def find_ragged(file: Any, time: Any) -> RaggedStations | None:
    """Return each observation's station, or None unless the stations have their own times.

    The CF conventions have three ways to store such stations, and each has a function below.
    """
    if time.ndim == 2:
        return _from_padded_grid(file, time)
    for variable in file.variables.values():
        if variable.ndim != 1:
            continue
        if getattr(variable, "sample_dimension", None) == time.dimensions[0]:
            return _from_counts(variable, time)
        if getattr(variable, "instance_dimension", None) and variable.dimensions == time.dimensions:
            return _from_indices(file, variable, time)
    return None


def labels_along(file: Any, dimension: str, preferred: Sequence[str] = ()) -> list[str]:
    """Return the name of each entry of a dimension, or its position if nothing names it.

    `preferred` are variables to take the names from, before any that the file marks for that.
    """
    size = len(file.dimensions[dimension])
    if size > limits.MAX_STEPS:
        raise InputError(
            f"the dimension '{dimension}' has {size:,} entries, over the limit of "
            f"{limits.MAX_STEPS:,}. Cut the file to the entries that you need."
        )
    along = [
        variable for variable in file.variables.values() if variable.dimensions[:1] == (dimension,)
    ]
    candidates = [variable for variable in along if variable.name in preferred]
    for variable in reversed(along):
        if variable.name == dimension or _holds_station_ids(variable):
            candidates.append(variable)
    for variable in candidates:
        if variable.size <= limits.MAX_STEPS:
            names = _texts(variable)
            if len(names) == size:
                return names
    return [str(position) for position in range(size)]


def has_station_ids(file: Any, dimension: str) -> bool:
    """Return whether the file marks a variable as the identifier of this dimension's stations."""
    return any(
        variable.dimensions[:1] == (dimension,) and _holds_station_ids(variable)
        for variable in file.variables.values()
    )


def _from_padded_grid(file: Any, time: Any) -> RaggedStations:
    """Read a time variable of stations by observations, in which short stations are padded."""
    dimension = max(
        time.dimensions, key=lambda name: (has_station_ids(file, name), is_station_name(name))
    )
    station_of = np.indices(time.shape)[time.dimensions.index(dimension)].ravel()
    return RaggedStations(dimension, station_of)


def _from_counts(variable: Any, time: Any) -> RaggedStations:
    """Read stations that are stored one after another. `variable` counts the rows of each."""
    counts = np.ma.filled(variable[:], 0).astype(np.int64)
    if (counts < 0).any() or (counts > time.size).any() or counts.sum() > time.size:
        raise _mismatch_error(variable, time)
    station_of = np.full(time.size, -1)
    station_of[: counts.sum()] = np.repeat(np.arange(len(counts)), counts)
    return RaggedStations(variable.dimensions[0], station_of, variable.name)


def _from_indices(file: Any, variable: Any, time: Any) -> RaggedStations:
    """Read observations that are stored in any order. `variable` gives the station of each."""
    dimension = variable.instance_dimension
    station_of = np.ma.filled(variable[:].astype(np.int64), -1)
    if station_of.max(initial=0) >= len(file.dimensions.get(dimension, ())):
        raise _mismatch_error(variable, time)
    return RaggedStations(dimension, station_of, variable.name)


def _texts(variable: Any) -> list[str]:
    """Return a variable's values as text, also where it stores them letter by letter."""
    import netCDF4

    values = np.ma.getdata(variable[:])
    if values.ndim and values.dtype == "S1":
        values = netCDF4.chartostring(values)
    return [str(value).strip() for value in np.ravel(values)]


def _holds_station_ids(variable: Any) -> bool:
    return getattr(variable, "cf_role", "") == "timeseries_id"


def _mismatch_error(variable: Any, time: Any) -> InputError:
    return InputError(
        f"'{variable.name}' should say which station each entry of '{time.name}' belongs to, and "
        "does not fit it. Download the file again."
    )
