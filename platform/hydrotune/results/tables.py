"""The tables of a run, and writing them so that a spreadsheet runs nothing."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hydrotune.files import plain, replace_file
from hydrotune.results.values import Planned
from hydrotune.search.search import Trial
from hydrotune.search.space.declared import is_plain, is_scalar
from hydrotune.search.tickets import Notes

TIMING = ["started", "duration", "host"]
"""Left out of trials.csv, which is then the same to the byte wherever a search is run."""
_NOTED = ("user_attrs_", "last_step", "feasible", "trial_seed")


def trial_table(searches: Sequence[tuple[Planned, Sequence[Trial]]]) -> pd.DataFrame:
    rows = []
    for planned, trials in searches:
        for trial in trials:
            if outcome := trial.outcome:
                rows.append(
                    {
                        "number": trial.number,
                        "state": outcome.state,
                        "value": outcome.values[0] if outcome.values else float("nan"),
                        **planned.labels,
                        **planned.marks,
                        **{f"params_{name}": value for name, value in trial.params.items()},
                        **{f"metrics_{name}": value for name, value in outcome.metrics.items()},
                        "repeat_of": outcome.repeat_of,
                        "error": outcome.reason,
                        **_noted(outcome.notes, planned),
                        "started": pd.Timestamp(outcome.started, unit="s", tz="UTC"),
                        "duration": outcome.duration,
                        "host": outcome.host,
                    }
                )
    params = [f"params_{name}" for planned, _ in searches for name in planned.parameters]
    params += [name for row in rows for name in row if name.startswith("params_")]
    metrics = [name for row in rows for name in row if name.startswith("metrics_")]
    extras = [name for row in rows for name in row if name.startswith(_NOTED)]
    keys = [key for planned, _ in searches for key in planned.labels | planned.marks]
    order = [
        "number",
        "state",
        "value",
        *keys,
        *params,
        *metrics,
        "repeat_of",
        "error",
        *extras,
        *TIMING,
    ]
    return pd.DataFrame(
        {name: _column([r.get(name) for r in rows]) for name in dict.fromkeys(order)}
    )


def _noted(notes: Notes, planned: Planned) -> dict[str, Any]:
    noted = {f"user_attrs_{key}": value for key, value in notes.user_attrs.items()}
    noted |= {"last_step": max(notes.curve)[0]} if notes.curve else {}
    noted |= (
        {"feasible": not notes.infeasible}
        if any(k.startswith("constraints") for k in notes.system_attrs)
        else {}
    )
    return noted | dict.fromkeys(planned.seed_columns, notes.seed)


def write_csv(path: Path, table: pd.DataFrame, date_format: str | None = None) -> None:
    safe = table.rename(columns=inert)
    for name in safe.select_dtypes(["object", "str"]):
        safe[name] = pd.Series(map(inert, safe[name]), index=safe.index, dtype=object)
    replace_file(path, safe.to_csv(index=False, date_format=date_format, lineterminator="\n"))


def inert(cell: Any) -> Any:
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
