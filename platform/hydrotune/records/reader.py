"""Reads a tidy CSV file or a DataFrame as a record."""

from pathlib import Path

import pandas as pd

from hydrotune.errors import InputError
from hydrotune.records import examples
from hydrotune.records.record import Record
from hydrotune.records.time_repairs import unswapped


def read_record(source: str | Path | pd.DataFrame) -> Record:
    if isinstance(source, pd.DataFrame):
        indexed = isinstance(source.index, pd.DatetimeIndex)
        return _regular(source.reset_index() if indexed else source, "the DataFrame", ())
    path, notes = Path(source), []
    if str(source).startswith(examples.PREFIX):
        path, credit = examples.example(str(source))
        notes.append(credit)
    try:
        return _regular(pd.read_csv(path, comment="#"), str(source), tuple(notes))
    except OSError as error:
        raise InputError(f"{source}: {error.strerror}. Check the path.") from None


def _regular(table: pd.DataFrame, source: str, notes: tuple[str, ...]) -> Record:
    stamps = table.iloc[:, 0]
    try:
        dotted = stamps.astype(str).str.match(r"\d\d\.\d\d\.\d{4}$").all()
        times = pd.DatetimeIndex(pd.to_datetime(stamps, format="%d.%m.%Y" if dotted else "ISO8601"))
    except ValueError:
        raise InputError(f"{source}: the first column must hold dates, as in 2001-12-31.") from None
    if (repaired := unswapped(times)) is not None:
        times, notes = repaired, (*notes, "day and month were exchanged on days 1 to 12")
    frame = table.iloc[:, 1:].set_axis(times).select_dtypes("number").astype(float).sort_index()
    if len(frame) < 2 or times.has_duplicates:
        raise InputError(f"{source}: give at least two rows, each with a time of its own.")
    gap = frame.index.to_series().diff().min()
    step = "MS" if gap.days >= 28 else "D" if gap.days else "h"
    return Record(frame.asfreq(step), step, source, notes)
