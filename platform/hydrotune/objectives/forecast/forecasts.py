"""Makes forecasts from stored models and a new record, and flags what is wrong with their inputs.

`predict` and the models that MLflow serves both use this module. It imports none of the search
code, because a served model runs without Ray and Optuna.

An *origin* is the last time step whose observations a forecast may use. Its *lead* is the number of
steps from there to the time that is forecast. A *fallback* is a model that does without one input.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from hydrotune.errors import InputError, option, unknown_name, warn
from hydrotune.forecasting import flags
from hydrotune.forecasting.checks.readings import RANGE
from hydrotune.forecasting.fallbacks import WEATHER, lacks_input, without_input
from hydrotune.forecasting.model import ForecastModel
from hydrotune.forecasting.skipped_origins import describe_skipped
from hydrotune.objectives.forecast.input_warnings import (
    describe_suspects,
    input_warnings,
    out_of_range_warnings,
)
from hydrotune.objectives.forecast.model_inputs import ModelInputs, read_inputs
from hydrotune.objectives.forecast.staleness import MaxAge
from hydrotune.objectives.forecast.weather_source import WeatherSource
from hydrotune.records.record import Record

_SUSPECT_ACTIONS = ("warn", "mask", "refuse")


@dataclass(frozen=True)
class ForecastOptions:
    """The options that `predict` and a served model share. `predict` explains each of them."""

    every_origin: bool = False
    suspect: str = "warn"
    max_age: MaxAge | None = None

    @classmethod
    def of(cls, every_origin: Any, suspect: Any, max_age: Any) -> Self:
        """Check the values that a user gave."""
        if suspect not in _SUSPECT_ACTIONS:
            problem = unknown_name("action", suspect, _SUSPECT_ACTIONS)
            raise InputError(f"{option('suspect')}: {problem}")
        return cls(
            bool(every_origin), suspect, None if max_age in (None, "") else MaxAge.of(max_age)
        )


@dataclass(frozen=True)
class _LeadForecasts:
    """The forecasts of one lead.

    Attributes:
        table: A row for each of the `origins`.
        origins: The steps from which a forecast was made, in increasing order.
        fallback_times: The origins' times at which a fallback forecast, by the input that it lacks.
    """

    table: pd.DataFrame
    origins: np.ndarray
    fallback_times: dict[str, pd.DatetimeIndex]


def forecast(
    models: list[ForecastModel],
    record: Record,
    weather_source: WeatherSource | None,
    options: ForecastOptions,
) -> pd.DataFrame:
    """Return the models' forecasts with their flags, and warn of all that is flagged.

    The forecasts are from the record's last step, or from every possible origin.
    """
    every_origin = options.every_origin
    all_inputs, messages = read_inputs(models, record, weather_source, every_origin)
    all_inputs, about_suspects = _handle_suspects(all_inputs, record, options)
    messages += about_suspects + input_warnings(all_inputs, record, every_origin)
    for text in dict.fromkeys(messages):
        warn(text)

    leads = [_forecast_lead(inputs, record, every_origin) for inputs in all_inputs]
    table = pd.concat([lead.table for lead in leads], ignore_index=True)
    for text in _gap_warnings(leads, record):
        warn(text)
    if every_origin:
        datasets = [inputs.dataset for inputs in all_inputs]
        if skipped := describe_skipped(models, datasets, [lead.origins for lead in leads], record):
            warn(skipped)
    if options.max_age:
        options.max_age.flag_if_exceeded(table, record, models[0].known_variables[0])
    return table


def _handle_suspects(
    all_inputs: list[ModelInputs], record: Record, options: ForecastOptions
) -> tuple[list[ModelInputs], list[str]]:
    """Warn of the suspect readings, mask them or refuse them. Return the inputs, and warnings."""
    name = option("suspect")
    if options.suspect != "warn" and not all(inputs.model.checks for inputs in all_inputs):
        raise InputError(
            f"{name} needs a model that can check readings, and this one is from an earlier "
            "release. Repeat its search's command, which runs no trial again, or use `refit`."
        )
    found = describe_suspects(
        all_inputs, record, options.every_origin, skip_wrong_units=options.suspect == "warn"
    )
    if options.suspect == "mask":
        masked = [inputs.masked() for inputs in all_inputs]
        return masked, [f"{text} That is treated as a gap." for text in found]
    if options.suspect == "warn":
        advice = f"The forecast uses it as it is. To treat it as a gap, set {name} to mask."
        return all_inputs, [f"{text} {advice}" for text in found]
    if found:
        raise InputError(f"{found[0]} Check the gauge, or set {name} to mask or to warn.")
    if unusual := out_of_range_warnings(all_inputs, record):
        raise InputError(f"{unusual[0]} To forecast all the same, set {name} to warn.")
    return all_inputs, []


def _forecast_lead(inputs: ModelInputs, record: Record, every_origin: bool) -> _LeadForecasts:
    """Forecast with one model, and with its fallbacks from the origins that it cannot serve."""
    model, dataset = inputs.model, inputs.dataset
    wanted = np.arange(0 if every_origin else len(dataset) - 1, len(dataset))
    served = np.intersect1d(wanted, model.origins(dataset))
    tables = [model.forecast(dataset, served)] if len(served) else []

    fallback_times = {}
    for name, fallback in model.fallbacks.items():
        unserved = np.setdiff1d(wanted, served)
        origins = unserved[lacks_input(dataset, name, unserved, model.history)]
        if not len(origins):
            continue
        reduced = fallback.filled(without_input(inputs.readings, name))
        origins = np.intersect1d(origins, fallback.origins(reduced))
        if len(origins):
            tables.append(fallback.forecast(reduced, origins))
            served = np.union1d(served, origins)
            fallback_times[name] = dataset.times[origins]
    if not tables:
        raise InputError(f"{record.source}: {model.why_no_forecast(dataset)}")

    table = pd.concat(tables).sort_values("origin", ignore_index=True)
    table["flags"] = flags.as_column(_flags(inputs, served, fallback_times), len(table))
    return _LeadForecasts(table, served, fallback_times)


def _flags(
    inputs: ModelInputs, origins: np.ndarray, fallback_times: dict[str, pd.DatetimeIndex]
) -> flags.Flags:
    """Return all the flags of one model's forecasts from `origins`."""
    model, dataset = inputs.model, inputs.dataset
    found = flags.flags_of(model, dataset, origins, inputs.suspects)
    for name, times in fallback_times.items():
        flags.add(found, flags.MISSING, name, dataset.times[origins].isin(times))
    flags.add(found, flags.STALE, WEATHER, inputs.has_stale_weather(origins))
    # These checks look at the record's latest months, so they say nothing of earlier origins.
    for name in [*model.departures(dataset), *model.future_input_departures(dataset)]:
        flags.add(found, RANGE, name, origins == len(dataset) - 1)
    return found


def _gap_warnings(leads: list[_LeadForecasts], record: Record) -> list[str]:
    """Return warnings of the forecasts that a fallback made, or that follow a long gap."""
    messages = {}
    for lead in leads:
        for name, times in lead.fallback_times.items():
            which = f"The forecast from {record.iso(times[0])} comes"
            if len(times) > 1:
                first, last = map(record.iso, times[[0, -1]])
                which = f"{len(times):,} forecasts from between {first} and {last} come"
            what = "the weather forecasts do not cover the lead"
            if name != WEATHER:
                what = f"'{name}' has a gap that is too long to fill"
            messages[flags.flag_text(flags.MISSING, name)] = (
                f"{record.source}: {what}. {which} from a model that does without it."
            )
    for lead in leads:
        for flag in lead.table["flags"].iloc[-1].split():
            kind, _, name = flag.partition(":")
            if kind == flags.MISSING:
                messages.setdefault(
                    flag,
                    f"{record.source}: '{name}' had a gap that is too long to fill, and the model "
                    "still remembers that time. The interval allows for a dry and for a wet gap.",
                )
    return list(messages.values())
