"""Finds the stations of a network, and the files that belong to each.

A *network* is the set of stations that an experiment forecasts. It has a file for each station, or
one *long* file with a column of station names. The weather can come in either form too, or as one
file that serves all stations. Each entry of `data.join` is a single file, and station_sharing.py
decides which stations it serves.
"""

import functools
import glob
import re
from collections.abc import Callable, Collection, Sequence
from pathlib import Path

import pandas as pd

from hydrotune.errors import InputError, join_names
from hydrotune.experiment.schema import Data, Weather
from hydrotune.objectives.forecast.data import open_input
from hydrotune.objectives.forecast.station_sharing import station_parts, station_parts_of_joined
from hydrotune.operating_system import with_forward_slashes
from hydrotune.records import limits
from hydrotune.records.input_file import InputFile
from hydrotune.records.reader import read_stations, station_column
from hydrotune.records.unpacking.examples import PREFIX

_WEATHER_OF_SEVERAL = "{}: the weather is of {} stations. Give one, or use `select`."


def station_files(data: Data | Weather, folder: Path) -> dict[str, str] | None:
    """Return each station's file by station name, if `data.file` is a list or a pattern, or None.

    Stations are named by their files' stems. If two stems are equal, all get the first longer form
    of `possible_station_names` that tells the files apart.
    """
    if isinstance(data.file, pd.DataFrame):
        return None
    is_network = isinstance(data.file, list)
    items = data.file if isinstance(data.file, list) else [data.file]
    files = []
    for item in items:
        pattern = str(Path(item).expanduser())
        path = folder / pattern
        if path.exists() or not re.search(r"[*?\[]", item):
            files.append(item)
            continue
        found = glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207
        matches = sorted(map(with_forward_slashes, found))
        if not matches:
            raise InputError(f"{path}: no file matches this pattern. Check the path.")
        is_network = True
        files += matches
    if not is_network:
        return None
    if len(files) > limits.MAX_STATIONS:
        raise InputError(
            f"{join_names(files)}: a network takes {limits.MAX_STATIONS:,} stations. Give fewer."
        )
    distinct = list(dict.fromkeys(files))
    namings = zip(*map(possible_station_names, distinct), strict=True)
    names = next(names for names in namings if len(set(names)) == len(distinct))
    return dict(zip(names, distinct, strict=True))


def possible_station_names(file: str) -> tuple[str, ...]:
    """Return what a file's station may be called, from the file's stem to its whole path."""
    path = Path(file.removeprefix(PREFIX))
    return path.stem, path.name, f"{path.parent.name}/{path.name}", file


def split_by_station(
    data: Data, files: Sequence[InputFile], column: str, others: Collection[str] = ()
) -> dict[str, list[InputFile] | str]:
    """Split the long file `files[0]` by `column`. Return each station's files, or why it has none.

    `others` are further stations of the network, which the long file may lack.
    """
    rows = read_stations(files[0], data, column)
    add_joined = joined_by_station(data, files[1:], {*rows, *others}, column)
    return {name: add_joined(name, part) for name, part in rows.items()}


def joined_by_station(
    data: Data, joined: Sequence[InputFile], network: Collection[str], column: str | None = None
) -> Callable[[str, InputFile], list[InputFile] | str]:
    """Return a function that lists a station's own file and its part of each joined file.

    The function takes the station's name and file. If a joined file has no rows for the station, it
    returns a message instead.
    """
    part_finders = [
        station_parts_of_joined(file, source, network, column or data.stations)
        for source, file in zip(data.join, joined, strict=True)
    ]

    def files_of(name: str, station_file: InputFile) -> list[InputFile] | str:
        files = [station_file]
        for file, part_of in zip(joined, part_finders, strict=True):
            if not (part := part_of(name)):
                return f"{file.label} has no rows for {name}. Add them."
            files.append(part)
        return files

    return files_of


def weather_by_station(
    weather: Weather | None,
    folder: Path,
    network: Collection[str] = (),
    column: str | None = None,
) -> Callable[[str | None], InputFile | str | None]:
    """Return a function that gives a station's weather, or the reason why it has none.

    The weather is a file for each station, a long file with a station column, or one file for all.
    The function takes None for a single record. `network` has the names of all stations, and
    `column` is the user's `data.stations`.
    """
    if weather is None:
        return lambda _: None
    if paths := station_files(weather, folder):
        return functools.partial(_weather_in_files, paths, _by_any_name(paths), folder)
    file = open_input(weather.file, folder)
    part_finder = functools.cache(lambda: station_parts(file, weather, network, column))

    def of_station(name: str | None) -> InputFile | str:
        if name is not None:
            return part_finder()(name) or f"{file.label} has no weather for {name}. Add it."
        name_column = None if weather.select else station_column(file, weather, column)
        if not name_column:
            return file
        parts = list(read_stations(file, weather, name_column).values())
        return parts[0] if len(parts) == 1 else _WEATHER_OF_SEVERAL.format(file.label, len(parts))

    return of_station


def _by_any_name(paths: dict[str, str]) -> dict[str, str]:
    """Return the paths by every name that their stations may have."""
    return {name: path for path in paths.values() for name in possible_station_names(path)}


def _weather_in_files(
    paths: dict[str, str], by_name: dict[str, str], folder: Path, name: str | None
) -> InputFile | str:
    """Open a station's weather, where each station has its own file. Return why, if that fails."""
    if name is None and len(paths) > 1:
        return _WEATHER_OF_SEVERAL.format(join_names(paths.values()), len(paths))
    path = next(iter(paths.values())) if name is None else by_name.get(name)
    if not path:
        return f"{join_names(paths.values())} has no weather for {name}. Add it."
    try:
        return open_input(path, folder)
    except InputError as error:
        return str(error)
