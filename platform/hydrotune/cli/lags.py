"""`inspect --lags`: a record's statistics, and the lags that each method would choose."""

from typing import Any

import numpy as np
import pandas as pd

from hydrotune.cli.display import say, table
from hydrotune.forecasting.evaluation.splits import Split
from hydrotune.forecasting.features.lag_selection import METHODS, select_lags
from hydrotune.objectives.forecast.data import as_dataset, choose_columns
from hydrotune.records.record import Record


def survey(
    record: Record, target: str | None, inputs: list[str] | None, most: int
) -> dict[str, Any]:
    """Lags are chosen for lead 1, from the training period of the default split."""
    record = choose_columns(record, target, ["any:rain"] if inputs is None else inputs)
    dataset = as_dataset(record)
    periods = Split.of(dataset, 0.25, 0.25).periods(len(dataset))
    training = dataset.between(*periods["train"])
    lags = {
        name: {
            method: select_lags(method, training.column(name), training.target, most, 1)
            for method in METHODS
            if method != ("acf" if index else "ccf")
        }
        for index, name in enumerate(dataset.names)
    }
    statistics = [
        {"name": name, "period": part, **_statistics(dataset.column(name)[start:stop])}
        for name in dataset.names
        for part, (start, stop) in {"all": (0, len(dataset)), **periods}.items()
    ]
    return {"statistics": statistics, "lags": lags}


def show_survey(found: dict[str, Any]) -> None:
    table(found["statistics"][0], (row.values() for row in found["statistics"]))
    target = next(iter(found["lags"]))
    say(
        f"Lags for forecasting {target} one step on, from the training period (1 is the origin)",
        "bold",
    )
    rows = [
        [
            method,
            *(_ranges(own[method]) if method in own else None for own in found["lags"].values()),
        ]
        for method in METHODS
    ]
    table(["select", *found["lags"]], rows)


def _statistics(values: np.ndarray) -> dict[str, float]:
    series = pd.Series(values).agg(["mean", "std", "skew", "min", "max"])
    variation = series["std"] / series["mean"] if series["mean"] else np.nan
    return {name: float(value) for name, value in series.items()} | {"cv": float(variation)}


def _ranges(lags: list[int]) -> str:
    runs = np.split(lags, np.flatnonzero(np.diff(lags) > 1) + 1) if lags else []
    return (
        ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs) or "none"
    )
