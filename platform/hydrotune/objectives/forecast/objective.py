"""Reads an experiment's records, on workers if they are many, and poses their problems."""

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import pandas as pd

from hydrotune.errors import InputError
from hydrotune.executors.lazy_pickle import LazyPickle, SpillFile
from hydrotune.executors.parallel_map import ParallelMap, map_here
from hydrotune.experiment.loading import LoadedExperiment
from hydrotune.objectives.forecast.data import open_input
from hydrotune.objectives.forecast.problems import ForecastSpec, record_problems
from hydrotune.objectives.forecast.station_data import StationData
from hydrotune.objectives.forecast.stations import (
    joined_by_station,
    split_long,
    station_files,
    weather_by_station,
)
from hydrotune.objectives.objective import Objective, Problem
from hydrotune.records.input_file import InputFile
from hydrotune.records.tables.stations import SeveralStations
from hydrotune.results.folder import Folder
from hydrotune.results.values import Labels, SearchInfo

_LASTING = {"missing", "trace", "keep", "negative", "date_order", "decimal", "timezone", "resample"}
"""How the record was read, as far as that holds for later files from the same source."""
_FEW_STATIONS, _SMALL_BYTES = 8, 2**24
"""So much is read here in less time than it takes to hand it over."""


@dataclass(frozen=True)
class _Station:
    problems: list[Problem]
    samples: LazyPickle
    """All that is large."""
    identity: dict[str, Any]
    remark: str


Files = list[InputFile] | LazyPickle | str
"""A station's files, or why it has none."""
WeatherFile = InputFile | str | None
"""Likewise, its weather."""


_HASHES = {"data": "the data", "weather": "the weather"}


@dataclass(frozen=True, kw_only=True)
class ForecastObjective(Objective):
    """Forecasts of one record or of many stations: a problem for each station, variant and lead."""

    kind = "forecast"

    def left_out_warnings(self) -> list[str]:
        return [f"station {warning}" for warning in super().left_out_warnings()]

    def without_added_problems(self, now: dict[str, Any], before: dict[str, Any]) -> dict[str, Any]:
        """Leave out new stations and leads, which add searches and change none."""
        settings = dict(now)
        if "stations" in before and "stations" in now:
            stations = now["stations"].items()
            settings["stations"] = {name: s for name, s in stations if name in before["stations"]}
        if "leads" in before and set(before["leads"]) <= set(now.get("leads", ())):
            settings["leads"] = before["leads"]
        return settings

    def describe_changed_hash(self, key: str) -> str | None:
        if key in _HASHES:
            return f"{_HASHES[key]} changed"
        parent, _, name = key.rpartition(".")
        if parent.startswith("stations.") and name in _HASHES:
            return f"{_HASHES[name]} changed for {parent.removeprefix('stations.')}"
        return None

    def related_searches(self, problem: Problem, earlier: list[SearchInfo]) -> list[SearchInfo]:
        """Return the searches of the same lead, variant and station, as far as there are any."""
        for key in ("protocol", "arm", "lead", "variant", "station"):
            same = [info for info in earlier if info.labels.get(key) == problem.labels.get(key)]
            earlier = same or earlier
        return earlier

    def warm_start_warning(
        self, problem: Problem, folder: Folder, earlier: SearchInfo
    ) -> str | None:
        test_start = problem.scoring.unseen_from
        is_forecast = "lead" in earlier.labels
        if not (test_start and is_forecast and _chose_on_data_from(test_start, folder, earlier)):
            return None
        return (
            f"{folder.path.name} chose among its trials on data from this search's test period, so "
            "the test score may be too good."
        )


def _chose_on_data_from(start: str, folder: Folder, search: SearchInfo) -> bool:
    """Return whether observations from the time `start` on had a part in a search's choice."""
    if search.scoring.unseen_from:
        return search.scoring.unseen_from > start
    # A refit, or a search of release 0.1.0, does not say. Its predictions show which times it used.
    stored = folder.stored(search)
    predictions = folder.table(stored, "predictions") if stored else None
    if predictions is None:
        return False
    times_used = predictions.loc[predictions["split"] != "test", "time"]
    return bool(pd.to_datetime(times_used).max() >= pd.Timestamp(start))


def build_forecast_objective(
    loaded: LoadedExperiment, audit: bool, spread: ParallelMap, vet: Callable[[Problem], object]
) -> ForecastObjective:
    """Among several stations, one that cannot be used is left out, with the reason."""
    experiment, data = loaded.experiment, loaded.experiment.data
    assert data
    question, shelf = ForecastSpec.of(loaded, audit), SpillFile()
    facts: dict[str, Any] = {
        "reading": data.model_dump(include=_LASTING | {"stations"}, exclude_defaults=True)
    }
    facts |= {"table": experiment.table} if experiment.variants else {}
    joined = [open_input(source.file, loaded.folder) for source in data.join]
    sources: dict[str, Callable[[], Files]]
    paths = station_files(data, loaded.folder)
    named = [*(paths.values() if paths else [data.file]), *(source.file for source in data.join)]
    if data.weather:
        own_files = station_files(data.weather, loaded.folder)
        named += own_files.values() if own_files else [data.weather.file]
    located = (loaded.folder / Path(name).expanduser() for name in named if isinstance(name, str))
    on_disk = list(filter(Path.is_file, located))
    if paths:
        add_joined = joined_by_station(data, joined, paths)
        sources = {n: functools.partial(_files, n, p, loaded, add_joined) for n, p in paths.items()}
    else:
        files = [open_input(data.file, loaded.folder), *joined]
        large = isinstance(files[0].content, bytes) and len(files[0].content) > _SMALL_BYTES
        own_weather = weather_by_station(data.weather, loaded.folder)(None)
        [found] = (spread if large else map_here)(
            [functools.partial(_read_whole, question, files, own_weather)]
        )
        del files
        if isinstance(found, str):
            raise InputError(found)
        if isinstance(found, _Station):
            return ForecastObjective(
                problems=_adopted(found, loaded, {}),
                identity=found.identity,
                summary_entries=facts | {"data_hash": found.identity["data"]},
                introduction=[found.remark],
                files=on_disk,
                can_run_in_forks=True,
            )
        shelved = {n: f.put_on(shelf) if isinstance(f, LazyPickle) else f for n, f in found.items()}
        sources = {name: functools.partial(shelved.__getitem__, name) for name in shelved}

    weather = weather_by_station(data.weather, loaded.folder, sources, data.stations)
    problems: list[Problem] = []
    known, left_out, remarks = {}, {}, []
    for name, station in zip(sources, _survey(question, sources, weather, spread), strict=True):
        if isinstance(station, str):
            left_out[name] = station
            continue
        station.samples.put_on(shelf)
        own = _adopted(station, loaded, {"station": name})
        for problem in () if problems else own:
            vet(problem)
        problems += own
        known[name] = station.identity
        remarks.append(station.remark)
    if not problems:
        first = next(iter(left_out.values()))
        raise InputError(f"none of the {len(left_out)} stations can be used. {first}")
    if len(remarks) > _FEW_STATIONS:
        remarks[1:] = [f"Read {len(remarks) - 1} more stations."]
    return ForecastObjective(
        problems=problems,
        identity={"stations": known},
        summary_entries=facts,
        left_out=left_out,
        introduction=remarks,
        can_run_in_forks=True,
        files=on_disk,
    )


def _survey(
    question: ForecastSpec,
    sources: Mapping[str, Callable[[], Files]],
    weather: Callable[[str], WeatherFile],
    spread: ParallelMap,
) -> Iterator[_Station | str]:
    """Nothing goes to workers until one station has shown that the experiment is sound."""
    calls = (
        functools.partial(_read, question, files(), weather(n)) for n, files in sources.items()
    )
    for count, station in enumerate(map_here(calls), 1):  # noqa: B007
        yield station
        if isinstance(station, _Station):
            break
    yield from (spread if len(sources) - count > _FEW_STATIONS else map_here)(calls)


def _files(
    name: str, path: str, loaded: LoadedExperiment, add_joined: Callable[[str, InputFile], Files]
) -> Files:
    try:
        return add_joined(name, open_input(path, loaded.folder))
    except InputError as error:
        return str(error)


def _read_whole(
    question: ForecastSpec, files: list[InputFile], weather: WeatherFile
) -> _Station | dict[str, Files] | str:
    try:
        if not (column := question.data.stations):
            try:
                return _pose(question, files, weather)
            except SeveralStations as several:
                if not str(several).startswith(f"{files[0].label}: "):  # it is a joined file
                    raise
                column = several.column
        parts = split_long(question.data, files, column)
    except InputError as error:
        return str(error)
    return {name: own if isinstance(own, str) else LazyPickle(own) for name, own in parts.items()}


def _read(question: ForecastSpec, files: Files, weather: WeatherFile) -> _Station | str:
    if isinstance(files, str):
        return files
    try:
        return _pose(question, files.open() if isinstance(files, LazyPickle) else files, weather)
    except InputError as error:
        return str(error)


def _pose(question: ForecastSpec, files: list[InputFile], weather: WeatherFile) -> _Station:
    basis = StationData.read(question.data, files, weather)
    return _Station(*record_problems(question, basis), basis.identity, _remark(basis))


def _adopted(station: _Station, loaded: LoadedExperiment, labels: Labels) -> list[Problem]:
    """With the experiment itself, and not the copy that has been to a worker."""
    return [
        replace(
            problem,
            experiment=loaded.experiment.as_variant(
                cast("str | None", problem.labels.get("variant"))
            ),
            labels=labels | problem.labels,
        )
        for problem in station.problems
    ]


def _remark(basis: StationData) -> str:
    record, issues = basis.record, basis.issues
    first, last = (record.iso(record.frame.index[i]) for i in (0, -1))
    target, *inputs = record.frame.columns
    inputs += [f"forecasts of {', '.join(issues.frame)} in {issues.source}"] if issues else []
    inputs += [f"the coming {name}" for name in basis.ahead]
    return (
        f"Read {record.source}: {len(record.frame):,} steps of one {record.step_name}, {first} to "
        f"{last}. Forecasting {target} from {' and '.join(['its own past', *inputs])}. "
        f"({'; '.join(record.guesses)})"
    )
