"""Forecasts from a stored model and new observations."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from hydrotune.analysis.verdicts import best_of
from hydrotune.errors import InputError, blaming, listing, unknown, warn
from hydrotune.experiment.data import as_dataset, read_sources
from hydrotune.experiment.folder import SUMMARY_FILE, read_stored
from hydrotune.experiment.loading import gather_overrides, load_data
from hydrotune.forecasting.model import ForecastModel
from hydrotune.forecasting.storage import load_model
from hydrotune.records.record import Record, step_name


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
    folder = Path(out).expanduser()
    summary = read_stored(folder / SUMMARY_FILE)
    with blaming(str(folder)):
        entries = _winners(summary["searches"], station, variant)
    models = [load_model(folder / entry["model"]) for entry in entries]
    source = load_data(
        summary["reading"] | gather_overrides(data, select=select, join=join, assignments=set)
    )
    record = read_sources(source, Path.cwd(), models[0].readings)
    if source.resample and record.frame.iloc[-1].isna().all():  # a month that is not over yet
        record = replace(record, frame=record.frame.iloc[:-1])
    table = forecast(models, record, every_origin)
    table.attrs["step"] = record.step
    return table


def forecast(models: list[ForecastModel], record: Record, every_origin: bool) -> pd.DataFrame:
    tables, doubts = [], []
    for model in models:
        own = record.only([record.column(name) for name in model.variables])
        dataset = replace(as_dataset(own), names=model.variables)
        with blaming(record.source):
            _check(model, record, every_origin)
            tables.append(model.forecast(dataset, every_origin))
        doubts += own.doubts + [
            f"{record.source}: '{name}' is unlike the training data: {how}. Check its unit and its "
            "marks for missing values. The forecast and its interval may be far off."
            for name, how in model.departures(dataset).items()
        ]
    for doubt in dict.fromkeys(doubts):
        warn(doubt)
    return pd.concat(tables, ignore_index=True)


def _check(model: ForecastModel, record: Record, every_origin: bool) -> None:
    if record.step != model.step:
        raise InputError(
            f"it has steps of one {record.step_name}, and the model takes steps of one "
            f"{step_name(model.step)}. Give a record with that step."
        )
    if record.empty_rows_at_end and not every_origin:
        raise InputError(
            f"it ends in a gap: its rows after {record.iso(record.frame.index[-1])} have no "
            "values. Fill them in, or delete them to forecast from there."
        )


def _winners(entries: list[dict[str, Any]], station: str | None, variant: str | None) -> list[Any]:
    for key, wanted in {"station": station, "variant": variant}.items():
        present = list(dict.fromkeys(entry[key] for entry in entries if key in entry))
        if wanted and wanted not in present:
            raise InputError(unknown(key, wanted, present))
        if key == "station" and not wanted and len(present) > 1:
            raise InputError(f"it has models for {listing(present)}. Choose one with --station.")
        entries = [entry for entry in entries if not wanted or entry[key] == wanted]
    usable = [entry for entry in entries if entry.get("model")]
    if usable:
        leads = dict.fromkeys(entry["lead"] for entry in usable)
        return [best_of([entry for entry in usable if entry["lead"] == lead]) for lead in leads]
    if any(entry.get("uses_future_data") for entry in entries):
        raise InputError(
            "this is a hindcast: its inputs were filtered with future data, which a real forecast "
            "does not have. Run the search with `protocol: forecast`."
        )
    raise InputError("it has no forecasting model: it tuned a function, or no trial succeeded.")
