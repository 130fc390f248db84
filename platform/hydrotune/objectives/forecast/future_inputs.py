"""Adds future inputs to a dataset: values after a forecast's origin, such as tomorrow's rain.

A future input comes from an archive of weather forecasts (`data.weather`), or it is *supplied*: a
column of the record itself, whose later values are assumed to be known (`data.ahead`).

An *origin* is the last time step whose observations a forecast may use. Its *lead* is the number of
steps from there to the time that is forecast.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from hydrotune.errors import InputError
from hydrotune.forecasting.dataset import Dataset, FutureInput
from hydrotune.records.record import Record
from hydrotune.records.tables.vocabulary import variable_kind
from hydrotune.records.weather_forecasts import WeatherForecasts

_MIN_COVERED_SHARE = 0.5
"""The least share of origins for which the archive must have a complete forecast."""


def list_future_inputs(
    weather: WeatherForecasts | None, ahead: Sequence[str], lead: int
) -> list[FutureInput]:
    """Return a lead's future inputs: the archive's variables, and then the columns in `ahead`.

    Rain and the columns in `ahead` are amounts, which add up over time. If no name in the archive
    says that it is rain, all its variables are treated as amounts.
    """
    if lead == 0:
        return []
    inputs = []
    if weather:
        names = list(weather.frame.columns)
        amounts = [name for name in names if variable_kind(name) == "rain"] or names
        for name in names:
            horizon = min(lead, weather.horizon(name))
            if horizon > 0:
                inputs.append(FutureInput(name, horizon, name in amounts, supplied=False))
    return inputs + [FutureInput(name, lead, True, supplied=True) for name in ahead]


def with_future_inputs(
    dataset: Dataset,
    inputs: Sequence[FutureInput],
    weather: WeatherForecasts | None,
    known_ahead: pd.DataFrame,
) -> Dataset:
    """Return the dataset with each input's values for the steps after every origin.

    Args:
        dataset: The observations.
        inputs: The future inputs to add.
        weather: The forecasts of those inputs that `known_ahead` does not supply.
        known_ahead: A column for each supplied input. Its rows begin at the dataset's first step,
            and may go on after its last.
    """
    values = {}
    for variable in inputs:
        if variable.supplied and variable.name in known_ahead:
            padded = np.append(known_ahead[variable.name], np.full(variable.horizon, np.nan))
            values[variable] = sliding_window_view(padded[1:], variable.horizon)[: len(dataset)]
        else:
            assert weather
            column = weather.column(variable.name)
            values[variable] = weather.latest(column, len(dataset), variable.horizon)
    return replace(dataset, future_inputs=values)


def cut_to_archive(record: Record, weather: WeatherForecasts) -> tuple[Record, WeatherForecasts]:
    """Return the part of the record that the archive covers, and the archive aligned with it."""
    start = max(0, int(weather.origin.min()))
    stop = int(weather.valid.max()) + 1
    if min(stop, len(record.frame)) - start < 2:
        raise InputError(
            f"{weather.source} and {record.source} have no time in common. Check them."
        )
    if start == 0 and stop >= len(record.frame):
        return record, weather
    notes = (*record.notes, f"cut to the period of {weather.source}")
    return replace(record, frame=record.frame.iloc[start:stop], notes=notes), weather.shifted(start)


def check_archive_coverage(dataset: Dataset, weather: WeatherForecasts, lead: int) -> None:
    """Raise an `InputError` if most origins lack a complete forecast of some variable."""
    for variable, values in dataset.future_inputs.items():
        covered = ~np.isnan(values[: len(dataset) - lead]).any(axis=1)
        if not variable.supplied and len(covered) and covered.mean() < _MIN_COVERED_SHARE:
            raise InputError(
                f"{weather.source}: only {covered.mean():.0%} of the origins have a forecast of "
                f"'{variable.name}' for each of the next {variable.horizon} steps. Give an archive "
                "with the record's time step, a `data.period` that it covers, or shorter leads."
            )
