"""Writes predictions.csv from the Parquet table of each search.

The predictions of many stations may not fit in memory. So each table waits on disk, workers turn it
into text, and the file is written piece by piece.
"""

import functools
import io
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from hydrotune.executors.lazy_pickle import LazyPickle, SpillFile
from hydrotune.executors.parallel_map import ParallelMap
from hydrotune.files import replace_file
from hydrotune.records.record import iso_format
from hydrotune.records.steps.regular import parse_step
from hydrotune.report.presenter import LEADING_COLUMNS
from hydrotune.results.folder import Folder, search_file
from hydrotune.results.tables import csv_line, csv_rows


@dataclass(frozen=True)
class _SearchPredictions:
    """The bytes of one search's Parquet file, and the labels, such as the lead, for its rows."""

    parquet: LazyPickle
    labels: Mapping[str, Any]

    def columns(self) -> dict[str, Any]:
        """Return the columns in the order of predictions.csv. A label is a single value."""
        return _with_labels(pd.read_parquet(io.BytesIO(self.parquet.open())), self.labels)

    def csv_text(self, names: list[str], date_format: str) -> bytes:
        """Return the named columns as rows of CSV, without a header."""
        columns = self.columns()
        return csv_rows({name: columns[name] for name in names}, date_format)


def write_predictions(folder: Folder, parallel_map: ParallelMap) -> Callable[[], pd.DataFrame]:
    """Write the folder's predictions.csv, and return a function that gives it as a DataFrame.

    That function still works after the folder has changed or gone.
    """
    spill_file = SpillFile()
    parts = []
    for search in folder.searches:
        if search.test_results:
            content = (folder.path / search_file(search.info, "predictions.parquet")).read_bytes()
            parts.append(
                _SearchPredictions(LazyPickle(content).spill_to(spill_file), search.labels)
            )
    steps = [parse_step(search.summary_entries["step"]) for search in folder.run.searches]
    date_format = max(map(iso_format, steps), key=len)

    def pieces() -> Iterator[bytes]:
        names = list(parts[0].columns()) if parts else LEADING_COLUMNS
        yield csv_line(names).encode()
        yield from parallel_map(
            functools.partial(part.csv_text, names, date_format) for part in parts
        )

    replace_file(folder.path / "predictions.csv", pieces())
    return functools.partial(_as_one_table, parts)


def read_predictions(folder: Folder) -> pd.DataFrame:
    """Return the predictions of all the folder's searches, with the columns of predictions.csv."""
    tables = [
        pd.DataFrame(_with_labels(table, search.labels))
        for search in folder.searches
        if (table := folder.table(search, "predictions")) is not None
    ]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=LEADING_COLUMNS)


def _with_labels(table: pd.DataFrame, labels: Mapping[str, Any]) -> dict[str, Any]:
    columns: dict[str, Any] = dict.fromkeys(LEADING_COLUMNS)
    return columns | {name: table[name] for name in table} | dict(labels)


def _as_one_table(parts: list[_SearchPredictions]) -> pd.DataFrame:
    if not parts:
        return pd.DataFrame(columns=LEADING_COLUMNS)
    return pd.concat([pd.DataFrame(part.columns()) for part in parts], ignore_index=True)
