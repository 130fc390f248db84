"""Forecasts from models and a record. A served model needs this, and nothing of searching."""

from dataclasses import replace

import pandas as pd

from hydrotune.errors import InputError, blaming, warn
from hydrotune.forecasting.model import ForecastModel
from hydrotune.problems.forecast.data import as_dataset
from hydrotune.records.record import Record, step_name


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
