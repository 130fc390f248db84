"""The tables of a run, and writing them so that a spreadsheet runs nothing."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hydrotune.files import plain, replace_file
from hydrotune.results.values import SearchInfo
from hydrotune.search.space.declared import is_plain, is_scalar
from hydrotune.search.trial import Trial, TrialResult

TIMING = ["started", "duration", "host"]
"""Left out of trials.csv, which is then the same to the byte wherever a search is run."""
DIGITS = 7
_NOTED = ("user_attrs_", "last_step", "feasible", "trial_seed", "outdated")


def trial_table(
    searches: Iterable[tuple[SearchInfo, Sequence[Trial]]],
    outdated: Mapping[str, Sequence[int]] | None = None,
) -> pd.DataFrame:
    """Return a row for each finished trial. `outdated` adds a column that marks those trials."""
    rows, plans = [], []
    for planned, trials in searches:
        plans.append(planned)
        old_numbers = set(outdated.get(planned.name, ())) if outdated else set()
        for trial in trials:
            if result := trial.result:
                is_outdated = trial.number in old_numbers or result.repeat_of in old_numbers
                rows.append(
                    {
                        "number": trial.number,
                        "state": result.state,
                        "value": result.values[0] if result.values else float("nan"),
                        **planned.labels,
                        **planned.caveats,
                        **{f"params_{name}": value for name, value in trial.params.items()},
                        **{f"metrics_{name}": value for name, value in result.metrics.items()},
                        "repeat_of": result.repeat_of,
                        "error": result.error_and_remarks,
                        **_noted(result, planned),
                        **({"outdated": is_outdated} if outdated else {}),
                        "started": pd.Timestamp(result.started, unit="s", tz="UTC"),
                        "duration": result.duration,
                        "host": result.host,
                    }
                )
    params = [f"params_{name}" for planned in plans for name in planned.parameters]
    params += [name for row in rows for name in row if name.startswith("params_")]
    metrics = [name for row in rows for name in row if name.startswith("metrics_")]
    extras = [name for row in rows for name in row if name.startswith(_NOTED)]
    keys = [key for planned in plans for key in [*planned.labels, *planned.caveats]]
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
        {_encodable(name): _column([r.get(name) for r in rows]) for name in dict.fromkeys(order)}
    )


def _noted(result: TrialResult, search: SearchInfo) -> dict[str, Any]:
    """Return the columns that only some trials have."""
    columns = {f"user_attrs_{key}": value for key, value in result.user_attrs.items()}
    if result.curve:
        columns["last_step"] = max(step for step, _ in result.curve)
    if any(key.startswith("constraints") for key in result.system_attrs):
        columns["feasible"] = not result.breaks_constraint
    return columns | dict.fromkeys(search.seed_columns, result.seed)


def write_csv(path: Path, table: pd.DataFrame) -> None:
    replace_file(path, csv_text(table))


def csv_text(
    table: pd.DataFrame, date_format: str | None = None, float_format: str | None = None
) -> str:
    safe = table.rename(columns=inert)
    for name in safe.select_dtypes(["object", "str"]):
        safe[name] = pd.Series(map(inert, safe[name]), index=safe.index, dtype=object)
    return safe.to_csv(
        index=False, date_format=date_format, float_format=float_format, lineterminator="\n"
    )


def csv_line(cells: Iterable[Any]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(map(inert, cells))
    return text.getvalue()


def csv_rows(columns: Mapping[str, Any], date_format: str) -> bytes:
    """Each column is a Series, or one value for all rows. Numbers keep 7 significant digits, and
    a Series of text must need no quoting. pandas takes ten times as long."""
    import pyarrow as pa
    import pyarrow.compute as pc

    def texts(column: Any) -> Any:
        if not isinstance(column, pd.Series):
            return csv_line([column])[:-1]
        if column.dtype.kind == "M":
            column = column.dt.strftime(date_format)
        values = _rounded(column.to_numpy()) if column.dtype.kind == "f" else column
        return pa.array(values, from_pandas=True).cast(pa.string()).fill_null("")

    lines = pc.binary_join_element_wise(*map(texts, columns.values()), ",").to_pylist()
    return "\n".join([*lines, ""]).encode(errors="replace")


def _rounded(values: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        places = DIGITS - 1 - np.floor(np.log10(np.abs(values)))
        # Powers of ten are exact up to the 22nd, so the result is the nearest to a short decimal.
        scale, usual = 10.0 ** np.abs(places), np.abs(places) <= 22
        rounded = np.where(
            places >= 0, np.rint(values * scale) / scale, np.rint(values / scale) * scale
        )
    rounded[~usual] = [float(f"{value:.{DIGITS}g}") for value in values[~usual]]
    return rounded


def inert(cell: Any) -> Any:
    cell = cell if is_plain(cell) else plain(cell)
    if isinstance(cell, list | dict):
        return _encodable(json.dumps(plain(cell), ensure_ascii=False))
    formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if formula else cell


def _encodable(value: Any) -> Any:
    """Escape what UTF-8 cannot hold, such as the odd bytes of a file name, which pandas refuses."""
    if isinstance(value, str) and not value.isascii():
        return value.encode(errors="backslashreplace").decode()
    return value


def _column(values: list[Any]) -> pd.Series:
    values = list(map(_encodable, values))
    kinds = {type(value) for value in values}
    if kinds == {int, type(None)}:  # whole numbers stay whole where some trials lack them
        return pd.Series(values, dtype="Int64")
    if not all(map(is_scalar, values)) and kinds != {pd.Timestamp}:
        return pd.Series(np.fromiter(values, dtype=object))
    return pd.Series(values, dtype=object if {int, float} <= kinds else None)
