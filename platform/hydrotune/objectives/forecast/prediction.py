"""Forecasts from a stored model and new observations."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from hydrotune.errors import InputError
from hydrotune.objectives.forecast.forecasts import forecast
from hydrotune.objectives.forecast.winners import ByStation, Winners, for_each_station, new_data
from hydrotune.results.folder import Folder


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
) -> pd.DataFrame:
    """Forecast with the winners of a search.

    Args:
        out: The search's output folder.
        data: Raw observations, as a path or a DataFrame, with the columns that it was trained on.
            For a network: a pattern or a list of files, or a long table with a station column.
        weather: Forecasts as in `data.weather`, or a plain table of the coming values.
        plot: A .png, .svg or .pdf file, for the recent record and the forecast's fan.
        every_origin: Forecast from every step that has the history, not from the last alone.
        station, variant: Which search's winner, where there are several. Among variants the
            default is the best on validation.
        select, join, set: As for `run`, to say how `data` is read.

    Returns:
        `time`, `lead`, `origin`, `predicted`, `lower`, `upper`, and any quantiles and chances.
        `attrs` has the "step".
        A network's has `station` too, and in `attrs["left_out"]` why any could not be forecast.
    """
    folder = Folder(Path(out).expanduser())
    source = new_data(folder, data, weather, select, join, set)
    if plot and Path(plot).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot {plot}: give a file that ends in .png, .svg or .pdf.")

    def forecasts(winners: Winners) -> tuple[pd.DataFrame, pd.Series]:
        record, target = winners.record, winners.models[0].variables[0]
        table = forecast(winners.models, record, winners.sky, every_origin)
        return table, record.frame[record.column(target)].dropna().tail(10_000 * bool(plot))

    found = for_each_station(folder, source, station, variant, forecasts)
    if plot:
        from hydrotune.objectives.forecast.fan import draw_fans  # Matplotlib loads slowly

        draw_fans(Path(plot).expanduser(), found.values, found.step)
    tables = {name: table for name, (table, _) in found.values.items()}
    return ByStation(tables, found.step, found.left_out).table()
