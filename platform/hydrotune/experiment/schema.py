"""What an experiment may say."""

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

from hydrotune.records.options import ReadOptions
from hydrotune.records.weather_options import WeatherOptions
from hydrotune.sections import Instance, Name, Names, SettingsBlock, as_list

MOST_SEED = 2**31 - 1


def _as_moment(value: Any) -> str:
    """An ISO date, time, month or year. Other forms could be read day-first or month-first."""
    text = value.isoformat() if isinstance(value, datetime.date) else str(value)
    if re.fullmatch(r"\d{4}(-\d\d?(-\d\d?([T ]\d\d?:\d\d(:\d\d)?)?)?)?", text):
        with contextlib.suppress(ValueError):
            pd.Timestamp(text)
            return text
    raise ValueError(f"{value!r} is not a date. Write it as 1991-01-31, or 1991-01-31T06:00.")


def _as_boundary(value: Any) -> float | str:
    if isinstance(value, str) and (share := re.fullmatch(r"(0?[.,]\d+)|([\d.,]+?) ?%", value)):
        with contextlib.suppress(ValueError):
            value = float((share[1] or share[2]).replace(",", ".")) / (100 if share[2] else 1)
    if isinstance(value, int | float) and value < 1000:
        if not 0 < value < 1:
            raise ValueError(f"{value} leaves a period empty. Give a fraction between 0 and 1.")
        return float(value)
    try:
        return _as_moment(value)
    except ValueError:
        raise ValueError(
            f"{value!r} is not a date or a share. Write it as 1991-01-31, or as 0.2."
        ) from None


def _as_source(value: Any) -> Any:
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


def _as_space(value: Any) -> dict[str, Any]:
    if isinstance(value, dict):
        return value
    if isinstance(value, str) or hasattr(value, "__fspath__"):
        return {"extends": str(value)}
    raise ValueError("give a shipped name, the path of a YAML file, or the parameters themselves.")


def _as_searcher(value: Any) -> dict[str, Any]:
    if hasattr(value, "sample_independent") or hasattr(value, "prune"):
        value = {"name": type(value).__name__, "instance": Instance(value)}
    spec = {"name": value} if isinstance(value, str) else value
    if not (isinstance(spec, dict) and isinstance(spec.get("name"), str)):
        raise ValueError("give a name, or a name with settings as in {name: tpe, gamma: ...}.")
    return spec


def _none_from_word(value: Any) -> Any:
    """Accept `none` as well as YAML's `null`."""
    return None if isinstance(value, str) and value.lower() == "none" else value


OrNone = BeforeValidator(_none_from_word)
Moment = Annotated[str, PlainValidator(_as_moment)]
Boundary = Annotated[float | str, PlainValidator(_as_boundary)]
SpaceSpec = Annotated[dict[str, Any], PlainValidator(_as_space)]
SearcherSpec = Annotated[dict[str, Any], PlainValidator(_as_searcher)]
Aggregate = Literal["sum", "mean", "min", "max"]
Protocol = Literal["forecast", "hindcast"]
Seconds = Annotated[PositiveFloat, Field(le=1e8)]


class Resample(SettingsBlock):
    step: Literal["hour", "day", "month", "year"]
    how: Aggregate | dict[str, Aggregate] | None = None


class DataSource(ReadOptions):
    file: Annotated[Any, PlainValidator(_as_source)]


def _as_sources(value: Any) -> Any:
    return [item if isinstance(item, dict) else {"file": item} for item in as_list(value)]


def _as_stations(value: Any) -> Any:
    if (
        isinstance(value, list | tuple)
        and value
        and not any(isinstance(v, pd.DataFrame) for v in value)
    ):
        return [_as_source(item) for item in value]
    return _as_source(value)


class Weather(WeatherOptions):
    file: Annotated[Any, PlainValidator(_as_stations)]


def _as_weather(value: Any) -> Any:
    return value if value is None or isinstance(value, dict | Weather) else {"file": value}


class Data(DataSource):
    file: Annotated[Any, PlainValidator(_as_stations)]
    join: Annotated[list[DataSource], BeforeValidator(_as_sources)] = Field(default_factory=list)
    stations: Name | None = None
    """The column that tells a long file's stations apart, where its name does not show it."""
    target: Name | None = None
    inputs: Names = Field(default_factory=list)
    weather: Annotated[Weather | None, BeforeValidator(_as_weather)] = None
    ahead: Names = Field(default_factory=list)
    gaps: Literal["fill", "drop"] | None = None
    """By default, as when the folder was made."""
    longest_gap: Annotated[int, Field(ge=1, le=100)] = 3
    period: tuple[Moment, Moment] | None = None
    resample: Annotated[
        Resample | None, BeforeValidator(lambda v: {"step": v} if isinstance(v, str) else v)
    ] = None


class Storms(SettingsBlock):
    dry_steps: PositiveInt = 12
    min_total: NonNegativeFloat = 0
    largest: PositiveInt | None = None
    after: NonNegativeInt = 0


def _as_events(value: Any) -> Any:
    if isinstance(value, list):
        return TypeAdapter(list[tuple[Moment, Moment]]).validate_python(value)
    return value if value is None else Storms.model_validate(value)


class SplitSpec(SettingsBlock):
    validation: Boundary = 0.25
    test: Boundary = 0.25
    events: Annotated[Any, PlainValidator(_as_events)] = None


class RefitSpec(SettingsBlock):
    every: PositiveInt = 1
    window: Annotated[int, Field(ge=10)] | None = None


class Variant(SettingsBlock):
    """What one variant changes. Its space is laid over the experiment's, unless it `extends`."""

    space: SpaceSpec = Field(default_factory=dict)
    inputs: Names | None = None
    searcher: SearcherSpec = Field(default_factory=dict)
    trials: PositiveInt = 1
    metric: Names = Field(default_factory=list)
    protocol: Protocol = "forecast"
    refit: RefitSpec | None = None
    folds: PositiveInt = 1


def _without_nulls(value: Any) -> Any:
    return (
        {str(k): v for k, v in value.items() if v is not None}
        if isinstance(value, dict)
        else value or {}
    )


def _as_bytes(value: Any) -> int:
    with contextlib.suppress(ValueError, OverflowError):
        if 2**20 <= (size := int(TypeAdapter(ByteSize).validate_python(value))) <= 2**46:
            return size
    raise ValueError(f"{value!r} is no size from 1 MiB to 64 TiB. Give it with its unit: 4GB.")


class Resources(SettingsBlock):
    cpus: PositiveFloat = 1
    gpus: NonNegativeFloat = 0
    memory: Annotated[int, PlainValidator(_as_bytes)] | None = None
    custom: dict[str, PositiveFloat] = Field(default_factory=dict)


class Experiment(SettingsBlock):
    name: Annotated[Name, Field(min_length=1, max_length=200)]
    space: SpaceSpec = Field(default_factory=dict)
    searcher: SearcherSpec = Field(default_factory=lambda: {"name": "tpe"})
    metric: Names = Field(default_factory=list)
    trials: PositiveInt = 100
    seed: Annotated[int, Field(ge=0, le=MOST_SEED)] = 0
    parallelism: PositiveInt | None = None
    schedule: Literal["ordered", "async"] = "ordered"
    trial_timeout: Annotated[Seconds | None, OrNone] = 600
    time_budget: Annotated[Seconds | None, OrNone] = None
    resources: Resources = Resources()
    report: bool = True
    pruner: Annotated[SearcherSpec | None, OrNone] = None
    patience: Annotated[PositiveInt | None, OrNone] = None
    stop_at: Annotated[float | None, OrNone] = None
    keep_files: NonNegativeInt = 3
    warm_start: Annotated[
        list[Annotated[str, BeforeValidator(_as_path)]],
        BeforeValidator(as_list),
        Field(max_length=100),
    ] = []  # noqa: RUF012

    objective: Annotated[str | Callable[..., Any], PlainValidator(_as_objective)] | None = None
    direction: Annotated[list[Literal["minimize", "maximize"]], BeforeValidator(as_list)] = Field(
        default_factory=list
    )
    files: Annotated[
        list[Annotated[str, BeforeValidator(_as_path)]],
        BeforeValidator(as_list),
        Field(max_length=1000),
    ] = []  # noqa: RUF012

    data: Data | None = None
    split: SplitSpec = SplitSpec()
    leads: Annotated[list[PositiveInt], BeforeValidator(as_list), Field(min_length=1)] = Field(
        default_factory=lambda: [1]
    )
    protocol: Protocol = "forecast"
    refit: RefitSpec | None = None
    folds: PositiveInt = 1
    variants: Annotated[dict[str, Variant], BeforeValidator(_without_nulls)] = Field(
        default_factory=dict
    )
    interval: Annotated[float, Field(gt=0, lt=1)] = 0.9
    quantiles: Annotated[
        list[Annotated[float, Field(ge=0.001, le=0.999)]],
        BeforeValidator(as_list),
        Field(max_length=99),
    ] = []  # noqa: RUF012
    thresholds: Annotated[list[float], BeforeValidator(as_list), Field(max_length=99)] = []  # noqa: RUF012
    table: Names = Field(default_factory=lambda: ["rmse", "nse"])
    full: dict[str, Any] = Field(default_factory=dict)

    def as_variant(self, name: str | None) -> Self:
        if name is None:
            return self
        own = self.variants[name]
        return self.model_copy(
            update={k: getattr(own, k) for k in own.model_fields_set - {"inputs"}}
        )

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.data is None) == (self.objective is None):
            raise ValueError(
                "give either `data`, to forecast a record, or `objective`, to tune a function."
            )
        if self.objective and (stray := self.model_fields_set & FORECAST_KEYS):
            raise ValueError(f"`{min(stray)}` is for forecasts, not for an `objective`. Drop it.")
        if self.files and not self.objective:
            raise ValueError("`files` is for an `objective`. A forecast's files go under `data`.")
        if len(set(self.leads)) < len(self.leads):
            raise ValueError("`leads` names a lead twice. Drop one.")
        return self


_GIVEN_WITH_FORECASTS = {"interval", "quantiles", "thresholds"}
FORECAST_KEYS = {
    "split",
    "leads",
    "protocol",
    "refit",
    "folds",
    "variants",
    "table",
    *_GIVEN_WITH_FORECASTS,
}
RUNNING_KEYS = {
    "patience",
    "stop_at",
    "keep_files",
    "files",
    "trials",
    "trial_timeout",
    "time_budget",
    "resources",
    "table",
    "full",
    "report",
    *_GIVEN_WITH_FORECASTS,
}
"""What may change between one run on an output folder and the next."""
ENDING_KEYS = {"patience", "stop_at", *_GIVEN_WITH_FORECASTS}
"""Those of them that, with `trials`, decide how a search ends."""
