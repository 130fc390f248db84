"""The objective of a forecasting experiment, and the function that builds it from the records.

A *lead* is the number of time steps that a forecast looks ahead. A *network* is a set of stations
that one experiment forecasts.
"""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import pandas as pd

from hydrotune.errors import InputError, prefixing_errors
from hydrotune.executors.lazy_pickle import LazyPickle, SpillFile
from hydrotune.executors.parallel_map import ParallelMap, map_here
from hydrotune.experiment.loading import LoadedExperiment
from hydrotune.experiment.schema import Data
from hydrotune.objectives.forecast.data import open_input
from hydrotune.objectives.forecast.spec import ForecastSpec
from hydrotune.objectives.forecast.station_reading import (
    StationFiles,
    StationProblems,
    read_each_station,
    read_or_split,
)
from hydrotune.objectives.forecast.stations import (
    joined_by_station,
    station_files,
    weather_by_station,
)
from hydrotune.objectives.forecast.thresholds import check_station_names
from hydrotune.objectives.forecast.users_code import UsersCode
from hydrotune.objectives.objective import Objective, Problem
from hydrotune.records.input_file import InputFile
from hydrotune.results.folder import Folder
from hydrotune.results.values import Labels, SearchInfo

_INHERITED_DATA_KEYS = {
    "missing",
    "trace",
    "keep",
    "negative",
    "date_order",
    "decimal",
    "timezone",
    "resample",
    "stations",
    "repeated",
}
"""The keys of `data` that `predict`, `evaluate` and `refit` reuse to read new observations."""
_MAX_BYTES_READ_HERE = 2**24
"""A file up to this size is read in less time than it takes to hand it to a worker."""
_MAX_STATIONS_INTRODUCED = 8
"""The most stations whose data are each described at the start. With more, only the first is."""
_HASH_NAMES = {"data": "the data", "weather": "the weather"}
"""The keys of the objective's identity that hold hashes, with what a message calls them."""


@dataclass(frozen=True, kw_only=True)
class ForecastObjective(Objective):
    """Forecasts of one record or of many stations: a problem for each station, variant and lead."""

    kind = "forecast"

    def left_out_warnings(self) -> list[str]:
        return [f"station {warning}" for warning in super().left_out_warnings()]

    def without_added_problems(self, now: dict[str, Any], before: dict[str, Any]) -> dict[str, Any]:
        """Return `now` without its new stations and leads, which change no existing search."""
        settings = dict(now)
        if "stations" in before and "stations" in now:
            settings["stations"] = {
                name: identity
                for name, identity in now["stations"].items()
                if name in before["stations"]
            }
        if "leads" in before and set(before["leads"]) <= set(now.get("leads", ())):
            settings["leads"] = before["leads"]
        return settings

    def describe_changed_hash(self, key: str, folder: Path) -> str | None:
        if key in _HASH_NAMES:
            return f"{_HASH_NAMES[key]} changed"
        if key == "code":
            return "the regressors or metrics changed"
        if key.startswith("code."):
            return f"the code or the settings of {key.removeprefix('code.')} changed"
        parent, _, name = key.rpartition(".")
        if parent.startswith("stations.") and name in _HASH_NAMES:
            return f"{_HASH_NAMES[name]} changed for {parent.removeprefix('stations.')}"
        return None

    def related_searches(self, problem: Problem, earlier: list[SearchInfo]) -> list[SearchInfo]:
        """Return the earlier searches that best match the problem's labels.

        Each label in turn narrows the list, unless no search would be left.
        """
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
    """Return whether a search used observations from the time `start` on to choose its winner."""
    if search.scoring.unseen_from:
        return search.scoring.unseen_from > start
    # A refit, or a search of release 0.1.0, has no `unseen_from`. Its predictions show which times
    # it used.
    stored = folder.stored(search)
    predictions = folder.table(stored, "predictions") if stored else None
    if predictions is None:
        return False
    times_used = predictions.loc[predictions["split"] != "test", "time"]
    return bool(pd.to_datetime(times_used).max() >= pd.Timestamp(start))


def build_forecast_objective(
    loaded: LoadedExperiment,
    audit: bool,
    parallel_map: ParallelMap,
    check_problem: Callable[[Problem], object],
) -> ForecastObjective:
    """Read an experiment's records, and return the objective that forecasts them.

    In a network, a station that cannot be used is left out, with the reason.

    Args:
        loaded: The experiment.
        audit: Whether to build the problems of `hydrotune audit`.
        parallel_map: Reads a large file, or many stations, on workers.
        check_problem: Is called on the problems of a network's first station, before the other
            stations are read.
    """
    data = loaded.experiment.data
    assert data
    code = UsersCode(loaded.folder)
    spec = ForecastSpec.of(loaded, audit, code)
    spill_file = SpillFile()
    joined = [open_input(source.file, loaded.folder) for source in data.join]
    paths = station_files(data, loaded.folder)
    local_files = _local_files(data, paths, loaded.folder)

    openers: dict[str, Callable[[], StationFiles]]
    if paths:
        add_joined = joined_by_station(data, joined, paths)
        openers = {
            name: functools.partial(_open_station, name, path, loaded.folder, add_joined)
            for name, path in paths.items()
        }
    else:
        content = _read_single_file(loaded, spec, joined, parallel_map)
        if isinstance(content, StationProblems):
            with prefixing_errors(loaded.source):
                check_station_names(loaded.experiment, ())
            objective = ForecastObjective(
                problems=_labelled_problems(content, loaded, {}),
                identity=content.identity,
                summary_entries=_summary_entries(loaded) | {"data_hash": content.identity["data"]},
                introduction=[content.introduction],
                files=local_files,
                can_run_in_forks=True,
            )
            return _with_users_code(objective, code)
        for files in content.values():
            if isinstance(files, LazyPickle):
                files.spill_to(spill_file)
        openers = {name: functools.partial(content.__getitem__, name) for name in content}

    with prefixing_errors(loaded.source):
        check_station_names(loaded.experiment, openers)
    network = _read_network(loaded, spec, openers, parallel_map, check_problem=check_problem)
    return _with_users_code(replace(network, files=local_files), code)


def _with_users_code(objective: ForecastObjective, code: UsersCode) -> ForecastObjective:
    """Return the objective with the identity and the files of its regressors and metrics."""
    if not (code.regressors or code.metrics):
        return objective
    return replace(
        objective,
        identity=objective.identity | {"code": code.digests},
        files=[*objective.files, *code.files],
        can_run_in_forks=False,  # a library that uses OpenMP may hang in a fork
    )


def _read_single_file(
    loaded: LoadedExperiment, spec: ForecastSpec, joined: list[InputFile], parallel_map: ParallelMap
) -> StationProblems | dict[str, StationFiles]:
    """Return the problems of `data.file`, or each station's rows if it holds several stations."""
    data = loaded.experiment.data
    assert data
    file = open_input(data.file, loaded.folder)
    is_large = isinstance(file.content, bytes) and len(file.content) > _MAX_BYTES_READ_HERE
    weather = weather_by_station(data.weather, loaded.folder)(None)
    run = parallel_map if is_large else map_here
    [content] = run([functools.partial(read_or_split, spec, [file, *joined], weather)])
    if isinstance(content, str):
        raise InputError(content)
    return content


def _read_network(
    loaded: LoadedExperiment,
    spec: ForecastSpec,
    openers: Mapping[str, Callable[[], StationFiles]],
    parallel_map: ParallelMap,
    *,
    check_problem: Callable[[Problem], object],
) -> ForecastObjective:
    """Return the objective of a network. `openers` has a function that opens each station."""
    data = loaded.experiment.data
    assert data
    weather_of = weather_by_station(data.weather, loaded.folder, openers, data.stations)
    stations = read_each_station(spec, openers, weather_of, parallel_map)
    spill_file = SpillFile()
    problems: list[Problem] = []
    identities = {}
    left_out = {}
    introduction = []
    for name, station in zip(openers, stations, strict=True):
        if isinstance(station, str):
            left_out[name] = station
            continue
        station.trial_data.spill_to(spill_file)
        station_problems = _labelled_problems(station, loaded, {"station": name})
        if not problems:
            for problem in station_problems:
                check_problem(problem)
        problems += station_problems
        identities[name] = station.identity
        introduction.append(station.introduction)

    if not problems:
        first_reason = next(iter(left_out.values()))
        raise InputError(f"none of the {len(left_out)} stations can be used. {first_reason}")
    if len(introduction) > _MAX_STATIONS_INTRODUCED:
        introduction = [introduction[0], f"Read {len(introduction) - 1} more stations."]
    return ForecastObjective(
        problems=problems,
        identity={"stations": identities},
        summary_entries=_summary_entries(loaded),
        left_out=left_out,
        introduction=introduction,
        can_run_in_forks=True,
    )


def _summary_entries(loaded: LoadedExperiment) -> dict[str, Any]:
    """Return the keys of summary.json that say how to read new data and how to show variants."""
    experiment = loaded.experiment
    assert experiment.data
    reading = experiment.data.model_dump(include=_INHERITED_DATA_KEYS, exclude_defaults=True)
    entries: dict[str, Any] = {"reading": reading}
    if experiment.variants:
        entries["table"] = experiment.table
    return entries


def _local_files(data: Data, station_paths: dict[str, str] | None, folder: Path) -> list[Path]:
    """Return the files on disk that `data` names, which leaves out examples and DataFrames."""
    sources: list[Any] = list(station_paths.values()) if station_paths else [data.file]
    sources += [source.file for source in data.join]
    if data.weather:
        weather_paths = station_files(data.weather, folder)
        sources += weather_paths.values() if weather_paths else [data.weather.file]
    paths = [folder / Path(source).expanduser() for source in sources if isinstance(source, str)]
    return [path for path in paths if path.is_file()]


def _open_station(
    name: str, path: str, folder: Path, add_joined: Callable[[str, InputFile], StationFiles]
) -> StationFiles:
    """Return a station's file and its parts of the joined files, or why it cannot be opened."""
    try:
        return add_joined(name, open_input(path, folder))
    except InputError as error:
        return str(error)


def _labelled_problems(
    station: StationProblems, loaded: LoadedExperiment, labels: Labels
) -> list[Problem]:
    """Return a station's problems with further labels, and with the user's experiment.

    The problems were built from a `ForecastSpec`, whose copy of the experiment names no files.
    """
    problems = []
    for problem in station.problems:
        variant = cast("str | None", problem.labels.get("variant"))
        experiment = loaded.experiment.as_variant(variant)
        problems.append(replace(problem, experiment=experiment, labels=labels | problem.labels))
    return problems
