"""Reads each station's files and builds its problems, on workers if the stations are many.

A function that may run on a worker returns an error's message in place of raising it, so that one
bad station stops no other.
"""

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from hydrotune.errors import InputError
from hydrotune.executors.lazy_pickle import LazyPickle
from hydrotune.executors.parallel_map import ParallelMap, map_here
from hydrotune.objectives.forecast.problems import build_problems
from hydrotune.objectives.forecast.spec import ForecastSpec
from hydrotune.objectives.forecast.station_data import StationData
from hydrotune.objectives.forecast.stations import split_by_station
from hydrotune.objectives.objective import Problem
from hydrotune.records.input_file import InputFile
from hydrotune.records.tables.stations import SeveralStations

StationFiles = list[InputFile] | LazyPickle | str
"""A station's file and those joined to it, perhaps pickled. A string says why it has none."""
WeatherFile = InputFile | str | None
"""A station's weather, or None if the experiment has none. A string says why it is missing."""

_MAX_STATIONS_READ_HERE = 8
"""Up to this many stations are read in this process, which is quicker than using workers."""


@dataclass(frozen=True)
class StationProblems:
    """The problems that were built from one station's files, with their data.

    Attributes:
        problems: One for each variant and lead.
        trial_data: The datasets that the problems' trials use. This is the only large attribute.
        identity: The hashes and settings that identify the station's data.
        introduction: A line that tells the user what was read.
    """

    problems: list[Problem]
    trial_data: LazyPickle
    identity: dict[str, Any]
    introduction: str


def read_each_station(
    spec: ForecastSpec,
    openers: Mapping[str, Callable[[], StationFiles]],
    weather_of: Callable[[str], WeatherFile],
    parallel_map: ParallelMap,
) -> Iterator[StationProblems | str]:
    """Yield each station's problems, or why it cannot be used, in the order of `openers`.

    Stations are read in this process until one succeeds, which shows that the experiment's settings
    are sound. Only then are the rest sent to workers.

    Args:
        spec: The experiment's settings.
        openers: A function that opens each station's files, by the station's name.
        weather_of: Returns a station's weather file, given its name.
        parallel_map: Runs calls on workers.
    """
    calls = (
        functools.partial(_try_station, spec, name, open_files(), weather_of(name))
        for name, open_files in openers.items()
    )
    remaining = len(openers)
    for station in map_here(calls):
        remaining -= 1
        yield station
        if isinstance(station, StationProblems):
            break
    run = parallel_map if remaining > _MAX_STATIONS_READ_HERE else map_here
    yield from run(calls)


def read_or_split(
    spec: ForecastSpec, files: list[InputFile], weather: WeatherFile
) -> StationProblems | dict[str, StationFiles] | str:
    """Return the problems of a single record, or each station's files, or an error's message.

    The first of `files` is split if it has the rows of several stations. The others are joined.
    """
    try:
        column = spec.data.stations
        if not column:
            try:
                return _read_station(spec, files, weather)
            except SeveralStations as several:
                is_in_joined_file = not str(several).startswith(f"{files[0].label}: ")
                if is_in_joined_file:
                    raise
                column = several.column
        parts = split_by_station(spec.data, files, column)
    except InputError as error:
        return str(error)
    return {
        name: part if isinstance(part, str) else LazyPickle(part) for name, part in parts.items()
    }


def _try_station(
    spec: ForecastSpec, name: str, files: StationFiles, weather: WeatherFile
) -> StationProblems | str:
    """Return a station's problems, or why it cannot be used."""
    if isinstance(files, str):
        return files
    try:
        opened = files.open() if isinstance(files, LazyPickle) else files
        return _read_station(spec, opened, weather, name)
    except InputError as error:
        return str(error)


def _read_station(
    spec: ForecastSpec, files: list[InputFile], weather: WeatherFile, name: str | None = None
) -> StationProblems:
    station = replace(StationData.read(spec.data, files, weather), name=name)
    problems, trial_data = build_problems(spec, station)
    return StationProblems(
        problems, trial_data, station.identity, _introduction(station, spec.experiment.leads)
    )


def _introduction(station: StationData, leads: list[int]) -> str:
    """Return a line that says what was read, and what is forecast from what."""
    record = station.record
    first = record.iso(record.frame.index[0])
    last = record.iso(record.frame.index[-1])
    target, *inputs = record.frame.columns
    task = f"Simulating {target} from {' and '.join(inputs)}"
    if leads != [0]:
        if weather := station.weather:
            inputs.append(f"forecasts of {', '.join(weather.frame)} in {weather.source}")
        inputs += [f"the coming {name}" for name in station.ahead]
        task = f"Forecasting {target} from {' and '.join(['its own past', *inputs])}"
    return (
        f"Read {record.source}: {len(record.frame):,} steps of one {record.step_name}, {first} to "
        f"{last}. {task}. ({'; '.join(record.guesses)})"
    )
