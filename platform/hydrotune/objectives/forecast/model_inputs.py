"""Turns a new record and its weather into the dataset that a stored model reads.

An *origin* is the last time step whose observations a forecast may use. Its *lead* is the number of
steps from there to the time that is forecast. A *future input* is a variable whose values after the
origin the model uses. It is either *archived*, which means read from weather forecasts
(`data.weather`), or *supplied*, which means a column of the record whose later values are assumed
to be known (`data.ahead`).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from hydrotune.errors import InputError, join_names
from hydrotune.forecasting.checks.readings import Suspects
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.model import ForecastModel
from hydrotune.forecasting.timing_checks import rain_warnings, weather_warnings
from hydrotune.objectives.forecast.data import as_dataset
from hydrotune.objectives.forecast.future_inputs import with_future_inputs
from hydrotune.objectives.forecast.weather_source import NewWeather, WeatherSource
from hydrotune.records.options import with_weather_keys
from hydrotune.records.reading import Reading
from hydrotune.records.record import Record, step_name
from hydrotune.records.steps.regular import step_seconds
from hydrotune.records.tables.table import fold_name
from hydrotune.records.weather_forecasts import WeatherForecasts

_DAY_SECONDS = 86_400


@dataclass(frozen=True)
class ModelInputs:
    """What one model reads from a new record.

    Attributes:
        model: The model.
        readings: The model's variables and future inputs, up to the last origin. No gap is filled.
        suspects: The readings that look like faults.
        weather: The new weather, if any was given.
    """

    model: ForecastModel
    readings: Dataset
    suspects: Suspects
    weather: NewWeather | None

    @cached_property
    def dataset(self) -> Dataset:
        """The `readings` with their short gaps filled."""
        return self.model.filled(self.readings)

    def masked(self) -> "ModelInputs":
        """Return the inputs with a gap in place of each suspect reading."""
        values = self.readings.values.copy()
        for (_, name), is_suspect in self.suspects.items():
            values[is_suspect, self.readings.names.index(name)] = np.nan
        return replace(self, readings=replace(self.readings, values=values))

    def has_stale_weather(self, origins: np.ndarray) -> np.ndarray:
        """Return whether each origin lacks an issue of weather forecasts that was due by then.

        One is due each day, or as often as the file's issues come if that is less often.
        """
        if not isinstance(self.weather, WeatherForecasts):
            return np.zeros(len(origins), dtype=bool)
        issues = np.unique(self.weather.origin)
        steps_between = max(1, _DAY_SECONDS / step_seconds(self.model.step))
        if len(issues) > 2:
            steps_between = max(steps_between, float(np.median(np.diff(issues))))
        latest = issues[np.maximum(np.searchsorted(issues, origins, side="right") - 1, 0)]
        return origins - latest >= steps_between


def read_inputs(
    models: list[ForecastModel],
    record: Record,
    weather_source: WeatherSource | None,
    every_origin: bool,
) -> tuple[list[ModelInputs], list[str]]:
    """Return each model's inputs, and warnings about the way in which the files were read."""
    _check_step_and_weather(models, record, has_weather=weather_source is not None)
    weather = weather_source.read(record, models[0].weather_reading) if weather_source else None
    messages = [with_weather_keys(text) for text in weather.warnings] if weather else []
    record, about_columns = _with_absent_inputs_empty(models, record)
    messages += about_columns

    all_inputs = []
    found: dict[tuple[object, ...], Suspects] = {}  # leads with the same variables share checks
    for model in models:
        readings, model_messages = _model_readings(model, record, weather, every_origin)
        messages += model_messages
        key = (model.known_variables, len(readings))
        if key not in found:
            found[key] = model.checks.suspects(readings.frame) if model.checks else {}
        all_inputs.append(ModelInputs(model, readings, found[key], weather))

    used = dict.fromkeys(record.column(name) for model in models for name in model.known_variables)
    messages += rain_warnings(record.only(list(used)))
    if isinstance(weather, WeatherForecasts):
        messages += weather_warnings(record, weather)
    return all_inputs, messages


def _with_absent_inputs_empty(
    models: list[ForecastModel], record: Record
) -> tuple[Record, list[str]]:
    """Return the record with an empty column for an input that it lacks and a fallback can spare.

    There is also a warning of each such column. A record without the target is not the right one,
    so that is never added.
    """
    messages = []
    for model in models:
        for name in model.variables[1:]:
            if name not in model.fallbacks:
                continue
            try:
                record.column(name)
            except InputError as error:
                messages.append(f"{error} It is taken to be missing throughout.")
                record = replace(record, frame=record.frame.assign(**{name: np.nan}))
    return record, messages


def _check_step_and_weather(
    models: list[ForecastModel], record: Record, *, has_weather: bool
) -> None:
    """Refuse a record of another time step, and weather that is missing or cannot be used."""
    if record.step != models[0].step:
        raise InputError(
            f"{record.source}: it has steps of one {record.step_name}, and the model takes steps "
            f"of one {step_name(models[0].step)}. Give a record with that step."
        )
    future_inputs = [variable for model in models for variable in model.future_inputs]
    archived = dict.fromkeys(variable.name for variable in future_inputs if not variable.supplied)
    if archived and not has_weather:
        raise InputError(f"the model needs forecasts of {join_names(archived)}. Give --weather.")
    if has_weather and not future_inputs:
        raise InputError(
            "the model was searched without weather, and cannot use it. Drop --weather."
        )


def _model_readings(
    model: ForecastModel, record: Record, weather: NewWeather | None, every_origin: bool
) -> tuple[Dataset, list[str]]:
    """Return one model's dataset, with its future inputs added, and any warnings."""
    inputs = record.only([record.column(name) for name in model.known_variables])
    messages = list(inputs.warnings)
    # The future values of a supplied input (`data.ahead`) may be in the weather or in the record.
    supplied = [variable.name for variable in model.future_inputs if variable.supplied]
    needs_archive = len(supplied) < len(model.future_inputs)
    supplied_by_weather = [name for name in supplied if weather and has_column(weather, name)]
    if isinstance(weather, WeatherForecasts) and needs_archive:
        supplied_by_weather = []  # the archive's columns are those of the archived inputs

    frame = inputs.frame
    if set(supplied) - set(supplied_by_weather):
        frame = _up_to_last_observation(frame, [record.column(name) for name in supplied])
    elif record.last_row and not every_origin:
        frame = _extended_to_last_row(model, inputs)
    dataset = _as_model_dataset(model, replace(inputs, frame=frame), record)
    if model.lead == 0:  # a simulation has no future inputs
        return dataset, messages
    last_origin = len(frame) - 1

    times = pd.date_range(frame.index[0], periods=len(frame) + model.lead, freq=record.step)
    known_ahead = pd.DataFrame(index=times)
    for name in supplied:
        if name not in supplied_by_weather or not isinstance(weather, WeatherForecasts):
            known_ahead[name] = record.frame[record.column(name)].reindex(times)
    if isinstance(weather, Record):
        _check_plain_weather(weather, record, needs_issue_times=every_origin and needs_archive)
        is_future = times > frame.index[-1]
        for name in supplied_by_weather:
            column = weather.column(name)
            from_weather = weather.only([column]).frame[column].reindex(times)
            from_record = known_ahead[name].fillna(from_weather)
            known_ahead[name] = from_weather.where(is_future, from_record)
        weather = _as_issued_at(weather, times, last_origin)
    elif weather and not every_origin and last_origin not in weather.origin:
        origin_time = inputs.iso(frame.index[-1])
        messages.append(f"{weather.source} has no issue of {origin_time}: an earlier one is used.")

    dataset = with_future_inputs(dataset, model.future_inputs, weather, known_ahead)
    if weather and not every_origin and _lacks_earlier_forecasts(model, dataset):
        messages.append(
            f"{weather.source} lacks forecasts for the {model.past_weather_steps} steps up to the "
            "origin, so other values stand in. For full skill, keep earlier issues in the file."
        )
    return dataset, messages


def _as_model_dataset(model: ForecastModel, inputs: Record, record: Record) -> Dataset:
    """Return the model's columns, `inputs`, as a dataset with the model's names.

    A simulation's inputs lack the target. It is taken from the whole `record` if that has it, for
    `evaluate` to score, and is otherwise missing throughout.
    """
    if model.lead > 0:
        return replace(as_dataset(inputs), names=model.variables)
    frame, target = inputs.frame, model.variables[0]
    observed = pd.Series(np.nan, frame.index)
    if has_column(record, target):
        observed = record.frame[record.column(target)].reindex(frame.index)
    dataset = as_dataset(replace(inputs, frame=pd.concat([observed, frame], axis=1)))
    return replace(dataset, names=model.variables, is_simulation=True)


def has_column(weather: NewWeather, name: str) -> bool:
    return fold_name(name) in map(fold_name, weather.frame.columns)


def _up_to_last_observation(frame: pd.DataFrame, supplied_columns: list[str]) -> pd.DataFrame:
    """Return the frame without its last rows, which hold only future values of supplied inputs."""
    observed = frame.drop(columns=supplied_columns, errors="ignore").dropna(how="all")
    return frame.loc[: observed.index.max()] if len(observed) else frame


def _extended_to_last_row(model: ForecastModel, record: Record) -> pd.DataFrame:
    """Return the record's frame, extended over the empty rows at the end of its file.

    Raise an `InputError` if that gap is longer than the model can fill.
    """
    frame = record.frame
    longest_gap = model.filler.longest if model.filler else 0
    times = pd.date_range(frame.index[-1], periods=longest_gap + 2, freq=record.step)
    if not longest_gap or times[-1] <= record.last_row:
        raise InputError(
            f"{record.source}: it ends in a gap: its rows after {record.iso(frame.index[-1])} have "
            "no values. Fill them in, or delete them to forecast from there."
        )
    return frame.reindex(frame.index.union(times[times <= record.last_row]))


def _check_plain_weather(weather: Record, record: Record, *, needs_issue_times: bool) -> None:
    if weather.step != record.step:
        raise InputError(
            f"{weather.source} has steps of one {weather.step_name}, and the record of one "
            f"{record.step_name}. Give the same."
        )
    if needs_issue_times:
        raise InputError(f"{weather.source}: forecasts from every origin need a column `issued`.")


def _as_issued_at(weather: Record, times: pd.DatetimeIndex, origin: int) -> WeatherForecasts:
    """Return a plain table of weather as one forecast, issued at the step `origin` of `times`."""
    frame = weather.frame.reindex(times).reset_index(drop=True)
    origins = np.full(len(times), origin)
    valid_steps = np.arange(len(times))
    return WeatherForecasts(weather.source, origins, valid_steps, frame, [], Reading())


def _lacks_earlier_forecasts(model: ForecastModel, dataset: Dataset) -> bool:
    """Return whether a forecast that the model uses from before the last origin is missing."""
    before_origin = slice(-model.past_weather_steps - 1, -1)
    return any(
        np.isnan(values[before_origin, 0]).any() for values in dataset.future_inputs.values()
    )
