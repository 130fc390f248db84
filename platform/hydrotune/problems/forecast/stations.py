"""The stations of a network: one for each file, or for each name in a long file's column."""

import glob
import re
from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd

from hydrotune.errors import InputError, listing
from hydrotune.experiment.schema import Data, Weather
from hydrotune.problems.forecast.data import hold
from hydrotune.records import limits
from hydrotune.records.held import Held
from hydrotune.records.reader import read_record, read_stations, station_column
from hydrotune.records.tables.stations import SeveralStations
from hydrotune.records.unpacking.examples import PREFIX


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
            f"{listing(files)}: a network takes {limits.MOST_STATIONS:,} stations. Give fewer."
        )
    for names in zip(*map(names_for, distinct := dict.fromkeys(files)), strict=True):
        if len(set(names)) == len(distinct):
            break
    return dict(zip(names, distinct, strict=True))


def names_for(file: str) -> tuple[str, ...]:
    """What its station may be called, the shortest first."""
    path = Path(file.removeprefix(PREFIX))
    return path.stem, path.name, f"{path.parent.name}/{path.name}", file


def split_long(data: Data, files: Sequence[Held], column: str) -> dict[str, list[Held] | str]:
    """Each station's files, or why it has none. A joined file may be long too, or serve all."""
    stations = {name: [rows] for name, rows in read_stations(files[0], data, column).items()}
    lacking = {}
    for source, file in zip(data.join, files[1:], strict=True):
        try:
            read_record(file, source)
            parts = dict.fromkeys(stations, file)
        except SeveralStations as several:
            parts = read_stations(file, source, several.column)
        for name, own in stations.items():
            if name in parts:
                own.append(parts[name])
            else:
                lacking[name] = f"{file.label} has no rows for {name}. Add them."
    return {name: lacking.get(name, own) for name, own in stations.items()}


def weather_by_station(
    weather: Weather | None, folder: Path
) -> Callable[[str | None], Held | str | None]:
    """What gives a station's weather, or why it has none: from a file for each, from a long file
    with a station column, or from one file for all."""
    if weather is None:
        return lambda _: None
    parts: dict[str, Held | str]
    if paths := station_files(weather, folder):
        parts = {name: path for path in paths.values() for name in names_for(path)}
        label, count = listing(paths.values()), len(paths)
    else:
        held = hold(weather.file, folder)
        column = None if weather.select else station_column(held, weather, None)
        parts = {**read_stations(held, weather, column)} if column else {"": held}
        label, count = held.label, len(parts)

    def of_station(name: str | None) -> Held | str:
        shared = count == 1 and (name is None or not paths)
        if not (found := next(iter(parts.values())) if shared else parts.get(name or "")):
            if name is None:
                return f"{label}: the weather is of {count} stations. Give one, or use `select`."
            return f"{label} has no weather for {name}. Add it."
        try:
            return hold(found, folder) if isinstance(found, str) else found
        except InputError as error:
            return str(error)

    return of_station
