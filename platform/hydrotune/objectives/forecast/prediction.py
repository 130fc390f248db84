"""`hydrotune.predict`: forecasts from a folder's stored models and new observations."""

import contextlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from hydrotune.errors import InputError
from hydrotune.objectives.forecast.forecasts import forecast
from hydrotune.objectives.forecast.winners import ByStation, Winners, for_each_station, new_data
from hydrotune.results.folder import Folder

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

    Returns:
        A row for each origin (the last step that a forecast knows) and lead. The columns are
        `time`, `lead`, `origin`, `predicted`, the interval's `lower` and `upper`, and any quantiles
        and probabilities of exceeding a threshold. `attrs["step"]` is the time step. For several
        stations there is also a column `station`, and `attrs["left_out"]` has the reason for each
        station that could not be forecast.

    Raises:
        InputError: If the folder has no forecasting model, or the data do not suit it.
    """
    folder = Folder(Path(out).expanduser())
    source = new_data(folder, data, weather, select, join, set)
    if plot and Path(plot).suffix.lower() not in _PLOT_SUFFIXES:
        raise InputError(f"--plot {plot}: give a file that ends in .png, .svg or .pdf.")
    steps_kept = _MAX_STEPS_KEPT_FOR_PLOT if plot else 0

    def forecast_station(winners: Winners) -> tuple[pd.DataFrame, pd.Series]:
        """Return a station's forecasts, and the recent observations that a plot would show."""
        record = winners.record
        table = forecast(winners.models, record, winners.weather, every_origin)
        target = winners.models[0].variables[0]
        observed = pd.Series(index=record.frame.index[:0], dtype=float, name=target)
        with contextlib.suppress(InputError):  # a simulation's record need not have the target
            observed = record.frame[record.column(target)].dropna()
        return table, observed.tail(steps_kept)

    results = for_each_station(
        folder, source, forecast_station, station=station, variant=variant, trust=trust
    )
    if plot:
        from hydrotune.objectives.forecast.fan import draw_fans  # Matplotlib loads slowly

        draw_fans(Path(plot).expanduser(), results.values, results.step)
    tables = {name: table for name, (table, _) in results.values.items()}
    return ByStation(tables, results.step, results.left_out).table()
