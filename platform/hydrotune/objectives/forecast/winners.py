"""Loads a folder's winning models, and pairs each station's models with its new observations.

`predict`, `evaluate` and `refit` all begin here. Wherever a station's name is a key, None stands
for data that are given as a single record. A *network* is a set of several stations.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Generic, TypeVar, cast

import pandas as pd

from hydrotune.errors import InputError, join_names, prefixing_errors, unknown_name, warn
from hydrotune.experiment.loading import gather_overrides, load_data
from hydrotune.experiment.schema import Data
from hydrotune.forecasting.model import ForecastModel
from hydrotune.forecasting.model_builder import with_checks
from hydrotune.forecasting.storage import load_model
from hydrotune.objectives.forecast.data import as_dataset, open_input, open_inputs, read_sources
from hydrotune.objectives.forecast.stations import (
    joined_by_station,
    possible_station_names,
    split_by_station,
    station_files,
    weather_by_station,
)
from hydrotune.objectives.forecast.verdicts import best_search
from hydrotune.objectives.forecast.weather_source import WeatherSource
from hydrotune.records.input_file import InputFile
from hydrotune.records.reader import station_column
from hydrotune.records.record import Record, iso_format
from hydrotune.results.folder import Folder
from hydrotune.results.values import SearchInfo, SearchResult

T = TypeVar("T")
_Openers = dict[str | None, Callable[[], list[InputFile]]]
"""Functions that open a station's new file and the files joined to it, by station."""


@dataclass(frozen=True)
class Winners:
    """One station's winning models, with its new data.

    Attributes:
        searches: The best search of each lead (the number of steps that a forecast looks ahead).
        models: The model of each of those searches.
        record: The new observations.
        weather: The new weather, if any was given.
    """

    searches: list[SearchResult]
    models: list[ForecastModel]
    record: Record
    weather: WeatherSource | None


@dataclass(frozen=True)
class ByStation(Generic[T]):
    """A result for each station.

    Attributes:
        values: The results, by station. That of a single record is under None.
        step: The records' time step. If they differ, one whose times are written in most detail.
        left_out: Why there is no result, for each station that has none.
    """

    values: dict[str | None, T]
    step: str
    left_out: dict[str | None, str]

    def table(self: "ByStation[pd.DataFrame]") -> pd.DataFrame:
        """Return the stations' tables as one, with a column `station` if they are a network's."""
        parts = [
            part if name is None else part.assign(station=name)
            for name, part in self.values.items()
        ]
        table = pd.concat(parts, ignore_index=True)
        table.attrs["step"] = self.step
        if None not in self.values:
            table.attrs["left_out"] = self.left_out
        return table


def new_data(
    folder: Folder, data: Any, weather: Any, select: Any, join: Any, assignments: Any
) -> Data:
    """Return the settings for reading new data: the search's, and the caller's on top of them.

    The arguments are those of `predict`, where `assignments` is called `set`.
    """
    overrides = gather_overrides(data, None, None, select, join, assignments, {"weather": weather})
    return load_data(folder.run.summary_entries.get("reading", {}) | overrides)


def for_each_station(
    folder: Folder,
    data: Data,
    action: Callable[[Winners], T],
    *,
    station: str | None,
    variant: str | None,
    trust: bool,
) -> ByStation[T]:
    """Call `action` with each station's winners and new data, and return what it gives.

    In a network, a station that fails is left out with a warning, unless all fail.

    Args:
        folder: The output folder that has the models.
        data: The new data, and how to read them.
        action: What to do for one station.
        station: The only station to use, or None for all.
        variant: The variant whose winners to use, or None for the best.
        trust: Whether code in the model files may run.
    """
    with prefixing_errors(str(folder.path)):
        searches = _with_label(folder.run.searches, "variant", variant)
        searches = _with_label(searches, "station", station)
    searches_of: dict[str | None, list[SearchInfo]] = {}
    for search in searches:
        name = cast("str | None", search.labels.get("station"))
        searches_of.setdefault(name, []).append(search)
    openers = _station_openers(folder, data, list(searches_of))
    network = _all_stations(folder) | {name for name in openers if name}
    weather_of = weather_by_station(data.weather, Path.cwd(), network, data.stations)

    def load_winners(name: str | None, files: list[InputFile]) -> Winners:
        return _load_winners(
            folder, searches_of[name], data, files, weather_file=weather_of(name), trust=trust
        )

    if None in openers:
        winners = load_winners(next(iter(searches_of)), openers[None]())
        return ByStation({None: action(winners)}, winners.record.step, {})

    values = {}
    steps = []
    left_out = {}
    names = list(searches_of) if station else list(dict.fromkeys([*searches_of, *openers]))
    for name in names:
        try:
            if name not in searches_of:
                raise InputError(folder.run.left_out.get(str(name), "it has no model."))
            if name not in openers:
                raise InputError("the data have no record of it.")
            winners = load_winners(name, openers[name]())
            values[name] = action(winners)
            steps.append(winners.record.step)
        except InputError as error:
            left_out[name] = str(error)
    without_data = [name for name in searches_of if name not in openers]
    _report_left_out(left_out, without_data, any_succeeded=bool(values))
    finest_step = max(steps, key=lambda step: len(iso_format(step)))
    return ByStation(values, finest_step, left_out)


def _report_left_out(
    left_out: dict[str | None, str], without_data: list[str | None], *, any_succeeded: bool
) -> None:
    """Warn of the stations that were left out, or raise an `InputError` if all were."""
    failed = {name: reason for name, reason in left_out.items() if name not in without_data}
    if not any_succeeded:
        name, reason = next(iter((failed or left_out).items()))
        raise InputError(f"no station can be used. Station {name}: {reason}")
    for name, reason in failed.items():
        warn(f"station {name} is left out: {reason}")
    if without_data:
        warn(f"left out, as the data have no record of them: {join_names(without_data)}.")


def _with_label(searches: list[SearchInfo], key: str, value: str | None) -> list[SearchInfo]:
    """Return the searches whose label `key` has the value, or all if no value is given."""
    if not value:
        return list(searches)
    present = list(dict.fromkeys(info.labels[key] for info in searches if key in info.labels))
    if value not in present:
        raise InputError(unknown_name(key, value, present))
    return [info for info in searches if info.labels[key] == value]


def _station_openers(folder: Folder, data: Data, stations: list[str | None]) -> _Openers:
    """Return an opener for each station in the new data. `stations` have the wanted models."""
    paths = station_files(data, Path.cwd())
    if not paths:
        return _openers_in_one_file(folder, data, stations)
    if None not in stations:
        return _openers_of_files(folder, data, paths)
    if len(paths) > 1:
        raise InputError(
            f"{folder.path} has the models of one record, and the data are of "
            f"{join_names(paths)}. Give one file."
        )
    [path] = paths.values()
    return _openers_in_one_file(folder, data.model_copy(update={"file": path}), stations)


def _openers_of_files(folder: Folder, data: Data, paths: dict[str, str]) -> _Openers:
    """Return the openers where each station has its own file, which is matched by its name."""
    known = _all_stations(folder)
    names = []
    for default_name, path in paths.items():
        matches = [name for name in possible_station_names(path) if name in known]
        names.append(matches[0] if matches else default_name)
    cwd = Path.cwd()
    joined = [open_input(source.file, cwd) for source in data.join]
    add_joined = joined_by_station(data, joined, {*known, *names})

    def open_files(name: str, path: str) -> list[InputFile]:
        return _files_or_raise(add_joined(name, open_input(path, cwd)))

    openers: _Openers = {}
    for name, path in zip(names, paths.values(), strict=True):
        if names.count(name) > 1:
            raise InputError(f"several files are named for station {name}. Give one of them.")
        openers[name] = functools.partial(open_files, name, path)
    return openers


def _openers_in_one_file(folder: Folder, data: Data, stations: list[str | None]) -> _Openers:
    """Split a file by its column of stations, or take it as the record of the one station."""
    known = _all_stations(folder)
    files = open_inputs(data, Path.cwd())
    is_one_record = None in stations or (data.select and len(stations) == 1)
    column = None if is_one_record else station_column(files[0], data, data.stations)
    parts = split_by_station(data, files, column, known) if column else {}
    # A single station's file may have a column of stations too, which may give a gauge's number
    # where the folder uses a name. So one part alone is not enough to match by name.
    if len(parts) > 1 or (len(stations) > 1 and set(parts) & set(stations)):
        return {name: functools.partial(_files_or_raise, part) for name, part in parts.items()}
    if len(stations) > 1:
        raise InputError(
            f"{folder.path}: it has models for {join_names(stations)}. Choose one with --station, "
            "or give a quoted pattern of their files."
        )

    station = stations[0]
    if station is None:
        return {None: lambda: files}
    others = [name for name in parts if name != station and name in known]
    if others:
        raise InputError(
            f"{files[0].label} has the rows of station {others[0]}, not those of {station}. Give "
            f"the file of {station}, or --station {others[0]}."
        )
    add_joined = joined_by_station(data, files[1:], known)
    return {None: functools.partial(_files_or_raise, add_joined(station, files[0]))}


def _all_stations(folder: Folder) -> set[str]:
    """Return the names of all stations of the search, with those that were left out."""
    searches = folder.run.searches
    searched = {str(info.labels["station"]) for info in searches if "station" in info.labels}
    return searched | set(folder.run.left_out)


def _files_or_raise(files: list[InputFile] | str) -> list[InputFile]:
    """Return a station's files. Given a message instead, raise it as an `InputError`."""
    if isinstance(files, str):
        raise InputError(files)
    return files


def _load_winners(
    folder: Folder,
    searches: list[SearchInfo],
    data: Data,
    files: list[InputFile],
    *,
    weather_file: InputFile | str | None,
    trust: bool,
) -> Winners:
    """Load the best models of one station's searches, and read its files as they expect."""
    if isinstance(weather_file, str):
        raise InputError(weather_file)
    best = _best_of_each_lead(folder, searches)
    models = [load_model(folder.path / str(search.model), trust=trust) for search in best]
    models = list(map(functools.partial(_with_checks_if_older, folder), best, models))
    record = read_sources(data, files, models[0].readings)
    if data.resample and record.frame.iloc[-1].isna().all():  # a month that is not over yet
        record = replace(record, frame=record.frame.iloc[:-1])
    weather = WeatherSource(weather_file, data.weather) if weather_file and data.weather else None
    return Winners(best, models, record, weather)


def _with_checks_if_older(
    folder: Folder, search: SearchResult, model: ForecastModel
) -> ForecastModel:
    """Give a model of an earlier release checks of new readings, from the folder's own record.

    That record has the target and any rain. A folder of release 0.1.0 has only the observations
    beside its predictions.
    """
    if model.checks:
        return model
    frame = folder.table(search, "record")
    if frame is None:
        predictions = folder.table(search, "predictions")
        if predictions is None:
            return model
        observed = predictions.set_index(pd.to_datetime(predictions["time"]))["observed"]
        frame = observed.asfreq(model.step).to_frame(model.variables[0])
    dataset = as_dataset(Record(frame, model.step, str(folder.path)))
    return with_checks(model, dataset, ranges_stop=len(dataset))


def _best_of_each_lead(folder: Folder, searches: list[SearchInfo]) -> list[SearchResult]:
    """Return the best search of each lead, among those that have ended and stored a model."""
    results = {info.name: folder.stored(info) for info in searches}
    usable = [result for result in results.values() if result and result.model]
    unfinished = [name for name, result in results.items() if result is None]
    if usable:
        if unfinished:
            warn(f"{folder.path}: left out, as they have not ended: {join_names(unfinished)}.")
        by_lead: dict[int, list[SearchResult]] = {}
        for result in usable:
            by_lead.setdefault(result.labels["lead"], []).append(result)
        return [best_search(of_lead) for of_lead in by_lead.values()]

    if unfinished:
        reason = "no search has ended yet. Wait for one, or repeat the search's command."
    elif any(info.labels.get("protocol") == "hindcast" for info in searches):
        reason = (
            "this is a hindcast: its inputs were filtered with future data, which a real forecast "
            "does not have. Run the search with `protocol: forecast`."
        )
    else:
        reason = (
            "it has no forecasting model: it tuned a function or a program, or no trial succeeded."
        )
    raise InputError(f"{folder.path}: {reason}")
