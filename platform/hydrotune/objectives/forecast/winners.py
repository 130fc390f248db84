"""A folder's stored models, each station's with its new observations."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Generic, TypeVar, cast

import pandas as pd

from hydrotune.errors import InputError, join_names, prefixing_errors, unknown_name, warn
from hydrotune.experiment.loading import gather_overrides, load_data
from hydrotune.experiment.schema import Data
from hydrotune.forecasting.model import ForecastModel
from hydrotune.forecasting.storage import load_model
from hydrotune.objectives.forecast.data import open_input, open_inputs, read_sources
from hydrotune.objectives.forecast.forecasts import WeatherSource
from hydrotune.objectives.forecast.stations import (
    joined_by_station,
    names_for,
    split_long,
    station_files,
    weather_by_station,
)
from hydrotune.objectives.forecast.verdicts import best_of
from hydrotune.records.input_file import InputFile
from hydrotune.records.reader import station_column
from hydrotune.records.record import Record, iso_format
from hydrotune.results.folder import Folder
from hydrotune.results.values import SearchInfo, SearchResult

T = TypeVar("T")


@dataclass(frozen=True)
class Winners:
    """One for each lead."""

    searches: list[SearchResult]
    models: list[ForecastModel]
    record: Record
    sky: WeatherSource | None


@dataclass(frozen=True)
class ByStation(Generic[T]):
    values: dict[str | None, T]
    """Under None, that of a single record."""
    step: str
    left_out: dict[str | None, str]

    def table(self: "ByStation[pd.DataFrame]") -> pd.DataFrame:
        parts = [t if name is None else t.assign(station=name) for name, t in self.values.items()]
        table = pd.concat(parts, ignore_index=True)
        table.attrs |= {"step": self.step} | (
            {} if None in self.values else {"left_out": self.left_out}
        )
        return table


def new_data(
    folder: Folder, data: Any, weather: Any, select: Any, join: Any, assignments: Any
) -> Data:
    """To be read as the search's were."""
    given = gather_overrides(data, None, None, select, join, assignments, {"weather": weather})
    return load_data(folder.run.summary_entries.get("reading", {}) | given)


def for_each_station(
    folder: Folder,
    data: Data,
    station: str | None,
    variant: str | None,
    use: Callable[[Winners], T],
) -> ByStation[T]:
    """In a network, a station that fails stops no other."""
    with prefixing_errors(str(folder.path)):
        planned = _narrowed(_narrowed(folder.run.searches, "variant", variant), "station", station)
    stations: dict[str | None, list[SearchInfo]] = {}
    for search in planned:
        name = cast("str | None", search.labels.get("station"))
        stations.setdefault(name, []).append(search)
    given = dict(_by_station(folder, data, stations))
    network = _stations_of(folder) | {name for name in given if name}
    weather = weather_by_station(data.weather, Path.cwd(), network, data.stations)
    if None in given:
        winners = _winners(folder, planned, data, given[None](), weather(next(iter(stations))))
        return ByStation({None: use(winners)}, winners.record.step, {})

    values, steps, left_out = {}, [], {}
    for name in dict.fromkeys([*stations, *([] if station else given)]):
        try:
            if name not in stations:
                raise InputError(folder.run.left_out.get(str(name), "it has no model."))
            if name not in given:
                raise InputError("the data have no record of it.")
            winners = _winners(folder, stations[name], data, given[name](), weather(name))
            values[name] = use(winners)
            steps.append(winners.record.step)
        except InputError as error:
            left_out[name] = str(error)
    _account_for(
        left_out, absent=[name for name in stations if name not in given], any_done=bool(values)
    )
    return ByStation(values, max(steps, key=lambda step: len(iso_format(step))), left_out)


def _account_for(left_out: dict[str | None, str], absent: list[str | None], any_done: bool) -> None:
    failed = {name: why for name, why in left_out.items() if name not in absent}
    if not any_done:
        name, why = next(iter((failed or left_out).items()))
        raise InputError(f"no station can be used. Station {name}: {why}")
    for name, why in failed.items():
        warn(f"station {name} is left out: {why}")
    if absent:
        warn(f"left out, as the data have no record of them: {join_names(absent)}.")


def _narrowed(planned: list[SearchInfo], key: str, wanted: str | None) -> list[SearchInfo]:
    present = list(dict.fromkeys(p.labels[key] for p in planned if key in p.labels))
    if wanted and wanted not in present:
        raise InputError(unknown_name(key, wanted, present))
    return [p for p in planned if not wanted or p.labels[key] == wanted]


def _by_station(
    folder: Folder, data: Data, stations: dict[str | None, list[SearchInfo]]
) -> Iterator[tuple[str | None, Callable[[], list[InputFile]]]]:
    """Under None, the files of a single record."""
    cwd, paths, known = Path.cwd(), station_files(data, Path.cwd()), _stations_of(folder)
    if paths and None in stations:
        if len(paths) > 1:
            raise InputError(
                f"{folder.path} has the models of one record, and the data are of "
                f"{join_names(paths)}. Give one file."
            )
        data, paths = data.model_copy(update={"file": next(iter(paths.values()))}), None
    if paths:
        names = [next((n for n in names_for(p) if n in known), own) for own, p in paths.items()]
        joined = [open_input(source.file, cwd) for source in data.join]
        add_joined = joined_by_station(data, joined, {*known, *names})

        def files_of(name: str, path: str) -> list[InputFile]:
            return _present(add_joined(name, open_input(path, cwd)))

        for name, path in zip(names, paths.values(), strict=True):
            if names.count(name) > 1:
                raise InputError(f"several files are named for station {name}. Give one of them.")
            yield name, functools.partial(files_of, name, path)
        return
    files = open_inputs(data, cwd)
    one_chosen = None in stations or (data.select and len(stations) == 1)
    column = None if one_chosen else station_column(files[0], data, data.stations)
    parts = split_long(data, files, column, known) if column else {}
    # One station's own file may have such a column too, with its number where we have a name.
    if len(parts) > 1 or (len(stations) > 1 and set(parts) & set(stations)):
        for name, own in parts.items():
            yield name, functools.partial(_present, own)
    elif len(stations) > 1:
        raise InputError(
            f"{folder.path}: it has models for {join_names(stations)}. Choose one with --station, "
            "or "
            "give a quoted pattern of their files."
        )
    elif (wanted := next(iter(stations))) is None:
        yield None, lambda: files
    elif other := next((name for name in parts if name != wanted and name in known), None):
        raise InputError(
            f"{files[0].label} has the rows of station {other}, not those of {wanted}. Give the "
            f"file of {wanted}, or --station {other}."
        )
    else:
        add_joined = joined_by_station(data, files[1:], known)
        yield None, functools.partial(_present, add_joined(wanted, files[0]))


def _stations_of(folder: Folder) -> set[str]:
    """Return the names of all stations of the search, with those that were left out."""
    labels = (search.labels for search in folder.run.searches)
    return {str(own["station"]) for own in labels if "station" in own} | set(folder.run.left_out)


def _present(files: list[InputFile] | str) -> list[InputFile]:
    if isinstance(files, str):
        raise InputError(files)
    return files


def _winners(
    folder: Folder,
    planned: list[SearchInfo],
    data: Data,
    files: list[InputFile],
    weather: InputFile | str | None,
) -> Winners:
    if isinstance(weather, str):
        raise InputError(weather)
    searches = _best_by_lead(folder, planned)
    models = [load_model(folder.path / str(search.model)) for search in searches]
    record = read_sources(data, files, models[0].readings)
    if data.resample and record.frame.iloc[-1].isna().all():  # a month that is not over yet
        record = replace(record, frame=record.frame.iloc[:-1])
    sky = WeatherSource(weather, data.weather) if weather and data.weather else None
    return Winners(searches, models, record, sky)


def _best_by_lead(folder: Folder, planned: list[SearchInfo]) -> list[SearchResult]:
    stored = {p.name: folder.stored(p) for p in planned}
    usable = [search for search in stored.values() if search and search.model]
    waiting = [name for name, search in stored.items() if search is None]
    if usable:
        if waiting:
            warn(f"{folder.path}: left out, as they have not ended: {join_names(waiting)}.")
        leads = dict.fromkeys(search.labels["lead"] for search in usable)
        return [best_of([s for s in usable if s.labels["lead"] == lead]) for lead in leads]
    why = "it has no forecasting model: it tuned a function, or no trial succeeded."
    if waiting:
        why = "no search has ended yet. Wait for one, or repeat the search's command."
    elif any(p.labels.get("protocol") == "hindcast" for p in planned):
        why = (
            "this is a hindcast: its inputs were filtered with future data, which a real forecast "
            "does not have. Run the search with `protocol: forecast`."
        )
    raise InputError(f"{folder.path}: {why}")
