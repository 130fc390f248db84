"""Selects one station's rows from a table, and notices when a table holds several stations."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hydrotune.errors import InputError, join_names, unknown_name
from hydrotune.operating_system import quote_argument
from hydrotune.records import limits
from hydrotune.records.options import remedy
from hydrotune.records.tables.table import Table, fold_name
from hydrotune.records.tables.vocabulary import is_station_name


class SeveralStations(InputError):
    """A file that was read as one record holds several stations, whose names are in `column`.

    A caller that can handle several stations catches this, and splits the file by that column.
    """

    def __init__(self, message: str, column: str = "") -> None:
        super().__init__(message)
        self.column = column


def split_by_station(table: Table, column: str) -> dict[str, Table]:
    """Return a table for each station that `column` names, by station.

    Rows that name no station are dropped if they are a footer or a repeated header, and refused if
    they hold data.
    """
    station_of_row = table.text(column)
    nameless = table.rows((station_of_row == "").to_numpy())
    holds_data = nameless.holds_data([name for name in table.cells if name != column])
    if holds_data.any():
        line = nameless.lines[np.argmax(holds_data)]
        raise InputError(f"line {line}: '{column}' is empty. Name the row's station, or drop it.")

    rows_by_station = station_of_row.groupby(station_of_row, sort=False).indices
    if len(rows_by_station) > limits.MAX_STATIONS:
        raise InputError(
            f"'{column}' has {len(rows_by_station):,} values, and a network takes "
            f"{limits.MAX_STATIONS:,} stations. Name another column as `data.stations`, or split "
            "the file."
        )
    tables = {}
    for station, rows in rows_by_station.items():
        if station in ("", column):
            continue
        tables[str(station)] = replace(
            table,
            cells=table.cells.take(rows).reset_index(drop=True),
            lines=table.lines[rows],
            notes=[*table.notes],
            labels=(*table.labels, column),
        )
    return tables


def select_rows(table: Table, selection: dict[str, list[str]]) -> Table:
    """Return the rows that the option `select` keeps, with a note that says which they are.

    `selection` has the wanted values by column. The name '' stands for the first column that has
    one of them, and columns with a name such as `station` are tried first.
    """
    for name, wanted in selection.items():
        table = table.rows(_matching_rows(table, name, wanted))
        prefix = f"{name} = " if name else ""
        table.notes.append(f"only rows with {prefix}{join_names(wanted)}")
    return table


def _matching_rows(table: Table, name: str, wanted: list[str]) -> np.ndarray:
    """Return a mask of the rows that one entry of `select` keeps. Refuse one that keeps none."""
    if name:
        columns = [table.named(name)]
    else:
        columns = sorted(table.cells, key=lambda column: not is_station_name(column))
    for column in columns:
        is_match = matches(table.text(column), wanted)
        if is_match.any():
            return is_match
    kind = columns[0] if name else "station"
    raise InputError(f"select: {unknown_name(kind, wanted[0], table.text(columns[0]).unique())}")


def refuse_several_stations(
    table: Table, time_column: str, selection: dict[str, list[str]]
) -> None:
    """Raise `SeveralStations` for rows of several stations, unless `selection` chose those rows.

    In a table without a header, long numbers to the left of `time_column` are stations' numbers.
    """
    # Only the names are compared, because `wide_to_long` may have dropped a selected column.
    selected_columns = set(map(fold_name, selection))
    for name in filter(is_station_name, table.labels):
        is_selected = fold_name(name) in selected_columns or "" in selected_columns
        if name in table.cells and not is_selected:
            station_names = list(table.text(name).unique())
            if len(station_names) > 1:
                raise SeveralStations(str(several_series_error(name, station_names)), name)
    if selection:
        return

    names = list(table.cells)
    candidates = [name for name in names if is_station_name(name)]
    if not table.has_header:
        for name in names[: names.index(time_column)]:
            if table.text(name).head(50).str.fullmatch(r"\d{5,}").all():
                candidates.append(name)
    for name in candidates:
        texts = table.text(name)
        row_counts = texts[(texts != "") & (texts != name)].value_counts(sort=False)
        holds_measurements = row_counts.index.str.fullmatch(r"-?\d+[.,]\d+").any()
        if (row_counts > 1).sum() > 1 and not holds_measurements:
            raise SeveralStations(str(several_series_error(name, list(row_counts.index))), name)


def explain_repeated_times(
    table: Table, times: np.ndarray, candidates: list[str]
) -> InputError | None:
    """Return an error that names the column which tells rows of the same time apart, if one does.

    Such a column has a few values that each repeat, as the names of stations do. The columns in
    `candidates` are tried in order.
    """
    for name in candidates:
        values = table.text(name)
        has_few_values = 1 < values.nunique() <= len(values) / 2 and values.value_counts().min() > 1
        if has_few_values and not pd.DataFrame({0: times, 1: values}).duplicated().any():
            advice = f"If they are stations, give {remedy('stations', quote_argument(name))}."
            return InputError(f"{several_series_error(name, list(values.unique()))} {advice}")
    return None


def several_series_error(name: str, values: list[str]) -> InputError:
    """Return the error for a file with one series for each of the `values` of the column `name`."""
    return InputError(
        f"it holds {len(values)} series, told apart by '{name}': {join_names(values)}. "
        f"Pick one with `data.select`, as in --select {quote_argument(f'{name}={values[0]}')}."
    )


def matches(values: pd.Series, wanted: list[str]) -> np.ndarray:
    """Return a mask of the `values` that are among the `wanted` ones.

    Case makes no difference. Nor do leading zeros, because spreadsheets drop them.
    """
    keys = {value.strip().lower().lstrip("0") or "0" for value in wanted}
    stripped = values.str.lower().str.lstrip("0")
    is_match = stripped.isin(keys)
    if "0" in keys:
        is_match |= (stripped == "") & (values != "")
    return is_match.to_numpy()
