"""A record as one lead's forecasts see it: with gaps filled, and with what is expected next."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from hydrotune.errors import InputError
from hydrotune.forecasting.dataset import Dataset, FutureInput
from hydrotune.records.record import Record
from hydrotune.records.tables.vocabulary import kind_of
from hydrotune.records.weather_forecasts import WeatherForecasts


def coming_variables(
    issues: WeatherForecasts | None, ahead: Sequence[str], lead: int
) -> list[FutureInput]:
    """Where no column's name says that it is rain, each is taken step by step."""
    names = list(issues.frame.columns) if issues else []
    rain = [name for name in names if kind_of(name) == "rain"] or names
    horizons = {name: min(lead, issues.horizon(name)) for name in names if issues}
    archived = [FutureInput(name, h, name in rain, False) for name, h in horizons.items() if h > 0]
    return [*archived, *(FutureInput(name, lead, True, True) for name in ahead)]


def with_coming(
    dataset: Dataset,
    variables: Sequence[FutureInput],
    issues: WeatherForecasts | None,
    later: pd.DataFrame,
) -> Dataset:
    """`later` has the supplied variables from the dataset's first step on, and may go beyond it."""
    coming = {}
    for variable in variables:
        if variable.name in later and variable.supplied:
            values = np.append(later[variable.name], np.full(variable.horizon, np.nan))
            coming[variable] = sliding_window_view(values[1:], variable.horizon)[: len(dataset)]
        else:
            assert issues
            coming[variable] = issues.latest(
                issues.column(variable.name), len(dataset), variable.horizon
            )
    return replace(dataset, coming=coming)


def within_archive(record: Record, issues: WeatherForecasts) -> tuple[Record, WeatherForecasts]:
    """The part of the record that the archive covers."""
    start, stop = max(0, int(issues.origin.min())), int(issues.valid.max()) + 1
    if min(stop, len(record.frame)) - start < 2:
        raise InputError(f"{issues.source} and {record.source} have no time in common. Check them.")
    if start == 0 and stop >= len(record.frame):
        return record, issues
    notes = (*record.notes, f"cut to the period of {issues.source}")
    return replace(record, frame=record.frame.iloc[start:stop], notes=notes), issues.shifted(start)


def check_covered(dataset: Dataset, issues: WeatherForecasts, lead: int) -> None:
    for variable, values in dataset.coming.items():
        known = ~np.isnan(values[: len(dataset) - lead]).any(axis=1)
        if not variable.supplied and len(known) and known.mean() < 0.5:
            raise InputError(
                f"{issues.source}: only {known.mean():.0%} of the origins have a forecast of "
                f"'{variable.name}' for each of the next {variable.horizon} steps. Give an archive "
                "with the record's time step, a `data.period` that it covers, or shorter leads."
            )
