"""Forecasts from a stored model and new observations."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from hydrotune.experiment.loading import gather_overrides, load_data
from hydrotune.problems.forecast.forecasts import forecast
from hydrotune.problems.forecast.winners import Winners, for_each_station
from hydrotune.results.folder import Folder


def predict(
    out: str | Path,
    data: Any,
    *,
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
        every_origin: Forecast from every step that has the history, not from the last alone.
        station, variant: Which search's winner, where there are several. Among variants the
            default is the best on validation.
        select, join, set: As for `run`, to say how `data` is read.

    Returns:
        `time`, `lead`, `origin`, `predicted`, `lower` and `upper`. `attrs` has the "step".
        A network's has `station` too, and in `attrs["left_out"]` why any could not be forecast.
    """
    folder = Folder(Path(out).expanduser())
    source = load_data(
        folder.run.facts.get("reading", {})
        | gather_overrides(data, select=select, join=join, assignments=set)
    )

    def forecasts(winners: Winners) -> pd.DataFrame:
        return forecast(winners.models, winners.record, every_origin)

    return for_each_station(folder, source, station, variant, forecasts)
