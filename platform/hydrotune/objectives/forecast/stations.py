"""The stations of a network: one for each file, or for each name in a long file's column."""

import functools
import glob
import re
from collections.abc import Callable, Collection, Sequence
from pathlib import Path

import pandas as pd

from hydrotune.errors import InputError, join_names
from hydrotune.experiment.schema import Data, Weather
from hydrotune.objectives.forecast.data import open_input
from hydrotune.objectives.forecast.station_sharing import share_out, share_out_joined
from hydrotune.records import limits
from hydrotune.records.input_file import InputFile
from hydrotune.records.reader import read_stations, station_column
from hydrotune.records.unpacking.examples import PREFIX

_TOO_MANY = "{}: the weather is of {} stations. Give one, or use `select`."


def station_files(data: Data | Weather, folder: Path) -> dict[str, str] | None:
    """Each station's file, by its name, if `data.file` is a list or a pattern."""
    if isinstance(data.file, pd.DataFrame):
        return None
    listed, files = isinstance(data.file, list), []
    for item in data.file if listed else [data.file]:
        pattern = str(Path(item).expanduser())
        if (path := folder / pattern).exists() or not re.search(r"[*?\[]", item):
            files.append(item)
        elif matches := sorted(glob.glob(pattern, root_dir=folder, recursive=True)):  # noqa: PTH207
            listed = True
            files += matches
        else:
            raise InputError(f"{path}: no file matches this pattern. Check the path.")
    if not listed:
        return None
    if len(files) > limits.MOST_STATIONS:
        raise InputError(
            f"{join_names(files)}: a network takes {limits.MOST_STATIONS:,} stations. Give fewer."
        )
    for names in zip(*map(names_for, distinct := dict.fromkeys(files)), strict=True):
        if len(set(names)) == len(distinct):
            break
    return dict(zip(names, distinct, strict=True))


def names_for(file: str) -> tuple[str, ...]:
    """What its station may be called, the shortest first."""
    path = Path(file.removeprefix(PREFIX))
    return path.stem, path.name, f"{path.parent.name}/{path.name}", file


def split_long(
    data: Data, files: Sequence[InputFile], column: str, others: Collection[str] = ()
) -> dict[str, list[InputFile] | str]:
    """Return each station's files, or why it has none.

    `others` are further stations of the network, which the long file may lack.
    """
    rows = read_stations(files[0], data, column)
    add_joined = joined_by_station(data, files[1:], {*rows, *others}, column)
    return {name: add_joined(name, own) for name, own in rows.items()}


def joined_by_station(
    data: Data, joined: Sequence[InputFile], network: Collection[str], column: str | None = None
) -> Callable[[str, InputFile], list[InputFile] | str]:
    """Return a function that adds its parts of the joined files to a station's own file.

    Where a joined file has nothing for the station, the function returns the reason instead.
    """
    shares = [
        share_out_joined(file, source, network, column or data.stations)
        for source, file in zip(data.join, joined, strict=True)
    ]

    def files_of(name: str, own: InputFile) -> list[InputFile] | str:
        files = [own]
        for file, part_of in zip(joined, shares, strict=True):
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
    held = open_input(weather.file, folder)
    share = functools.cache(lambda: share_out(held, weather, network, column))

    def of_station(name: str | None) -> InputFile | str:
        if name is not None:
            return share()(name) or f"{held.label} has no weather for {name}. Add it."
        named = None if weather.select else station_column(held, weather, column)
        parts = list(read_stations(held, weather, named).values()) if named else [held]
        return parts[0] if len(parts) == 1 else _TOO_MANY.format(held.label, len(parts))

    return of_station


def _by_any_name(paths: dict[str, str]) -> dict[str, str]:
    return {name: path for path in paths.values() for name in names_for(path)}


def _weather_in_files(
    paths: dict[str, str], by_name: dict[str, str], folder: Path, name: str | None
) -> InputFile | str:
    if name is None and len(paths) > 1:
        return _TOO_MANY.format(join_names(paths.values()), len(paths))
    if not (path := next(iter(paths.values())) if name is None else by_name.get(name)):
        return f"{join_names(paths.values())} has no weather for {name}. Add it."
    try:
        return open_input(path, folder)
    except InputError as error:
        return str(error)
