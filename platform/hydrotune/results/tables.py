"""Builds the table of trials, and writes CSV whose cells no spreadsheet takes for formulas."""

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

TIMING_COLUMNS = ["started", "duration", "host"]
"""The columns that trials.csv leaves out, so that it is the same wherever a search is run."""
SIGNIFICANT_DIGITS = 7
"""The significant digits of the numbers in a CSV file of forecasts."""
_OPTIONAL_COLUMN_PREFIXES = (
    "user_attrs_",
    "last_step",
    "feasible",
    "trial_seed",
    "outdated",
    "standard_error",
)
_MAX_EXACT_POWER_OF_TEN = 22


def trial_table(
    searches: Iterable[tuple[SearchInfo, Sequence[Trial]]],
    outdated: Mapping[str, Sequence[int]] | None = None,
) -> pd.DataFrame:
    """Return a table with a row for each finished trial.

    Args:
        searches: Each search, with its trials.
        outdated: The numbers of the trials that were scored before the objective changed, by their
            search's name. If there are any, a column marks them.
    """
    rows = []
    infos = []
    for info, trials in searches:
        infos.append(info)
        outdated_numbers = set(outdated.get(info.name, ())) if outdated else set()
        for trial in trials:
            if not (result := trial.result):
                continue
            row = _trial_row(trial, result, info)
            if outdated:
                row["outdated"] = (
                    trial.number in outdated_numbers or result.repeat_of in outdated_numbers
                )
            rows.append(row)
    columns = {
        _encodable(name): _column([row.get(name) for row in rows])
        for name in _column_names(infos, rows)
    }
    return pd.DataFrame(columns)


def _trial_row(trial: Trial, result: TrialResult, info: SearchInfo) -> dict[str, Any]:
    return {
        "number": trial.number,
        "state": result.state,
        "value": result.values[0] if result.values else float("nan"),
        **info.labels,
        **info.caveats,
        **{f"params_{name}": value for name, value in trial.params.items()},
        **{f"metrics_{name}": value for name, value in result.metrics.items()},
        "repeat_of": result.repeat_of,
        "error": result.error_and_remarks,
        **_optional_columns(result, info),
        "started": pd.Timestamp(result.started, unit="s", tz="UTC"),
        "duration": result.duration,
        "host": result.host,
    }


def _column_names(infos: Sequence[SearchInfo], rows: Sequence[dict[str, Any]]) -> list[str]:
    """Return the columns of the table of trials, in order."""
    in_rows = dict.fromkeys(name for row in rows for name in row)
    names = ["number", "state", "value"]
    names += [key for info in infos for key in [*info.labels, *info.caveats]]
    names += [f"params_{name}" for info in infos for name in info.parameters]
    names += [name for name in in_rows if name.startswith("params_")]
    names += [name for name in in_rows if name.startswith("metrics_")]
    names += ["repeat_of", "error"]
    names += [name for name in in_rows if name.startswith(_OPTIONAL_COLUMN_PREFIXES)]
    names += TIMING_COLUMNS
    return list(dict.fromkeys(names))


def _optional_columns(result: TrialResult, search: SearchInfo) -> dict[str, Any]:
    """Return the columns that only some trials have."""
    columns = {f"user_attrs_{key}": value for key, value in result.user_attrs.items()}
    if result.curve:
        columns["last_step"] = max(step for step, _ in result.curve)
    if search.repeats > 1:
        error = result.standard_error
        columns["standard_error"] = float("nan") if error is None else error
    if any(key.startswith("constraints") for key in result.system_attrs):
        columns["feasible"] = not result.breaks_constraint
    return columns | dict.fromkeys(search.seed_columns, result.seed)


def write_csv(path: Path, table: pd.DataFrame) -> None:
    replace_file(path, csv_text(table))


def csv_text(
    table: pd.DataFrame, date_format: str | None = None, float_format: str | None = None
) -> str:
    """Return a table as CSV, with every name and every cell of text made safe for spreadsheets."""
    safe = table.rename(columns=spreadsheet_safe)
    for name in safe.select_dtypes(["object", "str"]):
        safe[name] = pd.Series(map(spreadsheet_safe, safe[name]), index=safe.index, dtype=object)
    return safe.to_csv(
        index=False, date_format=date_format, float_format=float_format, lineterminator="\n"
    )


def csv_line(cells: Iterable[Any]) -> str:
    """Return one line of CSV, made safe for spreadsheets, with its newline."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(map(spreadsheet_safe, cells))
    return text.getvalue()


def csv_rows(columns: Mapping[str, Any], date_format: str) -> bytes:
    """Return the rows of a large table as CSV, without a header. pandas takes ten times as long.

    Args:
        columns: For each column, a Series or one value for all the rows. Numbers keep
            `SIGNIFICANT_DIGITS` digits. A Series of text should have few distinct values.
        date_format: The strftime format of the columns that hold times.
    """
    import pyarrow as pa
    import pyarrow.compute as pc

    def as_text(column: Any) -> Any:
        if not isinstance(column, pd.Series):
            return csv_line([column])[:-1]
        if column.dtype.kind == "M":
            column = column.dt.strftime(date_format)
        elif column.dtype == "str":
            column = column.map({text: csv_line([text])[:-1] for text in column.dropna().unique()})
        values = _rounded(column.to_numpy()) if column.dtype.kind == "f" else column
        return pa.array(values, from_pandas=True).cast(pa.string()).fill_null("")

    lines = pc.binary_join_element_wise(*map(as_text, columns.values()), ",").to_pylist()
    return "\n".join([*lines, ""]).encode(errors="replace")


def _rounded(values: np.ndarray) -> np.ndarray:
    """Round to `SIGNIFICANT_DIGITS` significant digits."""
    with np.errstate(all="ignore"):
        places = SIGNIFICANT_DIGITS - 1 - np.floor(np.log10(np.abs(values)))
        scale = 10.0 ** np.abs(places)
        # Where a float holds `scale` exactly, this gives the float nearest to the rounded decimal.
        # The other values are rounded through text, which is slower.
        is_exact = np.abs(places) <= _MAX_EXACT_POWER_OF_TEN
        rounded = np.where(
            places >= 0, np.rint(values * scale) / scale, np.rint(values / scale) * scale
        )
    rounded[~is_exact] = [float(f"{value:.{SIGNIFICANT_DIGITS}g}") for value in values[~is_exact]]
    return rounded


def spreadsheet_safe(cell: Any) -> Any:
    """Return a cell in a form that a spreadsheet will not run as a formula.

    Text that begins like a formula gets an apostrophe in front. A list or a dict becomes JSON.
    """
    cell = cell if is_plain(cell) else plain(cell)
    if isinstance(cell, list | dict):
        return _encodable(json.dumps(plain(cell), ensure_ascii=False))
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell


def _encodable(value: Any) -> Any:
    """Escape what UTF-8 cannot hold, such as the odd bytes of a file name, which pandas refuses."""
    if isinstance(value, str) and not value.isascii():
        return value.encode(errors="backslashreplace").decode()
    return value


def _column(values: list[Any]) -> pd.Series:
    """Return the values as a column whose dtype changes none of them."""
    values = list(map(_encodable, values))
    kinds = {type(value) for value in values}
    if kinds == {int, type(None)}:  # whole numbers stay whole where some trials lack them
        return pd.Series(values, dtype="Int64")
    if not all(map(is_scalar, values)) and kinds != {pd.Timestamp}:
        return pd.Series(np.fromiter(values, dtype=object))
    return pd.Series(values, dtype=object if {int, float} <= kinds else None)
