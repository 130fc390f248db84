"""The work of `inspect --lags`: a record's statistics, and the lags each method would choose."""

from typing import Any

import numpy as np
import pandas as pd

from hydrotune.cli.display import print_line, print_table
from hydrotune.forecasting.evaluation.splits import Split
from hydrotune.forecasting.features.lag_selection import METHODS, select_lags
from hydrotune.objectives.forecast.data import as_dataset, choose_columns
from hydrotune.records.record import Record


def survey_lags(
    record: Record, target: str | None, inputs: list[str] | None, max_lag: int
) -> dict[str, Any]:
    """Return the `statistics` of each column and period, and the `lags` by column and method.

    A lag is a past time step whose value a model takes as an input, and lag 1 is the latest. The
    lags are chosen for a forecast one step ahead, from the training period of the default split.
    """
    record = choose_columns(record, target, ["any:rain"] if inputs is None else inputs)
    dataset = as_dataset(record)
    periods = Split.of(dataset, 0.25, 0.25).periods(len(dataset))
    training = dataset.between(*periods["train"])
    lags = {}
    for index, name in enumerate(dataset.names):
        # The target comes first. Autocorrelation is for it, and cross-correlation for the inputs.
        unsuitable_method = "ccf" if index == 0 else "acf"
        lags[name] = {
            method: select_lags(method, training.column(name), training.target, max_lag, 1)
            for method in METHODS
            if method != unsuitable_method
        }
    statistics = [
        {"name": name, "period": part, **_statistics(dataset.column(name)[start:stop])}
        for name in dataset.names
        for part, (start, stop) in {"all": (0, len(dataset)), **periods}.items()
    ]
    return {"statistics": statistics, "lags": lags}


def show_survey(survey: dict[str, Any]) -> None:
    """Print what `survey_lags` returned, as two tables."""
    statistics, lags = survey["statistics"], survey["lags"]
    print_table(statistics[0], (row.values() for row in statistics))
    target = next(iter(lags))
    print_line(
        f"Lags for forecasting {target} one step on, from the training period (1 is the origin)",
        "bold",
    )
    rows = []
    for method in METHODS:
        cells = [
            _as_ranges(by_method[method]) if method in by_method else None
            for by_method in lags.values()
        ]
        rows.append([method, *cells])
    print_table(["select", *lags], rows)


def _statistics(values: np.ndarray) -> dict[str, float]:
    """Return the moments, the range and the coefficient of variation (`cv`) of the values."""
    series = pd.Series(values).agg(["mean", "std", "skew", "min", "max"])
    variation = series["std"] / series["mean"] if series["mean"] else np.nan
    return {name: float(value) for name, value in series.items()} | {"cv": float(variation)}


def _as_ranges(lags: list[int]) -> str:
    """Write lags such as [1, 2, 3, 7] as "1-3, 7"."""
    if not lags:
        return "none"
    runs = np.split(lags, np.flatnonzero(np.diff(lags) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)
