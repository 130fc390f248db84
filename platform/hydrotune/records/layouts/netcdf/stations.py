"""The stations of a NetCDF file: their names, and which observation belongs to which."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hydrotune.errors import InputError
from hydrotune.records import limits
from hydrotune.records.tables.vocabulary import names_station


@dataclass(frozen=True)
class Ragged:
    """Stations that each have times of their own, in one of CF's three ways to store them."""

    dimension: str
    """The dimension that counts the stations."""
    station_of: np.ndarray
    """The station's position for each entry of the flattened time variable, or -1 for none."""
    helper: str | None = None
    """The variable of counts or of indices, which is no measurement."""


def find_ragged(file: Any, time: Any) -> Ragged | None:
    """Return None if all stations share the times, or if there are no stations."""
    if time.ndim == 2:
        dimension = max(time.dimensions, key=lambda d: (is_identified(file, d), names_station(d)))
        return Ragged(dimension, np.indices(time.shape)[time.dimensions.index(dimension)].ravel())
    for variable in (own for own in file.variables.values() if own.ndim == 1):
        if getattr(variable, "sample_dimension", None) == time.dimensions[0]:
            counts = np.ma.filled(variable[:], 0).astype(np.int64)
            if (counts < 0).any() or (counts > time.size).any() or counts.sum() > time.size:
                raise _mismatch(variable, time)
            station_of = np.full(time.size, -1)
            station_of[: counts.sum()] = np.repeat(np.arange(len(counts)), counts)
            return Ragged(variable.dimensions[0], station_of, variable.name)
        dimension = getattr(variable, "instance_dimension", None)
        if dimension and variable.dimensions == time.dimensions:
            station_of = np.ma.filled(variable[:].astype(np.int64), -1)
            if station_of.max(initial=0) >= len(file.dimensions.get(dimension, ())):
                raise _mismatch(variable, time)
            return Ragged(dimension, station_of, variable.name)
    return None


def labels_along(file: Any, dimension: str, preferred: Sequence[str] = ()) -> list[str]:
    """Return the name of each entry of a dimension, or its position if nothing names it.

    `preferred` are variables to take the names from, before any that the file marks for that.
    """
    size = len(file.dimensions[dimension])
    if size > limits.MOST_STEPS:
        raise InputError(f"'{dimension}' has {size:,} entries, which is over the limit. Cut it.")
    own = [v for v in file.variables.values() if v.dimensions[:1] == (dimension,)]
    marked = [v for v in reversed(own) if v.name == dimension or _is_identifier(v)]
    for variable in [*(v for v in own if v.name in preferred), *marked]:
        if variable.size <= limits.MOST_STEPS and len(values := _texts(variable)) == size:
            return values
    return [str(position) for position in range(size)]


def is_identified(file: Any, dimension: str) -> bool:
    """Return whether the file marks a variable as the identifier of this dimension's stations."""
    return any(
        variable.dimensions[:1] == (dimension,) and _is_identifier(variable)
        for variable in file.variables.values()
    )


def _texts(variable: Any) -> list[str]:
    """Return a variable's values as text, also where it stores them letter by letter."""
    import netCDF4

    values = np.ma.getdata(variable[:])
    if values.ndim and values.dtype == "S1":
        values = netCDF4.chartostring(values)
    return [str(value).strip() for value in np.ravel(values)]


def _is_identifier(variable: Any) -> bool:
    return getattr(variable, "cf_role", "") == "timeseries_id"


def _mismatch(variable: Any, time: Any) -> InputError:
    return InputError(
        f"'{variable.name}' should say which station each entry of '{time.name}' belongs to, and "
        "does not fit it. Download the file again."
    )
