"""Forecasts from models and a record. A served model needs this, and nothing of searching."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hydrotune.errors import InputError, join_names, prefixing_errors, warn
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.model import ForecastModel
from hydrotune.forecasting.skipped_origins import describe_skipped
from hydrotune.forecasting.timing_checks import rain_warnings, weather_warnings
from hydrotune.objectives.forecast.data import as_dataset
from hydrotune.objectives.forecast.future_inputs import with_coming
from hydrotune.objectives.forecast.served import is_served
from hydrotune.records.input_file import InputFile
from hydrotune.records.options import IssueOptions, ReadOptions
from hydrotune.records.reader import read_again
from hydrotune.records.reading import Reading
from hydrotune.records.record import Record, step_name
from hydrotune.records.tables.table import folded
from hydrotune.records.weather_forecasts import WeatherForecasts, read_weather_forecasts
from hydrotune.records.weather_options import WeatherOptions, naming_weather_keys, with_weather_keys
from hydrotune.records.weather_times import on_record_clock


@dataclass(frozen=True)
class WeatherSource:
    """New weather: archived forecasts, or a plain record of the coming values."""

    file: InputFile
    options: IssueOptions

    def has_issues(self, record: Record) -> bool:
        return isinstance(self.read(record, None), WeatherForecasts)

    def read(self, record: Record, earlier: Reading | None) -> WeatherForecasts | Record:
        """Read the file. `earlier` is how the weather of the search was read."""
        given = self.options.model_dump(
            include=set(WeatherOptions.model_fields), exclude_unset=True
        )
        if earlier and is_served(self.file):
            earlier = earlier.for_served_table()
        if earlier and earlier.options:
            with contextlib.suppress(InputError):  # this file may have another form
                options = WeatherOptions(**earlier.options | given)
                if found := read_weather_forecasts(self.file, options, record, earlier):
                    return found
        # The zone and the stamps of the search's weather hold for a file of any form.
        inherited = earlier.options if earlier else {}
        lasting = {key: inherited[key] for key in ("timezone", "stamped") if key in inherited}
        if found := read_weather_forecasts(
            self.file, WeatherOptions(**lasting | given), record, earlier
        ):
            return found
        plain = ReadOptions(**{k: v for k, v in given.items() if k in ReadOptions.model_fields})
        with naming_weather_keys():
            return on_record_clock(self._read_plain(plain, record, earlier), record)

    def _read_plain(self, options: ReadOptions, record: Record, earlier: Reading | None) -> Record:
        # A few rows may not show the order of day and month, which is then the record's.
        usual = earlier or Reading(date_order=Reading.of_file(record.readings, 0).date_order)
        kept = {k: v for k, v in usual.options.items() if k in ReadOptions.model_fields}
        usual = usual.model_copy(update={"options": kept})
        try:
            return read_again(self.file, options, usual)
        except InputError as error:
            # A single row does not show its time step either.
            with_step = options.model_copy(update={"step": record.step_name})
            single = read_again(self.file, with_step, usual)
            if len(single.frame) > 1:
                raise error from None
            return single


def forecast(
    models: list[ForecastModel], record: Record, sky: WeatherSource | None, every_origin: bool
) -> pd.DataFrame:
    """Forecast from the record's last step or from all, and warn of origins that are left out."""
    made = datasets(models, record, sky, every_origin)
    with prefixing_errors(record.source):
        tables = [
            model.forecast(dataset, every_origin)
            for model, dataset in zip(models, made, strict=True)
        ]
    if every_origin and (skipped := describe_skipped(models, made, record)):
        warn(skipped)
    return pd.concat(tables, ignore_index=True)


def datasets(
    models: list[ForecastModel], record: Record, sky: WeatherSource | None, every_origin: bool
) -> list[Dataset]:
    """As each model is to see the record. It ends at the last origin."""
    if record.step != models[0].step:
        raise InputError(
            f"{record.source}: it has steps of one {record.step_name}, and the model takes steps "
            f"of one {step_name(models[0].step)}. Give a record with that step."
        )
    coming = [variable for model in models for variable in model.coming]
    if needed := [variable.name for variable in coming if not (variable.supplied or sky)]:
        raise InputError(
            f"the model needs forecasts of {join_names(dict.fromkeys(needed))}. Give --weather."
        )
    if sky and not coming:
        raise InputError(
            "the model was searched without weather, and cannot use it. Drop --weather."
        )
    weather = sky.read(record, models[0].weather_reading) if sky else None
    doubts = [with_weather_keys(doubt) for doubt in weather.doubts] if weather else []
    made = [_dataset(model, record, weather, every_origin, doubts.append) for model in models]
    if not every_origin:
        doubts += _on_filling(
            record, max(zip(models, made, strict=True), key=lambda pair: pair[0].history)
        )
    elif filled := max(0 if d.filled is None else np.count_nonzero(d.filled) for d in made):
        doubts.append(f"{record.source}: {filled:,} missing readings were filled in.")
    doubts += _on_departures(models, made, record, weather)
    used = dict.fromkeys(record.column(name) for model in models for name in model.variables)
    doubts += rain_warnings(record.only(list(used)))
    if isinstance(weather, WeatherForecasts):
        doubts += weather_warnings(record, weather)
    for doubt in dict.fromkeys(doubts):
        warn(doubt)
    return made


def _on_departures(
    models: list[ForecastModel],
    made: list[Dataset],
    record: Record,
    weather: WeatherForecasts | Record | None,
) -> list[str]:
    """Return one warning for each variable that is unlike the training data at any lead."""
    found: dict[tuple[str, str], str] = {}
    for model, dataset in zip(models, made, strict=True):
        for name, how in model.departures(dataset).items():
            found.setdefault((record.source, name), how)
        for name, how in model.coming_departures(dataset).items():
            source = weather.source if weather and _has(weather, name) else record.source
            if (source, name) not in found:
                found.setdefault((source, f"{name}, as forecast"), how)
    return [
        f"{source}: '{name}' is unlike the training data: {how}. Check its unit and its marks for "
        "missing values. The forecast and its interval may be far off."
        for (source, name), how in found.items()
    ]


def _dataset(
    model: ForecastModel,
    record: Record,
    weather: WeatherForecasts | Record | None,
    every_origin: bool,
    doubt: Callable[[str], None],
) -> Dataset:
    own = record.only([record.column(name) for name in model.variables])
    for text in own.doubts:
        doubt(text)
    supplied = [variable.name for variable in model.coming if variable.supplied]
    in_weather = [name for name in supplied if weather and _has(weather, name)]
    if isinstance(weather, WeatherForecasts) and len(supplied) < len(model.coming):
        in_weather = []  # the archive has forecasts of its own variables
    frame = own.frame
    if set(supplied) - set(in_weather):  # the rows after the last observation hold what is coming
        observed = frame.drop(columns=map(record.column, supplied), errors="ignore").dropna(
            how="all"
        )
        frame = frame.loc[: observed.index.max()] if len(observed) else frame
    elif record.last_row and not every_origin:
        frame = _to_last_row(model, own)
    dataset = replace(as_dataset(replace(own, frame=frame)), names=model.variables)

    times = pd.date_range(frame.index[0], periods=len(frame) + model.lead, freq=record.step)
    later = pd.DataFrame(index=times)
    for name in supplied:
        if name not in in_weather or not isinstance(weather, WeatherForecasts):
            later[name] = record.frame[record.column(name)].reindex(times)
    issues = weather if isinstance(weather, WeatherForecasts) else None
    if isinstance(weather, Record):
        _check_plain(weather, record, every_origin and len(supplied) < len(model.coming))
        for name in in_weather:
            column = weather.column(name)
            given = weather.only([column]).frame[column].reindex(times)
            later[name] = given.where(times > frame.index[-1], later[name].fillna(given))
        issues = _as_issued(weather, times, len(frame) - 1)
    elif issues and not every_origin and len(frame) - 1 not in issues.origin:
        doubt(
            f"{issues.source} has no issue of {own.iso(frame.index[-1])}: an earlier one is used."
        )
    dataset = with_coming(dataset, model.coming, issues, later)
    earlier = (values[-model.earlier_issues - 1 : -1, 0] for values in dataset.coming.values())
    if issues and not every_origin and any(np.isnan(values).any() for values in earlier):
        doubt(
            f"{issues.source} lacks forecasts for the {model.earlier_issues} steps up to the "
            "origin, so other values stand in. For full skill, keep earlier issues in the file."
        )
    return model.filler.fill(dataset) if model.filler else dataset


def _has(weather: WeatherForecasts | Record, name: str) -> bool:
    return folded(name) in map(folded, weather.frame.columns)


def _to_last_row(model: ForecastModel, record: Record) -> pd.DataFrame:
    frame, longest = record.frame, model.filler.longest if model.filler else 0
    ends = pd.date_range(frame.index[-1], periods=longest + 2, freq=record.step)
    if not longest or ends[-1] <= record.last_row:
        raise InputError(
            f"{record.source}: it ends in a gap: its rows after {record.iso(frame.index[-1])} have "
            "no values. Fill them in, or delete them to forecast from there."
        )
    return frame.reindex(frame.index.union(ends[ends <= record.last_row]))


def _check_plain(weather: Record, record: Record, needs_issues: bool) -> None:
    if weather.step != record.step:
        raise InputError(
            f"{weather.source} has steps of one {weather.step_name}, and the record of one "
            f"{record.step_name}. Give the same."
        )
    if needs_issues:
        raise InputError(f"{weather.source}: forecasts from every origin need a column `issued`.")


def _as_issued(weather: Record, times: pd.DatetimeIndex, origin: int) -> WeatherForecasts:
    """A forecast that does not say when it was issued is taken to be the latest."""
    frame = weather.frame.reindex(times).reset_index(drop=True)
    return WeatherForecasts(
        weather.source, np.full(len(times), origin), np.arange(len(times)), frame, [], Reading()
    )


def _on_filling(record: Record, longest: tuple[ForecastModel, Dataset]) -> list[str]:
    model, dataset = longest
    recent = dataset.between(max(0, len(dataset) - model.history), len(dataset))
    return [
        f"{record.source}: '{name}' is missing at "
        f"{join_names(map(record.iso, recent.times[ages > 0]))}. "
        "It is filled in from what was known "
        "by then, and the interval is wider for it."
        for name, ages in zip(
            recent.names, () if recent.filled is None else recent.filled.T, strict=False
        )
        if ages.any() and not np.isnan(recent.values).any()
    ]
