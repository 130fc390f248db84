"""Choosing one station's rows, and noticing when there are several."""

import shlex
from dataclasses import replace

import numpy as np
import pandas as pd

from hydrotune.errors import InputError, join_names, unknown_name
from hydrotune.records import limits
from hydrotune.records.options import remedy
from hydrotune.records.tables.table import Table, folded
from hydrotune.records.tables.vocabulary import names_station


class SeveralStations(InputError):
    """For a reader of one record this is a refusal. Others may take the file as a network."""

    def __init__(self, message: str, column: str = "") -> None:
        super().__init__(message)
        self.column = column


def split(table: Table, column: str) -> dict[str, Table]:
    """Rows that name no station may be a footer or a repeated header, but not data."""
    names = table.text(column)
    others = [name for name in table.cells if name != column]
    nameless = table.rows((names == "").to_numpy())
    numbers = sum(nameless.text(name).str.match(r"-?\d").to_numpy(int) for name in others)
    if np.any(numbers > 1):
        line = nameless.lines[np.argmax(numbers > 1)]
        raise InputError(f"line {line}: '{column}' is empty. Name the row's station, or drop it.")
    groups = names.groupby(names, sort=False).indices
    if len(groups) > limits.MOST_STATIONS:
        raise InputError(
            f"'{column}' has {len(groups):,} values, and a network takes {limits.MOST_STATIONS:,} "
            "stations. Name another column as `data.stations`, or split the file."
        )
    cells, labels = table.cells, (*table.labels, column)
    return {
        str(name): replace(
            table,
            cells=cells.take(rows).reset_index(drop=True),
            lines=table.lines[rows],
            notes=[*table.notes],
            labels=labels,
        )
        for name, rows in groups.items()
        if name not in ("", column)
    }


def select_rows(table: Table, selection: dict[str, list[str]]) -> Table:
    for name, wanted in selection.items():
        columns = (
            [table.named(name)] if name else sorted(table.cells, key=lambda c: not names_station(c))
        )
        kept = next((m for c in columns if (m := matches(table.text(c), wanted)).any()), None)
        if kept is None:
            present = table.text(columns[0]).unique()
            raise InputError(
                f"select: {unknown_name(columns[0] if name else 'station', wanted[0], present)}"
            )
        table = table.rows(kept)
        table.notes.append(f"only rows with {name + ' = ' if name else ''}{join_names(wanted)}")
    return table


def refuse_several(table: Table, time_column: str, selection: dict[str, list[str]]) -> None:
    """Refuse rows of several stations, unless the user chose them.

    Without a header, long numbers before the time are those of stations.
    """
    chosen = set(map(folded, selection))  # a wide table may have lost the column since
    for name in filter(names_station, table.labels):
        if name in table.cells and not chosen & {folded(name), ""}:
            found = table.text(name).unique()
            if len(found) > 1:
                raise SeveralStations(str(several(name, list(found))), name)
    if selection:
        return
    names = list(table.cells)
    leading = [] if table.has_header else names[: names.index(time_column)]
    coded = [name for name in leading if table.text(name).head(50).str.fullmatch(r"\d{5,}").all()]
    for name in [*filter(names_station, names), *coded]:
        texts = table.text(name)
        counts = texts[(texts != "") & (texts != name)].value_counts(sort=False)
        measured = counts.index.str.fullmatch(r"-?\d+[.,]\d+").any()
        if (counts > 1).sum() > 1 and not measured:
            raise SeveralStations(str(several(name, list(counts.index))), name)


def telling_column(table: Table, times: np.ndarray, candidates: list[str]) -> InputError | None:
    """The message for a column, if there is one, whose few values tell repeated times apart."""
    for name in candidates:
        values = table.text(name)
        count = values.nunique()
        labels = 1 < count <= len(values) / 2 and values.value_counts().min() > 1
        if labels and not pd.DataFrame({0: times, 1: values}).duplicated().any():
            stations = f"If they are stations, give {remedy('stations', shlex.quote(name))}."
            return InputError(f"{several(name, list(values.unique()))} {stations}")
    return None


def several(name: str, values: list[str]) -> InputError:
    return InputError(
        f"it holds {len(values)} series, told apart by '{name}': {join_names(values)}. "
        "Pick one with "
        f"`data.select`, as in --select {shlex.quote(f'{name}={values[0]}')}."
    )


def matches(values: pd.Series, wanted: list[str]) -> np.ndarray:
    """Case and leading zeros, which spreadsheets drop, make no difference."""
    keys = {value.strip().lower().lstrip("0") or "0" for value in wanted}
    stripped = values.str.lower().str.lstrip("0")
    return (stripped.isin(keys) | ((stripped == "") & (values != "") & ("0" in keys))).to_numpy()
