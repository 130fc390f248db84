"""Makes forecasts from stored models and a new record, and warns of anything odd in the inputs.

`predict`, `evaluate` and models that MLflow serves all use this module. It imports none of the
search code, because a served model runs without Ray and Optuna.

An *origin* is the last time step whose observations a forecast may use. Its *lead* is the number of
steps from there to the time that is forecast. A *future input* is a variable whose values after the
origin the model uses. It is either *archived*, which means read from weather forecasts
(`data.weather`), or *supplied*, which means a column of the record whose later values are assumed
to be known (`data.ahead`).
"""

import contextlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hydrotune.errors import InputError, join_names, prefixing_errors, warn
from hydrotune.forecasting.conceptual.catchment import has_whole_warm_up
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.model import ForecastModel
from hydrotune.forecasting.skipped_origins import describe_skipped
from hydrotune.forecasting.timing_checks import rain_warnings, weather_warnings
from hydrotune.objectives.forecast.data import as_dataset
from hydrotune.objectives.forecast.future_inputs import with_future_inputs
from hydrotune.objectives.forecast.served import is_served
from hydrotune.records.input_file import InputFile
from hydrotune.records.options import (
    ReadOptions,
    WeatherOptions,
    naming_weather_keys,
    with_weather_keys,
)
from hydrotune.records.reader import read_like_earlier
from hydrotune.records.reading import Reading
from hydrotune.records.record import Record, step_name
from hydrotune.records.tables.table import fold_name
from hydrotune.records.weather_forecasts import WeatherForecasts, read_weather_forecasts
from hydrotune.records.weather_times import to_record_zone

NewWeather = WeatherForecasts | Record
"""Forecasts with their times of issue, or a plain table with one value for each future time."""
_MIN_NOTABLE_DOUBT = 0.01
"""A short record is warned of if its unknown start may change a forecast by over this share."""


@dataclass(frozen=True)
class WeatherSource:
    """A file of new weather that has not been read yet, and the user's options for reading it."""

    file: InputFile
    options: WeatherOptions

    def has_issue_times(self, record: Record) -> bool:
        """Return whether the file holds forecasts that say when they were issued."""
        return isinstance(self.read(record, None), WeatherForecasts)

    def read(self, record: Record, earlier: Reading | None) -> NewWeather:
        """Read the file in the record's time zone. `earlier` is how the search read its weather."""
        user_options = self.options.model_dump(
            include=set(WeatherOptions.model_fields), exclude_unset=True
        )
        if earlier and is_served(self.file):
            earlier = earlier.for_served_table()
        if earlier and earlier.options:
            with contextlib.suppress(InputError):  # this file may have another form
                options = WeatherOptions(**earlier.options | user_options)
                if forecasts := read_weather_forecasts(self.file, options, record, earlier):
                    return forecasts

        # The time zone and the meaning of time stamps hold for a file of any form.
        earlier_options = earlier.options if earlier else {}
        inherited = {
            key: earlier_options[key] for key in ("timezone", "stamped") if key in earlier_options
        }
        options = WeatherOptions(**inherited | user_options)
        if forecasts := read_weather_forecasts(self.file, options, record, earlier):
            return forecasts
        plain_options = ReadOptions(**_record_options(user_options))
        with naming_weather_keys():
            return to_record_zone(self._read_plain(plain_options, record, earlier), record)

    def _read_plain(self, options: ReadOptions, record: Record, earlier: Reading | None) -> Record:
        """Read the file as a plain table of future values."""
        # A few rows may not show the order of day and month, which is then the record's.
        reading = earlier or Reading(date_order=Reading.of_file(record.readings, 0).date_order)
        reading = reading.model_copy(update={"options": _record_options(reading.options)})
        try:
            return read_like_earlier(self.file, options, reading)
        except InputError as error:
            # A single row does not show its time step either.
            with_step = options.model_copy(update={"step": record.step_name})
            table = read_like_earlier(self.file, with_step, reading)
            if len(table.frame) > 1:
                raise error from None
            return table


def _record_options(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options that apply to any table, without those for an archive of forecasts."""
    return {key: value for key, value in options.items() if key in ReadOptions.model_fields}


def forecast(
    models: list[ForecastModel],
    record: Record,
    weather_source: WeatherSource | None,
    every_origin: bool,
) -> pd.DataFrame:
    """Return the models' forecasts from the record's last step, or from every possible origin.

    With `every_origin`, a warning describes the origins that have to be left out.
    """
    model_inputs = model_datasets(models, record, weather_source, every_origin)
    with prefixing_errors(record.source):
        tables = [
            model.forecast(dataset, every_origin)
            for model, dataset in zip(models, model_inputs, strict=True)
        ]
    if every_origin and (skipped := describe_skipped(models, model_inputs, record)):
        warn(skipped)
    return pd.concat(tables, ignore_index=True)


def model_datasets(
    models: list[ForecastModel],
    record: Record,
    weather_source: WeatherSource | None,
    every_origin: bool,
) -> list[Dataset]:
    """Return the dataset that each model forecasts from, and warn of anything odd in the data.

    Each dataset ends at the last origin, which is the last step that a forecast can be made from.
    """
    _check_step_and_weather(models, record, has_weather=weather_source is not None)
    weather = weather_source.read(record, models[0].weather_reading) if weather_source else None
    messages = [with_weather_keys(text) for text in weather.warnings] if weather else []
    pairs = []
    for model in models:
        dataset, model_messages = _model_dataset(model, record, weather, every_origin)
        pairs.append((model, dataset))
        messages += model_messages

    messages += _filled_gap_warnings(pairs, record, every_origin)
    messages += _out_of_range_warnings(pairs, record, weather)
    used = dict.fromkeys(record.column(name) for model in models for name in model.known_variables)
    messages += _short_history_warnings(pairs, record, every_origin)
    messages += rain_warnings(record.only(list(used)))
    if isinstance(weather, WeatherForecasts):
        messages += weather_warnings(record, weather)
    for text in dict.fromkeys(messages):
        warn(text)
    return [dataset for _, dataset in pairs]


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


def _model_dataset(
    model: ForecastModel, record: Record, weather: NewWeather | None, every_origin: bool
) -> tuple[Dataset, list[str]]:
    """Return one model's dataset, with future inputs added and gaps filled, and any warnings."""
    inputs = record.only([record.column(name) for name in model.known_variables])
    messages = list(inputs.warnings)
    # The future values of a supplied input (`data.ahead`) may be in the weather or in the record.
    supplied = [variable.name for variable in model.future_inputs if variable.supplied]
    needs_archive = len(supplied) < len(model.future_inputs)
    supplied_by_weather = [name for name in supplied if weather and _has_column(weather, name)]
    if isinstance(weather, WeatherForecasts) and needs_archive:
        supplied_by_weather = []  # the archive's columns are those of the archived inputs

    frame = inputs.frame
    if set(supplied) - set(supplied_by_weather):
        frame = _up_to_last_observation(frame, [record.column(name) for name in supplied])
    elif record.last_row and not every_origin:
        frame = _extended_to_last_row(model, inputs)
    dataset = _as_model_dataset(model, replace(inputs, frame=frame), record)
    if model.lead == 0:  # a simulation has no future inputs
        return model.filler.fill(dataset) if model.filler else dataset, messages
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
    if model.filler:
        dataset = model.filler.fill(dataset)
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
    if _has_column(record, target):
        observed = record.frame[record.column(target)].reindex(frame.index)
    dataset = as_dataset(replace(inputs, frame=pd.concat([observed, frame], axis=1)))
    return replace(dataset, names=model.variables, is_simulation=True)


def _short_history_warnings(
    pairs: list[tuple[ForecastModel, Dataset]], record: Record, every_origin: bool
) -> list[str]:
    """Return a warning if forecasts depend on GR4J's stores at the start of too short a record."""
    doubts: list[tuple[float, pd.Timestamp]] = []
    for model, dataset in pairs:
        origins = model.origins(dataset)
        if not (model.catchment and len(origins)):
            continue
        if dataset.times[model.reach - 1].isoformat() == model.first_origin:
            continue  # this record begins where the search's own did
        origins = origins if every_origin else origins[-1:]
        origins = origins[~has_whole_warm_up(dataset.times, origins)]
        if len(origins):
            shares = model.doubt_from_start(dataset, origins)
            is_notable = shares > _MIN_NOTABLE_DOUBT
            doubts += zip(shares[is_notable], dataset.times[origins[is_notable]], strict=True)
    if not doubts:
        return []
    largest, latest = map(max, zip(*doubts, strict=True))
    which = f"the forecasts up to {record.iso(latest)}" if every_origin else "the forecast"
    needed = max(model.history_steps for model, _ in pairs)
    return [
        f"{record.source} is too short for GR4J's stores to fill: between a dry and a wet start, "
        f"{which} would change by up to {largest:.0%}. Give {needed} days up to each origin."
    ]


def _has_column(weather: NewWeather, name: str) -> bool:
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


def _filled_gap_warnings(
    pairs: list[tuple[ForecastModel, Dataset]], record: Record, every_origin: bool
) -> list[str]:
    """Return warnings of gaps that were filled in.

    With `every_origin` they give the number of readings. Otherwise they give the times of those
    that the forecast uses.
    """
    if every_origin:
        counts = [np.count_nonzero(data.filled) for _, data in pairs if data.filled is not None]
        if not any(counts):
            return []
        return [f"{record.source}: {max(counts):,} missing readings were filled in."]

    model, dataset = max(pairs, key=lambda pair: pair[0].history)
    recent = dataset.between(max(0, len(dataset) - model.history), len(dataset))
    if recent.filled is None or np.isnan(recent.known_values).any():
        return []
    messages = []
    for name, steps_since_reading in zip(recent.names, recent.filled.T, strict=False):
        if steps_since_reading.any():
            times = join_names(map(record.iso, recent.times[steps_since_reading > 0]))
            messages.append(
                f"{record.source}: '{name}' is missing at {times}. It is filled in from what was "
                "known by then, and the interval is wider for it."
            )
    return messages


def _out_of_range_warnings(
    pairs: list[tuple[ForecastModel, Dataset]], record: Record, weather: NewWeather | None
) -> list[str]:
    """Return one warning for each variable that is unlike the training data at any lead."""
    differences: dict[tuple[str, str], str] = {}
    for model, dataset in pairs:
        for name, difference in model.departures(dataset).items():
            differences.setdefault((record.source, name), difference)
        for name, difference in model.future_input_departures(dataset).items():
            source = weather.source if weather and _has_column(weather, name) else record.source
            if (source, name) not in differences:
                differences.setdefault((source, f"{name}, as forecast"), difference)
    return [
        f"{source}: '{name}' is unlike the training data: {difference}. Check its unit and its "
        "marks for missing values. The forecast and its interval may be far off."
        for (source, name), difference in differences.items()
    ]
