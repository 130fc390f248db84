"""The keys of an experiment, with their types, defaults and checks.

The docstring under each key is written for users: the manual's reference is generated from it. The
`_as_...` functions accept the short forms of a key, and bring them to one form.

Keys and their values are stored in output folders, and decide a folder's name. So a key cannot be
renamed.
"""

import contextlib
import datetime
import re
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import (
    BeforeValidator,
    ByteSize,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PlainValidator,
    PositiveFloat,
    PositiveInt,
    TypeAdapter,
    model_validator,
)

from hydrotune.experiment.thresholds import Thresholds
from hydrotune.records.limits import MAX_STEPS
from hydrotune.records.options import ReadOptions, WeatherOptions
from hydrotune.sections import Instance, Name, Names, SettingsBlock, as_list

MAX_SEED = 2**31 - 1
_MIN_MEMORY_BYTES = 2**20
_MAX_MEMORY_BYTES = 2**46
_MIN_FILE_LIMIT_BYTES = 1000
_MAX_LEADS_IN_RANGE = 1000
DURATION = re.compile(r"(?P<count>\d{1,5}) ?(?P<unit>hour|day|week|month|year|[hdwy])s?", re.I)
"""Matches a `warm_up` such as "2 years" or "365d"."""
_MIN_YEAR = 1000
"""In `split`, a number this large is read as a year, and a smaller one as a share of the record."""


def _as_date(value: Any) -> str:
    """Accept an ISO date, time, month or year.

    Other forms are refused, because they could be read day-first or month-first.
    """
    text = value.isoformat() if isinstance(value, datetime.date) else str(value)
    if re.fullmatch(r"\d{4}(-\d\d?(-\d\d?([T ]\d\d?:\d\d(:\d\d)?)?)?)?", text):
        with contextlib.suppress(ValueError):
            pd.Timestamp(text)
            return text
    raise ValueError(f"{value!r} is not a date. Write it as 1991-01-31, or 1991-01-31T06:00.")


def _as_boundary(value: Any) -> float | str:
    """Return where a period begins: a share of the record as a float, or a date as text."""
    if isinstance(value, str):
        value = _share_from_text(value)
    if isinstance(value, int | float) and value < _MIN_YEAR:
        if not 0 < value < 1:
            raise ValueError(f"{value} leaves a period empty. Give a fraction between 0 and 1.")
        return float(value)
    try:
        return _as_date(value)
    except ValueError:
        raise ValueError(
            f"{value!r} is not a date or a share. Write it as 1991-01-31, or as 0.2."
        ) from None


def _share_from_text(text: str) -> float | str:
    """Return 0.2 for "0.2", "0,2" or "20%". Any other text is returned as it is."""
    if re.fullmatch(r"0?[.,]\d+", text):
        return float(text.replace(",", "."))
    if percentage := re.fullmatch(r"([\d.,]+?) ?%", text):
        with contextlib.suppress(ValueError):
            return float(percentage[1].replace(",", ".")) / 100
    return text


def _as_source(value: Any) -> Any:
    """Accept a path or a DataFrame."""
    if isinstance(value, str | pd.DataFrame):
        return value
    if hasattr(value, "__fspath__"):
        return str(value)
    raise ValueError("give the path of a record.")


def _as_path(value: Any) -> Any:
    return str(value) if hasattr(value, "__fspath__") else value


def _as_objective(value: Any) -> Any:
    if isinstance(value, str) or callable(value):
        return value
    raise ValueError("write it as file.py:function.")


def _as_command(value: Any) -> str | list[str]:
    """Accept a command line, or a list of the program and its arguments."""
    if isinstance(value, list | tuple) and value:
        return [_as_argument(item) for item in value]
    text = _as_path(value)
    if isinstance(text, str) and text.strip():
        return text
    raise ValueError("give the program and its arguments, as in python train.py --rate {rate}.")


def _as_argument(value: Any) -> str:
    if isinstance(value, dict) and list(value.values()) == [None]:  # YAML's reading of {rate}
        return f"{{{next(iter(value))}}}"
    if isinstance(_as_path(value), str) or type(value) in (int, float):
        return str(value)
    raise ValueError(f"{value!r} is not an argument. Put it in quotes.")


def _as_warm_up(value: Any) -> int | float | str:
    """Return a number of steps as an int, a share as a float, and a duration or a date as text."""
    if isinstance(value, str):
        value = _share_from_text(value)
    if type(value) is int and 0 <= value <= MAX_STEPS:
        return value
    if isinstance(value, float) and 0 <= value < 1:
        return value or 0
    if isinstance(value, str) and DURATION.fullmatch(value):
        return value
    with contextlib.suppress(ValueError):
        if not isinstance(value, int | float):
            return _as_date(value)
    raise ValueError(
        f"{value!r} is no warm-up. Give a number of time steps such as 365, a duration such as "
        "2 years, or its last date, as in 1981-12-31."
    )


def _as_space(value: Any) -> dict[str, Any]:
    """Accept parameters, or the name or path of a space, which stands for `{extends: NAME}`."""
    if isinstance(value, dict):
        return value
    if isinstance(value, str) or hasattr(value, "__fspath__"):
        return {"extends": str(value)}
    raise ValueError("give a shipped name, the path of a YAML file, or the parameters themselves.")


def _as_searcher(value: Any) -> dict[str, Any]:
    """Accept a searcher or a pruner: a name, a name with settings, or an Optuna instance."""
    if hasattr(value, "sample_independent") or hasattr(value, "prune"):
        value = {"name": type(value).__name__, "instance": Instance(value)}
    spec = {"name": value} if isinstance(value, str) else value
    if not (isinstance(spec, dict) and isinstance(spec.get("name"), str)):
        raise ValueError("give a name, or a name with settings as in {name: tpe, gamma: ...}.")
    return spec


class MetricFunction(str):
    """The name of a metric that was given as a Python function, which is its attribute `function`.

    A folder's settings hold the name. A pickled one becomes plain text.
    """

    function: Callable[..., Any]

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)

    def __deepcopy__(self, memo: Any) -> Self:
        return self


def _as_metric(value: Any) -> str:
    """Accept a name, `file.py:function`, or a function. A lambda gets the name "score"."""
    if callable(value):
        function = getattr(value, "func", value)  # inside a functools.partial
        name = getattr(function, "__name__", type(function).__name__)
        metric = MetricFunction(name if name.isidentifier() else "score")
        metric.function = value
        return metric
    if isinstance(value, str) or type(value) in (int, float):
        return str(value)
    raise ValueError(f"{value!r} is no metric. Give its name, or file.py:function.")


def _none_from_word(value: Any) -> Any:
    """Accept `none` as well as YAML's `null`."""
    return None if isinstance(value, str) and value.lower() == "none" else value


OrNone = BeforeValidator(_none_from_word)
DateText = Annotated[str, PlainValidator(_as_date)]
Boundary = Annotated[float | str, PlainValidator(_as_boundary)]
SpaceSpec = Annotated[dict[str, Any], PlainValidator(_as_space)]
SearcherSpec = Annotated[dict[str, Any], PlainValidator(_as_searcher)]
Metrics = Annotated[list[Annotated[str, PlainValidator(_as_metric)]], BeforeValidator(as_list)]
Aggregate = Literal["sum", "mean", "min", "max"]
Protocol = Literal["forecast", "hindcast"]
Seconds = Annotated[PositiveFloat, Field(le=1e8)]


class Resample(SettingsBlock):
    """How a record is brought to a longer time step: the keys of `data.resample`."""

    step: Literal["hour", "day", "month", "year"]
    """The new time step. A step in which any value is missing is missing."""
    how: Aggregate | dict[str, Aggregate] | None = None
    """How the values within a step are combined: `sum`, `mean`, `min` or `max`, for all columns or
    by column, as in `{Q: max}`. By default rain is summed and the rest are averaged.
    """


class DataSource(ReadOptions):
    """A file and the keys that say how to read it: one entry of `data.join`."""

    file: Annotated[Any, PlainValidator(_as_source)]
    """The path of the file, relative to the experiment file. From Python it may be a DataFrame."""
    rename: dict[Name, Name] = Field(default_factory=dict)
    """New names for the file's columns, as in `{flow: upstream}`. The model remembers them, so a
    newer download may have any file name.
    """


def _as_sources(value: Any) -> Any:
    return [item if isinstance(item, dict) else {"file": item} for item in as_list(value)]


def _as_stations(value: Any) -> Any:
    """Accept one record, or a list of paths with one for each station."""
    is_list = isinstance(value, list | tuple) and len(value) > 0
    if is_list and not any(isinstance(item, pd.DataFrame) for item in value):
        return [_as_source(item) for item in value]
    return _as_source(value)


class Weather(WeatherOptions):
    """An archive of weather forecasts and how to read it: the keys of `data.weather`."""

    file: Annotated[Any, PlainValidator(_as_stations)]
    """The path of the archive, relative to the experiment file, or from Python a DataFrame. For a
    network of stations, give a list or a pattern of files named for the stations, one file with a
    station column, or one file for all.
    """


def _as_weather(value: Any) -> Any:
    return value if value is None or isinstance(value, dict | Weather) else {"file": value}


def _as_resample(value: Any) -> Any:
    return {"step": value} if isinstance(value, str) else value


class Roles(SettingsBlock):
    """Which columns drive GR4J: the keys of `data.roles`. Several of one role are averaged."""

    rain: Names | None = None
    """The precipitation, in mm unless its name or unit says inches, cm or m."""
    temperature: Names | None = None
    """The air temperature, in °C, °F or K. Without one, or with `[]`, there is no snow store."""
    evaporation: Names | None = None
    """The potential evaporation, in the units that `rain` may have. Without one it is derived."""


class Data(DataSource):
    """The record to forecast, and how to read and prepare it: the keys of `data`."""

    file: Annotated[Any, PlainValidator(_as_stations)]
    """The path of the record, relative to the experiment file; a shipped example such as
    `example:fulda`; or from Python a DataFrame. A list, a pattern such as `gauges/*.csv`, or one
    file with a station column gives a network of stations.
    """
    join: Annotated[list[DataSource], BeforeValidator(_as_sources)] = Field(default_factory=list)
    """Further files whose columns are put on the time axis of `file`. Each is a path, or a path
    with its own reading keys, as in `[{file: rain.xlsx, sheet: Daily}]`.
    """
    stations: Name | None = None
    """The column that names the station of each row, in a file that holds several stations. It is
    needed only if the column is not recognised by its header.
    """
    target: Name | None = None
    """The column to forecast. `any:flow` and `any:rain` find a column by the usual names. It may be
    left out if only one column varies.
    """
    inputs: Names = Field(default_factory=list)
    """The columns whose past values the model may use, besides the target's own past, as in
    `[rain_mm]`.
    """
    roles: Roles = Roles()
    """Which inputs drive GR4J, as in `{rain: P, temperature: T}`. A role that is left out is found
    by the usual names. A column that is named here is an input, even if `inputs` lacks it.
    """
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None
    """The catchment's latitude in degrees north, from which GR4J derives the potential evaporation
    if no input has it.
    """
    weather: Annotated[Weather | None, BeforeValidator(_as_weather)] = None
    """An archive of past weather forecasts to use as inputs: a path, or a block with `file` and
    reading keys. Each forecast uses only the weather that had been issued by the time it is made.
    """
    ahead: Names = Field(default_factory=list)
    """Columns of the record whose future values, up to the lead, are taken as known, such as a
    planned release. The model trains on what was later observed, so with `[rain_mm]` its scores are
    better than real forecasts will be. `predict` then needs the future values.
    """
    gaps: Literal["fill", "drop"] | None = None
    """What to do about missing values. `fill`, the default, estimates the first `longest_gap` steps
    of a gap for use as inputs, never as a target. `drop` leaves out every sample that touches a
    gap.
    """
    longest_gap: Annotated[int, Field(ge=1, le=100)] = 3
    """How many time steps at the start of a gap are filled, from 1 to 100. A sample that touches
    the rest of a longer gap is dropped.
    """
    period: tuple[DateText, DateText] | None = None
    """The first and last date of the record to use, both included, as in `[1981-01-01,
    2000-12-31]`. By default the whole record is used.
    """
    resample: Annotated[Resample | None, BeforeValidator(_as_resample)] = None
    """Brings each file to a longer time step before the files are joined: `hour`, `day`, `month` or
    `year`, or a block such as `{step: month, how: {Q: max}}`.
    """


class Simulated(ReadOptions):
    """Where a calibrated model leaves one gauge's series: the keys of `simulated`."""

    file: Annotated[str, BeforeValidator(_as_path)] | None = None
    """The file that the program writes, relative to the trial's folder. A function returns its
    series, and needs none.
    """
    column: Name | None = None
    """The column with the simulated values. It may be left out if there is only one, or if it has
    the name of the observed column.
    """
    observed: Name | None = None
    """The column of `data` that it is compared with. The default is `data.target`, and with several
    gauges the column that has the same name as `column`.
    """
    scale: PositiveFloat = 1
    """The factor that brings the simulated values to the unit of the observed ones."""
    shift: Annotated[int, Field(ge=-1000, le=1000)] = 0
    """The number of time steps to add to the simulated times. Give `-1` for a model that dates each
    day's flow by the midnight at which that day ends.
    """
    resample: Annotated[Resample | None, BeforeValidator(_as_resample)] = None
    """Brings the simulated series to the longer time step of the observed one, as `data.resample`.
    """


def _as_simulated(value: Any) -> Any:
    """Accept a block or a path, or a list with one for each gauge. `true` is an empty block."""
    if isinstance(value, bool):
        return [{}] if value else []
    return _as_sources(value)


class Storms(SettingsBlock):
    """How storms are detected: the keys of `split.events`.

    They are looked for in the first column of rain, or in the target if there is none.
    """

    dry_steps: PositiveInt = 12
    """The number of time steps without rain that separates two storms. Each storm also includes
    this many steps before its first rain, as history.
    """
    min_total: NonNegativeFloat = 0
    """The least total rain of a storm that is kept, in the unit of the rain column."""
    largest: PositiveInt | None = None
    """Keep only this many storms, those with the most rain. By default all are kept."""
    after: NonNegativeInt = 0
    """The number of time steps after its last rain that a storm includes."""


def _as_events(value: Any) -> Any:
    """Accept a list of periods, or the settings by which storms are detected."""
    if isinstance(value, list):
        return TypeAdapter(list[tuple[DateText, DateText]]).validate_python(value)
    return value if value is None else Storms.model_validate(value)


class SplitSpec(SettingsBlock):
    """How the record is divided in time: the keys of `split`.

    The training period comes first, then the validation period, then the test period.
    """

    validation: Boundary = 0.25
    """The period whose score chooses among trials. Give the date at which it begins, as in
    `1991-01-01`, or its share of the record, as in `0.2` or `20%`.
    """
    test: Boundary = 0.25
    """The last period, which plays no part in the search and gives the final score. Give the date
    at which it begins, or its share of the record.
    """
    events: Annotated[Any, PlainValidator(_as_events)] = None
    """Use storms only: a list of `[first, last]` dates, or a block such as `{dry_steps: 12,
    min_total: 20}` to detect them. The shares of `validation` and `test` then count storms, and no
    sample crosses from one storm to another.
    """


class RefitSpec(SettingsBlock):
    """How a model is fitted again as new observations arrive: the keys of `refit`."""

    every: PositiveInt = 1
    """The number of forecasts that are made with one fit, before the model is fitted again."""
    window: Annotated[int, Field(ge=10)] | None = None
    """The number of latest samples that each fit uses, at least 10. By default it uses all."""


class Variant(SettingsBlock):
    """The keys that one entry of `variants` may change.

    A key that the variant leaves out has the experiment's value. The defaults here are never used.
    """

    space: SpaceSpec = Field(default_factory=dict)
    """Parameters that are added to the experiment's space, or replace those of the same name. A
    space's name or path, or a block with `extends`, replaces the whole space.
    """
    inputs: Names | None = None
    """Which of `data.inputs` this variant uses. `[]` leaves only the target's own past."""
    searcher: SearcherSpec = Field(default_factory=dict)
    """This variant's searcher, in place of the experiment's. `--searcher` overrides it."""
    trials: PositiveInt = 1
    """This variant's number of trials, in place of the experiment's. `--trials` overrides it."""
    metric: Metrics = Field(default_factory=list)
    """The score that this variant optimises, in place of the experiment's."""
    protocol: Protocol = "forecast"
    """This variant's protocol, `forecast` or `hindcast`, in place of the experiment's."""
    refit: RefitSpec | None = None
    """How this variant's model is fitted again, in place of the experiment's `refit`."""
    folds: PositiveInt = 1
    """This variant's number of cross-validation folds, in place of the experiment's."""


def _without_nulls(value: Any) -> Any:
    """Drop the variants that are null, which is how `--set variants.NAME=null` removes one."""
    if isinstance(value, dict):
        return {str(name): variant for name, variant in value.items() if variant is not None}
    return value or {}


def _as_bytes(value: Any) -> int:
    with contextlib.suppress(ValueError, OverflowError):
        size = int(TypeAdapter(ByteSize).validate_python(value))
        if _MIN_MEMORY_BYTES <= size <= _MAX_MEMORY_BYTES:
            return size
    raise ValueError(f"{value!r} is no size from 1 MiB to 64 TiB. Give it with its unit: 4GB.")


class Resources(SettingsBlock):
    """What Ray reserves for one trial: the keys of `resources`."""

    cpus: PositiveFloat = 1
    """The number of cores for one trial, which may be a fraction. It also sets the number of
    threads that the trial's linear algebra (BLAS) uses.
    """
    gpus: NonNegativeFloat = 0
    """The number of GPUs for one trial. With `0.5`, two trials share a GPU."""
    memory: Annotated[int, PlainValidator(_as_bytes)] | None = None
    """The memory to reserve for one trial, with its unit, as in `4GB`."""
    custom: dict[str, PositiveFloat] = Field(default_factory=dict)
    """The amounts of the cluster's custom Ray resources that one trial takes, as in `{licence: 1}`.
    """
    reuse_workers: bool = False
    """Whether a process that has run a trial on a GPU runs further trials. That saves loading the
    libraries for each trial, but whatever a trial leaves in the GPU's memory stays there. By
    default each such trial gets a new process. Without `gpus`, workers are always reused.
    """


def _as_leads(value: Any) -> list[Any]:
    """Accept a lead, a range such as "1-24", or several of those in a list or between commas."""
    items = value.split(",") if isinstance(value, str) else value
    leads: list[Any] = []
    for item in as_list(list(items) if isinstance(items, range) else items):
        ends = (
            re.fullmatch(r"\s*(\d{1,9}) ?- ?(\d{1,9})\s*", item) if isinstance(item, str) else None
        )
        if not ends:
            leads.append(item)
            continue
        span = range(int(ends[1]), int(ends[2]) + 1)
        if not 0 < len(span) <= _MAX_LEADS_IN_RANGE:
            raise ValueError(
                f"{item!r} is no range of up to {_MAX_LEADS_IN_RANGE:,} leads. Write it as 1-24."
            )
        leads += span
    return leads


def _as_file_limit(value: Any) -> int:
    with contextlib.suppress(ValueError, OverflowError):
        size = int(TypeAdapter(ByteSize).validate_python(value))
        if _MIN_FILE_LIMIT_BYTES <= size <= _MAX_MEMORY_BYTES:
            return size
    raise ValueError(f"{value!r} is no size from 1 kB to 64 TiB. Give it with its unit: 2GB.")


def _as_warm_start(value: Any) -> Any:
    """Accept a path or a URL, or one of Optuna's studies or storages."""
    if hasattr(value, "study_name") or hasattr(value, "get_all_studies"):
        return value
    if isinstance(_as_path(value), str):
        return _as_path(value)
    raise ValueError("give an output folder, or an Optuna storage such as sqlite:///study.db.")


class RetestSpec(SettingsBlock):
    """Which trials are run again when a search ends, and how often: the keys of `retest`."""

    best: Annotated[int, Field(ge=1, le=100)] = 3
    """How many of the best trials are run again, up to 100."""
    repeats: Annotated[int, Field(ge=2, le=1000)] = 10
    """How many new runs each of them gets, from 2 to 1,000."""


class Experiment(SettingsBlock):
    """What to search and how: the top-level keys of an experiment file.

    An experiment has `data` to forecast a record, `objective` to tune a function, or `command` to
    tune a program. With `data` too, that function or program is calibrated to the record.
    """

    name: Annotated[Name, Field(min_length=1, max_length=200)]
    """The experiment's name in MLflow, which also begins the name of the default output folder. By
    default it is the name of the experiment file, or of the function.
    """
    space: SpaceSpec = Field(default_factory=dict)
    """The parameters to search and their ranges, as in `{x: {low: -5, high: 5}}`. It may also be
    the name of a shipped space or the path of a YAML file, or a block with `extends: NAME` and
    changes. An Optuna objective, which suggests its own parameters, needs none.
    """
    searcher: SearcherSpec = Field(default_factory=lambda: {"name": "tpe"})
    """The algorithm that proposes trials: `auto`, a name that `hydrotune list` shows, or
    `module:Class`. Settings go beside the name, as in `{name: tpe, n_startup_trials: 20}`. From
    Python it may be an Optuna sampler.
    """
    metric: Metrics = Field(default_factory=list)
    """The score to optimise: for a forecast a validation score such as `nse` (the default), `kge`
    or `rmse`, and the same for a calibration. For a function it is a key of the dict that it
    returns, and for a program the name of a score that it gives. A list gives a Pareto front, and
    its first metric picks the best trial. A forecast also takes your own `score(observed,
    predicted)`, as `file.py:score` or from Python as the function, and then needs a `direction`.
    """
    trials: PositiveInt = 100
    """The number of trials in each search. Raise it and repeat the command to continue a search."""
    seed: Annotated[int, Field(ge=0, le=MAX_SEED)] = 0
    """The seed of all random choices. The same seed gives the same trials on any number of workers,
    unless `schedule` is `async`.
    """
    parallelism: PositiveInt | None = None
    """How many trials of one search may be in flight, that is, proposed without their results being
    known. The default is 8, or under `schedule: async` enough to fill the workers. Changing it
    changes the trials, which changing the number of workers does not.
    """
    schedule: Literal["ordered", "steps", "async"] = "ordered"
    """The order in which the searcher learns results. `ordered` uses the order of trial numbers.
    `steps` counts the steps that trials report, so that short trials do not wait for long ones: use
    it with a `pruner`. Both give the same trials every time. `async` uses the order of arrival,
    which keeps workers busiest but makes the trials depend on timing.
    """
    trial_timeout: Annotated[Seconds | None, OrNone] = None
    """The seconds that a trial may run, from when it starts or resumes, before it is stopped and
    fails. Giving this key turns off the default of `progress_timeout`. So `none`, or `None` from
    Python, lifts both limits.
    """
    progress_timeout: Annotated[Seconds | None, OrNone] = 600
    """The seconds that a trial may go without calling `trial.report` or `trial.checkpoint`, before
    it counts as hung, is stopped and fails. The default is 10 minutes, unless `trial_timeout` is
    given or the objective is a `command`. `none`, or `None` from Python, lifts the limit.
    """
    time_budget: Annotated[Seconds | None, OrNone] = None
    """The seconds after which the run ends with the best trial so far. Trials that are still
    running are dropped, and keep their checkpoints. By default there is no limit.
    """
    resources: Resources = Resources()
    """The cores, GPUs and memory that one trial takes, as in `{cpus: 2, memory: 4GB}`."""
    report: bool = True
    """Whether to write `report.html` and its plots."""
    pruner: Annotated[SearcherSpec | None, OrNone] = None
    """The rule that stops unpromising trials early, by the values that they report: `median`,
    `asha`, `hyperband`, or the other forms that `searcher` takes. A forecast reports values only if
    it has `folds`. By default no trial is pruned.
    """
    patience: Annotated[PositiveInt | None, OrNone] = None
    """End a search after this many trials in a row without a better value. Trials in flight still
    finish.
    """
    stop_at: Annotated[float | None, OrNone] = None
    """End a search once a trial's first metric is this good or better, as in `0.9` for `nse`.
    Trials in flight still finish.
    """
    keep_files: NonNegativeInt = 3
    """How many of a search's best trials keep the files that they wrote in `trial.folder`. With
    several metrics, every trial on the Pareto front keeps them too. With `0` no trial does.
    """
    max_trial_files: Annotated[int, PlainValidator(_as_file_limit)] = 5 * 10**9
    """The most that one trial's `trial.folder` may hold, with its unit, as in `2GB`. The default
    is 5 GB. A larger checkpoint is not saved, and of a larger folder only the smaller files are
    kept. The artifacts that a trial logs to MLflow have the same limit.
    """
    warm_start: Annotated[
        list[Annotated[Any, PlainValidator(_as_warm_start)]],
        BeforeValidator(as_list),
        Field(max_length=100),
    ] = []  # noqa: RUF012
    """Up to 100 earlier searches to start from: output folders, or Optuna storages such as
    `sqlite:///study.db`, and from Python also an `optuna.Study`. With the same objective and data,
    or with `keep_trials`, their trials that lie in the new space are reused with their scores, and
    count towards `trials`. Otherwise up to 8 of their best configurations are tried first.
    """
    keep_trials: bool = False
    """Declares that the scores of earlier trials still hold. A search then goes on after an edit to
    its code or its space, and the trials of `warm_start` count as finished. The results record it.
    It is usually given as `--keep-trials`.
    """
    retry_failed: bool = False
    """Whether a resumed search runs its failed and timed-out trials again, each from its checkpoint
    if it has one. It is usually given as `--retry-failed`.
    """

    objective: Annotated[str | Callable[..., Any], PlainValidator(_as_objective)] | None = None
    """The function to tune, as `file.py:function` relative to the experiment file, or from Python
    the function itself. With a `space` it takes a dict of parameters, and without one an Optuna
    trial. It returns a number, a dict of metrics, or a tuple in the order of `metric`.
    """
    direction: Annotated[list[Literal["minimize", "maximize"]], BeforeValidator(as_list)] = Field(
        default_factory=list
    )
    """Whether to `minimize` or `maximize` the score, or a list with one direction for each
    metric. By default metrics are minimised, except that `nse`, `kge`, `pi`, `r` and `r2` are
    maximised, also in forms such as `val_nse`. A forecast needs it only for a metric of your own.
    """
    files: Annotated[
        list[Annotated[str, BeforeValidator(_as_path)]],
        BeforeValidator(as_list),
        Field(max_length=1000),
    ] = []  # noqa: RUF012
    """Files, folders or patterns, as in `[model/, forcing/*.nc]`. Each trial of a program gets a
    copy of them. For a function, list those that hydrotune cannot see it read. They are checked for
    changes before a search resumes, and `hydrotune submit` sends them with the job.
    """
    repeats: Annotated[int, Field(ge=1, le=1000)] = 1
    """How often a noisy objective is run for each trial, up to 1,000 times. Each run has its own
    seed and may be on another worker. The trial's score is their mean.
    """
    retest: Annotated[RetestSpec | None, OrNone] = None
    """Run the best trials of a noisy objective again when the search ends, on new seeds, and pick
    the winner by those runs, as in `{best: 3, repeats: 10}`.
    """

    command: Annotated[str | list[str], PlainValidator(_as_command)] | None = None
    """The program to tune and its arguments, as one line or a list. No shell runs it. `{rate}` or
    `{rate:.3f}` stands for a parameter, `{seed}` and `{trial}` for the trial's seed and number, and
    `{python}` for the Python that runs hydrotune.
    """
    templates: Annotated[
        list[Annotated[str, BeforeValidator(_as_path)]],
        BeforeValidator(as_list),
        Field(max_length=1000),
    ] = []  # noqa: RUF012
    """The program's input files in which `{rate}` or `{rate:10.4f}` is replaced, as paths or
    patterns. Only the trial's copy is changed, and other braces are left alone.
    """
    pattern: Annotated[list[str], BeforeValidator(as_list), Field(max_length=100)] = []  # noqa: RUF012
    """A regular expression, or a list of them, whose named groups are the scores in the program's
    printed lines, as in `'RMSE is (?P<rmse>\\S+)'`.
    """
    results: Annotated[str, BeforeValidator(_as_path)] | None = None
    """The file in which the program leaves its scores, relative to the trial's folder: JSON, CSV,
    or `name=value` lines.
    """

    simulated: Annotated[
        list[Simulated], BeforeValidator(_as_simulated), Field(max_length=100)
    ] = []  # noqa: RUF012
    """The series to score against the observed one in `data`, as in `{file: out/flow.txt, column:
    Q}`. For several gauges, give a list of up to 100.
    """
    warm_up: Annotated[int | float | str, PlainValidator(_as_warm_up)] = 0
    """The start of a simulation that is not scored, while its stores fill: a number of time steps
    such as `365`, a duration such as `2 years`, or its last date.
    """

    data: Data | None = None
    """The record to forecast, or to calibrate a function or a program to, and how to read it."""
    split: SplitSpec = SplitSpec()
    """How the record is divided into training, validation and test periods. By default the first
    half is for training, and the other two take a quarter each.
    """
    leads: Annotated[list[NonNegativeInt], BeforeValidator(_as_leads), Field(min_length=1)] = Field(
        default_factory=lambda: [1]
    )
    """How far ahead to forecast, in time steps of the record, as in `[1, 2, 3]`, `1-24` or `[1-6,
    12, 24]`. Each lead gets its own search and its own model. Lead 0 is a simulation: from the
    inputs up to that step, and never from the target's past.
    """
    protocol: Protocol = "forecast"
    """Whether the inputs may use later data.
    With `forecast`, each forecast uses only what was known when it was made. With `hindcast`,
    singular spectrum analysis (SSA) sees the whole record, so the future leaks into the inputs. Use
    that only to study published methods.
    """
    refit: RefitSpec | None = None
    """Fit the model again as observations arrive. `{every: 24, window: 500}` fits it once for each
    24 forecasts, on the latest 500 samples. By default it is fitted once, on the training period.
    """
    folds: PositiveInt = 1
    """The number of blocks into which the validation period is cut, for rolling-origin
    cross-validation. Each block is forecast by a fit on all the data before it, and a trial's score
    is the mean over the blocks.
    """
    variants: Annotated[dict[str, Variant], BeforeValidator(_without_nulls)] = Field(
        default_factory=dict
    )
    """Named versions of the experiment to run side by side, each with the keys that it changes, as
    in `{ANN: {space: ssa-ann}, SVR: {space: ssa-svr}}`. All are scored on the same time steps.
    """
    interval: Annotated[float, Field(gt=0, lt=1)] = 0.9
    """The share of observations that should fall between a forecast's `lower` and `upper` bounds.
    `0.9` gives a 90% prediction interval.
    """
    quantiles: Annotated[
        list[Annotated[float, Field(ge=0.001, le=0.999)]],
        BeforeValidator(as_list),
        Field(max_length=99),
    ] = []  # noqa: RUF012
    """Quantiles to give with each forecast, from 0.001 to 0.999. `[0.1, 0.9]` adds the columns
    `q0.1` and `q0.9`.
    """
    thresholds: Thresholds = []  # noqa: RUF012
    """Up to 99 values of the target, in its unit, for which each forecast gives the chance of being
    exceeded. `[60]` adds the column `p_above_60`, and `predict` also gives `p_any_above_60`. A
    value may be a quantile of the record before its test period, as in `q0.99`, or differ by
    station, as in `{kassel: 60, fulda: 85}`.
    """
    thresholds_below: Thresholds = []  # noqa: RUF012
    """Values for which each forecast gives the chance of being at or below them, in the same forms.
    `[2]` adds the column `p_below_2`.
    """
    fallback: bool = False
    """Whether to keep a model that does without each input. It forecasts when that input has a gap
    that is too long to fill, where `predict` would otherwise refuse.
    """
    table: Names = Field(default_factory=lambda: ["rmse", "nse"])
    """The test scores that are printed for each variant and lead."""
    full: dict[str, Any] = Field(default_factory=dict)
    """The keys that `--full` changes, for a longer version of the experiment, as in `{trials:
    500}`. Write a nested key with dots, as in `split.test`.
    """

    @property
    def progress_timeout_in_force(self) -> float | None:
        """`progress_timeout`. Its default holds only without `trial_timeout` and `command`."""
        given = self.model_fields_set
        is_replaced = "progress_timeout" not in given and ("trial_timeout" in given or self.command)
        return None if is_replaced else self.progress_timeout

    @property
    def is_forecast(self) -> bool:
        return not (self.objective or self.command)

    def as_variant(self, name: str | None) -> Self:
        """Return the experiment with a variant's keys in place of its own, apart from `inputs`."""
        if name is None:
            return self
        variant = self.variants[name]
        changed_keys = variant.model_fields_set - {"inputs"}
        return self.model_copy(update={key: getattr(variant, key) for key in changed_keys})

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if self.objective and self.command:
            raise ValueError("give either `objective` or `command`, and not both.")
        if self.is_forecast and self.data is None:
            raise ValueError(
                "give either `data`, to forecast a record, `objective`, to tune a function, or "
                "`command`, to tune a program."
            )
        program_keys = [key for key in sorted(PROGRAM_KEYS) if getattr(self, key)]
        if program_keys and not self.command:
            raise ValueError(f"`{program_keys[0]}` is for a `command`. Give one, or drop it.")
        if self.is_forecast:
            self._check_forecast_keys()
        else:
            self._check_tuning_keys()
        return self

    def _check_tuning_keys(self) -> None:
        """Refuse the keys that a function or a program cannot have."""
        if any(isinstance(name, MetricFunction) or ".py:" in name for name in self.metric):
            raise ValueError(
                "only a forecast takes a function as its `metric`. Give a metric's name, or "
                "compute your score in the objective and return it."
            )
        forecast_keys = self.model_fields_set & FORECAST_KEYS
        if self.data:
            forecast_keys -= {"split"}
        if forecast_keys:
            kind = "a `command`" if self.command else "an `objective`"
            raise ValueError(f"`{min(forecast_keys)}` is for forecasts, not for {kind}. Drop it.")
        calibration_keys = [key for key in sorted(CALIBRATION_KEYS) if getattr(self, key)]
        if calibration_keys and not self.data:
            raise ValueError(
                f"`{calibration_keys[0]}` needs the observed series. Give it under `data`, as in "
                "{file: flow.csv, target: Q}."
            )

    def _check_forecast_keys(self) -> None:
        """Refuse the keys that a forecast cannot have."""
        calibration_keys = [key for key in sorted(CALIBRATION_KEYS) if getattr(self, key)]
        if calibration_keys:
            raise ValueError(
                f"`{calibration_keys[0]}` is for calibrating a `command` or an `objective`. Give "
                "one, or drop it."
            )
        if self.files:
            raise ValueError(
                "`files` is for an `objective` or a `command`. A forecast's files go under `data`."
            )
        if self.repeats > 1 or self.retest:
            raise ValueError(
                "`repeats` and `retest` are for a noisy `objective`. To steady a forecast's score, "
                "use `folds`."
            )
        if len(set(self.leads)) < len(self.leads):
            raise ValueError("`leads` names a lead twice. Drop one.")


FINAL_MODEL_KEYS = {"interval", "quantiles", "thresholds", "thresholds_below", "fallback"}
"""The keys that shape a forecast's final model, and none of its trials."""
FORECAST_KEYS = {
    "split",
    "leads",
    "protocol",
    "refit",
    "folds",
    "variants",
    "table",
    *FINAL_MODEL_KEYS,
}
"""The keys that only a forecast may have. A calibration may have `split` too."""
PROGRAM_KEYS = {"command", "templates", "pattern", "results"}
"""The keys that only an experiment with `command` may have."""
CALIBRATION_KEYS = {"simulated", "warm_up"}
"""The keys that only a function or a program with `data` may have."""
OBJECTIVE_KEYS = {"data", "objective", *PROGRAM_KEYS, *CALIBRATION_KEYS}
"""The keys that a folder knows through its objective's `identity`, and not as they are written."""
CHANGEABLE_KEYS = {
    "patience",
    "stop_at",
    "keep_files",
    "files",
    "trials",
    "trial_timeout",
    "progress_timeout",
    "max_trial_files",
    "keep_trials",
    "retry_failed",
    "retest",
    "time_budget",
    "resources",
    "table",
    "full",
    "report",
    *FINAL_MODEL_KEYS,
}
"""The keys that may change between one run on an output folder and the next."""
ENDING_KEYS = {"patience", "stop_at", *FINAL_MODEL_KEYS}
"""The keys that may change between runs and that, with `trials`, decide how a search ends."""
