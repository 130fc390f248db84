"""`hydrotune.predict`: forecasts from a folder's stored models and new observations."""

import contextlib
import functools
import hashlib
from collections.abc import Iterable, Mapping
from datetime import timedelta
from pathlib import Path
from typing import Any

import pandas as pd

from hydrotune.errors import InputError, collected_warnings, collecting_warnings
from hydrotune.forecasting.model import ForecastModel
from hydrotune.forecasting.uncertainty import BELOW_PREFIX
from hydrotune.objectives.forecast.any_lead_columns import (
    ANY_ABOVE_PREFIX,
    with_any_lead_columns,
    with_origins,
)
from hydrotune.objectives.forecast.forecasts import ForecastOptions, forecast
from hydrotune.objectives.forecast.staleness import flag_late_stations
from hydrotune.objectives.forecast.station_forecast import StationForecast
from hydrotune.objectives.forecast.winners import ByStation, Winners, for_each_station, new_data
from hydrotune.records.record import UNKNOWN_UNIT, step_name
from hydrotune.records.tables.vocabulary import split_unit
from hydrotune.results.folder import Folder
from hydrotune.results.values import SearchResult

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")
_MAX_STEPS_KEPT_FOR_PLOT = 10_000


def predict(
    out: str | Path,
    data: Any,
    *,
    weather: Any = None,
    plot: str | Path | None = None,
    every_origin: bool = False,
    station: str | None = None,
    variant: str | None = None,
    select: Any = None,
    join: Any = None,
    set: Mapping[str, Any] | Iterable[str] | None = None,
    trust: bool = False,
    suspect: str = "warn",
    max_age: str | float | timedelta | None = None,
) -> pd.DataFrame:
    """Forecast with the winners of a search, from the last step of new observations.

    Args:
        out: The output folder of a search or of a refit.
        data: Raw observations, as a path or a DataFrame, with the columns that the models were
            trained on. For several stations, give a pattern or a list of files, or one table with
            a column of station names.
        weather: The weather after the last observation, as a path or a DataFrame. It holds
            forecasts with their times of issue, as in `data.weather`, or is a plain table of
            future values. Only a model that was searched with `data.weather` or `data.ahead`
            takes it.
        plot: A .png, .svg or .pdf file in which to draw the recent record and the forecast.
        every_origin: Whether to forecast from every step that has enough history before it, and
            not only from the last.
        station: The only station to forecast. By default, all in `data` that have a model.
        variant: The variant whose winners to use. By default, the best on the validation period.
        select: Which rows of `data` to read, by a column's value, as for `run`.
        join: Further files whose columns are added to those of `data`, as for `run`.
        set: Keys that say how `data` is read, as a mapping or as texts like "data.decimal=,".
            By default, it is read as the search's record was.
        trust: Whether to run the code that a model with your own regressor holds. Give it only
            for a folder from someone you trust.
        suspect: What to do with a reading that looks like a fault of the gauge. "warn" uses it,
            "mask" treats it as a gap, and "refuse" raises an error.
        max_age: How long ago the record may end before its forecast is flagged as stale: a text
            such as "36h" or "2d", a number of time steps, or a `timedelta`.

    Returns:
        A row for each origin (the last step that a forecast knows) and lead. The columns are
        `time`, `lead`, `origin`, `predicted`, the interval's `lower` and `upper`, any quantiles
        and chances of passing a threshold, and last `flags`, which is empty for a clean forecast.
        `attrs` has the time `step`, the `units`, the `warnings` and the identity of the `model`.
        For several stations there is also a column `station`, and `attrs["left_out"]` has the
        reason for each station that could not be forecast.

    Raises:
        InputError: If the folder has no forecasting model, or the data do not suit it.
    """
    folder = Folder(Path(out).expanduser())
    source = new_data(folder, data, weather, select, join, set)
    options = ForecastOptions.of(every_origin, suspect, max_age)
    if plot and Path(plot).suffix.lower() not in _PLOT_SUFFIXES:
        raise InputError(f"--plot {plot}: give a file that ends in .png, .svg or .pdf.")

    action = functools.partial(_forecast_station, folder, options, keeps_observed=bool(plot))
    with collecting_warnings():
        results = for_each_station(
            folder, source, action, station=station, variant=variant, trust=trust
        )
        flag_late_stations(results.values)
        warnings = collected_warnings()
    if plot:
        from hydrotune.objectives.forecast.fan import draw_fans  # Matplotlib loads slowly

        draw_fans(Path(plot).expanduser(), results.values)

    tables = {name: each.table for name, each in results.values.items()}
    table = _in_column_order(ByStation(tables, results.step, results.left_out).table())
    searches = [entry for each in results.values.values() for entry in each.searches]
    table.attrs |= {
        "units": _units(table, searches),
        "warnings": warnings,
        "model": {"name": folder.run.name, "folder": str(folder.path), "searches": searches},
    }
    return table


def _forecast_station(
    folder: Folder, options: ForecastOptions, winners: Winners, *, keeps_observed: bool
) -> StationForecast:
    record, first = winners.record, winners.models[0]
    table = forecast(winners.models, record, winners.weather, options)
    if first.wanted.threshold_columns:
        past = {}
        for search, model in zip(winners.searches, winners.models, strict=True):
            if (predictions := folder.table(search, "predictions")) is not None:
                past[model.lead] = with_origins(predictions, model.lead, model.step)
        table = with_any_lead_columns(table, past)

    observed = pd.Series(index=record.frame.index[:0], dtype=float, name=first.variables[0])
    if keeps_observed:
        with contextlib.suppress(InputError):  # a simulation's record need not have the target
            observed = record.frame[record.column(first.variables[0])].dropna()
    each_lead = zip(winners.searches, winners.models, strict=True)
    return StationForecast(
        table=table,
        step=record.step,
        variable=first.known_variables[0],
        observed=observed.tail(_MAX_STEPS_KEPT_FOR_PLOT),
        thresholds=first.wanted.threshold_columns | first.wanted.below_columns,
        searches=[_identity(folder, search, model) for search, model in each_lead],
    )


def _identity(folder: Folder, search: SearchResult, model: ForecastModel) -> dict[str, Any]:
    """Return what tells a program which model made one lead's forecasts, and what they mean."""
    target = model.variables[0]
    units = search.test_results.details.get("units", {}) if search.test_results else {}
    unit = units.get(target, UNKNOWN_UNIT)
    return {
        **search.info.labels,
        "file": search.model,
        "sha256": hashlib.sha256((folder.path / str(search.model)).read_bytes()).hexdigest(),
        "hydrotune": search.info.final_settings.get("by", folder.run.versions.get("hydrotune")),
        "target": target,
        "unit": (split_unit(target)[1] or None) if unit == UNKNOWN_UNIT else unit,
        "step": step_name(model.step),
        "interval": search.info.final_settings.get("interval", model.wanted.coverage),
        "thresholds": model.wanted.threshold_columns | model.wanted.below_columns,
    }


def _units(table: pd.DataFrame, searches: list[dict[str, Any]]) -> dict[str, str | None]:
    """Return the unit of each numeric column. It is None if unknown, or if the stations differ."""

    def shared(key: str) -> str | None:
        values = {search[key] for search in searches}
        return values.pop() if len(values) == 1 else None

    units = {"lead": shared("step")}
    for name in map(str, table.select_dtypes(float)):
        units[name] = "probability" if name.startswith("p_") else shared("unit")
    return units


def _in_column_order(table: pd.DataFrame) -> pd.DataFrame:
    """Move the newer columns to the end, so that a program finds the older ones in their places."""
    last = [
        name
        for prefix in (ANY_ABOVE_PREFIX, BELOW_PREFIX, "flags")
        for name in map(str, table)
        if name.startswith(prefix)
    ]
    return table[[*table.columns.drop(last), *last]]
