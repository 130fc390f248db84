"""Forecasts from a stored model and new observations."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from hydrotune.errors import InputError, blaming, listing, unknown, warn
from hydrotune.experiment.loading import gather_overrides, load_data
from hydrotune.forecasting.storage import load_model
from hydrotune.problems.forecast.data import read_sources
from hydrotune.problems.forecast.forecasts import forecast
from hydrotune.problems.forecast.verdicts import best_of
from hydrotune.results.folder import Folder
from hydrotune.results.values import SearchResult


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
        every_origin: Forecast from every step that has the history, not from the last alone.
        station, variant: Which search's winner, where there are several. Among variants the
            default is the best on validation.
        select, join, set: As for `run`, to say how `data` is read.

    Returns:
        `time`, `lead`, `origin`, `predicted`, `lower` and `upper`. `attrs` has the "step".
    """
    folder = Folder(Path(out).expanduser())
    winners = _winners(folder, station, variant)
    models = [load_model(folder.path / str(search.model)) for search in winners]
    source = load_data(
        folder.run.facts.get("reading", {})
        | gather_overrides(data, select=select, join=join, assignments=set)
    )
    record = read_sources(source, Path.cwd(), models[0].readings)
    if source.resample and record.frame.iloc[-1].isna().all():  # a month that is not over yet
        record = replace(record, frame=record.frame.iloc[:-1])
    table = forecast(models, record, every_origin)
    table.attrs["step"] = record.step
    return table


def _winners(folder: Folder, station: str | None, variant: str | None) -> list[SearchResult]:
    planned = folder.run.searches
    with blaming(str(folder.path)):
        for key, wanted in {"station": station, "variant": variant}.items():
            present = list(dict.fromkeys(p.labels[key] for p in planned if key in p.labels))
            if wanted and wanted not in present:
                raise InputError(unknown(key, wanted, present))
            if key == "station" and not wanted and len(present) > 1:
                raise InputError(
                    f"it has models for {listing(present)}. Choose one with --station."
                )
            planned = [p for p in planned if not wanted or p.labels[key] == wanted]
    stored = {p.name: folder.stored(p) for p in planned}
    usable = [search for search in stored.values() if search and search.model]
    waiting = [name for name, search in stored.items() if search is None]
    if usable:
        if waiting:
            warn(f"{folder.path}: left out, as they have not ended: {listing(waiting)}.")
        leads = dict.fromkeys(search.labels["lead"] for search in usable)
        return [best_of([s for s in usable if s.labels["lead"] == lead]) for lead in leads]
    why = "it has no forecasting model: it tuned a function, or no trial succeeded."
    if waiting:
        why = "no search has ended yet. Wait for one, or repeat the search's command."
    elif any(p.marks.get("uses_future_data") for p in planned):
        why = (
            "this is a hindcast: its inputs were filtered with future data, which a real forecast "
            "does not have. Run the search with `protocol: forecast`."
        )
    raise InputError(f"{folder.path}: {why}")
