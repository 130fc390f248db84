"""The tables of a run, and writing them so that a spreadsheet runs nothing."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hydrotune.files import plain, replace_file
from hydrotune.search.progress import Progress
from hydrotune.search.space.declared import is_plain, is_scalar

TIMING = ["started", "duration", "host"]
"""Left out of trials.csv, which is then the same to the byte wherever a search is run."""


def trial_table(searches: Sequence[Progress]) -> pd.DataFrame:
    rows = []
    for progress in searches:
        for trial in progress.trials:
            if outcome := trial.outcome:
                rows.append(
                    {
                        "number": trial.number,
                        "state": "COMPLETE" if outcome.values else "FAIL",
                        "value": outcome.values[0] if outcome.values else float("nan"),
                        **labels(progress),
                        **{f"params_{name}": value for name, value in trial.params.items()},
                        **{f"metrics_{name}": value for name, value in outcome.metrics.items()},
                        "repeat_of": outcome.repeat_of,
                        "error": outcome.error,
                        "started": pd.Timestamp(outcome.started, unit="s", tz="UTC"),
                        "duration": outcome.duration,
                        "host": outcome.host,
                    }
                )
    params = [f"params_{name}" for p in searches for name in p.search.space.parameters]
    metrics = [name for row in rows for name in row if name.startswith("metrics_")]
    keys = [key for progress in searches for key in labels(progress)]
    order = ["number", "state", "value", *keys, *params, *metrics, "repeat_of", "error", *TIMING]
    return pd.DataFrame(
        {name: _column([r.get(name) for r in rows]) for name in dict.fromkeys(order)}
    )


def prediction_table(searches: Sequence[Progress]) -> pd.DataFrame:
    parts = [p.conclusion.predictions.assign(**labels(p)) for p in searches if p.conclusion]
    first = ["time", "lead", "split", "observed", "predicted"]
    if not parts:
        return pd.DataFrame(columns=first)
    table = pd.concat(parts, ignore_index=True)
    return table[list(dict.fromkeys([*first, *table.columns]))]


def score_table(searches: Sequence[Progress]) -> pd.DataFrame:
    return pd.DataFrame(
        {**labels(progress), "forecast": forecast, "split": split, **scores}
        for progress in searches
        if progress.conclusion
        for forecast, splits in progress.conclusion.scores.items()
        for split, scores in splits.items()
    )


def labels(progress: Progress) -> Mapping[str, Any]:
    given = progress.search.labels
    hindcast = given.get("protocol") == "hindcast"
    return {**given, "uses_future_data": hindcast} if "protocol" in given else given


def write_csv(path: Path, table: pd.DataFrame, date_format: str | None = None) -> None:
    replace_file(path, as_csv(table, date_format))


def as_csv(table: pd.DataFrame, date_format: str | None = None) -> str:
    safe = table.rename(columns=_inert)
    for name in safe.select_dtypes(["object", "str"]):
        safe[name] = pd.Series(map(_inert, safe[name]), index=safe.index, dtype=object)
    return safe.to_csv(index=False, date_format=date_format, lineterminator="\n")


def _inert(cell: Any) -> Any:
    cell = cell if is_plain(cell) else plain(cell)
    if isinstance(cell, list | dict):
        return json.dumps(plain(cell), ensure_ascii=False)
    formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if formula else cell


def _column(values: list[Any]) -> pd.Series:
    kinds = {type(value) for value in values}
    if kinds == {int, type(None)}:  # whole numbers stay whole where some trials lack them
        return pd.Series(values, dtype="Int64")
    if not all(map(is_scalar, values)) and kinds != {pd.Timestamp}:
        return pd.Series(np.fromiter(values, dtype=object))
    return pd.Series(values, dtype=object if {int, float} <= kinds else None)
