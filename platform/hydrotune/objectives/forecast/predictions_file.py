"""predictions.csv, streamed from each search's own table, which workers turn into text."""

import functools
import io
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import pandas as pd

from hydrotune.executors.lazy_pickle import LazyPickle, SpillFile
from hydrotune.executors.parallel_map import ParallelMap
from hydrotune.files import replace_file
from hydrotune.records.record import iso_format
from hydrotune.records.steps.regular import step_named
from hydrotune.report.presenter import LEADING_COLUMNS
from hydrotune.results.folder import Folder, search_file
from hydrotune.results.tables import csv_line, csv_rows

Part = tuple[LazyPickle, Mapping[str, Any]]
"""A search's table, and its labels."""


def write_predictions(folder: Folder, spread: ParallelMap) -> Callable[[], pd.DataFrame]:
    """Gives what reads them as one table, even once the folder has changed or gone."""
    shelf = SpillFile()
    parts: list[Part] = []
    for search in folder.searches:
        if search.test_results:
            content = (folder.path / search_file(search.info, "predictions.parquet")).read_bytes()
            parts.append((LazyPickle(content).put_on(shelf), search.labels))
    forms = (
        iso_format(step_named(search.summary_entries["step"])) for search in folder.run.searches
    )
    to_text = functools.partial(_text, max(forms, key=len))

    def pieces() -> Iterator[bytes]:
        columns = list(_columns(parts[0])) if parts else LEADING_COLUMNS
        yield csv_line(columns).encode()
        yield from spread(functools.partial(to_text, columns, part) for part in parts)

    replace_file(folder.path / "predictions.csv", pieces())
    return functools.partial(_joined, parts)


def _columns(part: Part) -> dict[str, Any]:
    table = pd.read_parquet(io.BytesIO(part[0].open()))
    return dict.fromkeys(LEADING_COLUMNS) | {name: table[name] for name in table} | dict(part[1])


def _text(date_format: str, names: list[str], part: Part) -> bytes:
    columns = _columns(part)
    return csv_rows({name: columns[name] for name in names}, date_format)


def _joined(parts: list[Part]) -> pd.DataFrame:
    tables = [pd.DataFrame(_columns(part)) for part in parts]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=LEADING_COLUMNS)
