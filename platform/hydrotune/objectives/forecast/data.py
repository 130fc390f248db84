"""Reads the files that an experiment's `data` names, and picks the columns to forecast from."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from hydrotune.errors import InputError, join_names, unknown_name
from hydrotune.experiment.schema import Data, DataSource, Storms
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.evaluation.events import detect_events, listed_events, only_events
from hydrotune.records.input_file import InputFile
from hydrotune.records.reader import read_like_earlier
from hydrotune.records.reading import Reading
from hydrotune.records.record import Record
from hydrotune.records.steps.differencing import columns_named
from hydrotune.records.steps.joining import join, to_one_zone
from hydrotune.records.steps.remedies import with_join_remedies
from hydrotune.records.steps.renaming import remembered_names, rename
from hydrotune.records.steps.resampling import resample
from hydrotune.records.tables.table import Table, fold_name
from hydrotune.records.unpacking.examples import PREFIX

_KIND_PREFIX = "any:"
"""A name such as "any:rain" asks for a column by the kind of its variable."""


def open_input(file: str | pd.DataFrame, folder: Path) -> InputFile:
    """Open a path that is relative to `folder`, a shipped example or a DataFrame."""
    if not isinstance(file, str) or file.startswith(PREFIX):
        return InputFile.of(file)
    path = folder / Path(file).expanduser()
    if path.is_relative_to(Path.cwd()):  # messages then show the short form
        path = path.relative_to(Path.cwd())
    return InputFile.of(path)


def open_inputs(data: Data, folder: Path) -> list[InputFile]:
    """Open `data.file`, and then each file of `data.join`."""
    return [open_input(source.file, folder) for source in (data, *data.join)]


def read_sources(data: Data, files: Sequence[InputFile], earlier: Sequence[Reading] = ()) -> Record:
    """Return one record with every column of a file and of the files that are joined to it.

    Args:
        data: How to read, resample and join the files.
        files: The main file, and then one for each entry of `data.join`.
        earlier: How each file was read for the search, if these are newer versions of them.
    """
    main, *joined = to_one_zone(_read_each(data, files, earlier))
    entries = list(map(_join_entry, data.join, files[1:]))
    records = [main]
    records += [with_join_remedies(record, entries, index) for index, record in enumerate(joined)]
    if data.resample:
        records = [resample(record, data.resample.step, data.resample.how) for record in records]
    record = functools.reduce(join, records)
    if data.resample and isinstance(data.resample.how, dict):
        for name in data.resample.how:
            record.column(name)  # raises an error if no column has the name
    return record


def _join_entry(source: DataSource, file: InputFile) -> dict[str, object]:
    """Return an entry of `data.join` as it could be typed in the current folder."""
    is_one_station = isinstance(file.content, Table)  # its label ends with the station's name
    path = file.label.rpartition(" (")[0] if is_one_station else file.label
    keys = source.model_dump(exclude={"file"}, exclude_defaults=True)
    return {"file": path, **keys}


def _read_each(data: Data, files: Sequence[InputFile], earlier: Sequence[Reading]) -> list[Record]:
    """Read each file. A name in `data.cumulative` applies to the first file with such a column.

    A joined file with a `cumulative` key follows that key alone.
    """
    records = []
    unmatched = data.cumulative
    for position, (source, file) in enumerate(zip((data, *data.join), files, strict=True)):
        file_cumulative = source.cumulative if position > 0 else None
        if file_cumulative is None and unmatched is not None:
            source = source.model_copy(update={"cumulative": unmatched})
        record = read_like_earlier(file, source, Reading.of_file(earlier, position))
        if file_cumulative is not None:
            _refuse_unknown_cumulative(_names_not_in(record, file_cumulative), [record])
        elif unmatched:
            unmatched = _names_not_in(record, unmatched)
        records.append(rename(record, source.rename or remembered_names(record, earlier, position)))
    _refuse_unknown_cumulative(unmatched or [], records)
    return records


def _names_not_in(record: Record, names: list[str]) -> list[str]:
    return [name for name in names if not columns_named(record, name)]


def _refuse_unknown_cumulative(unknown: list[str], records: list[Record]) -> None:
    if unknown:
        columns = [name for record in records for name in record.frame]
        problem = unknown_name("column", unknown[0], columns)
        raise InputError(f"{records[0].source}: cumulative: {problem}")


def choose_columns(
    record: Record, target: str | None, inputs: list[str], period: tuple[str, str] | None = None
) -> Record:
    """Return the record with only the target and the inputs, in that order, cut to the period.

    An input such as "any:rain" that matches no column, or several, is left out with a note.
    """
    target_column = _target_column(record, target)
    columns = [target_column]
    notes = []
    for name in _split_at_commas(record, inputs):
        matches = _matching_columns(record, name)
        if len(matches) == 1:
            columns += matches
        elif target_column not in matches:
            problem = f"could be any of {join_names(matches)}" if matches else "was not found"
            kind = name.removeprefix(_KIND_PREFIX)
            notes.append(f"an input of {kind} {problem}: name one with --inputs")
    record = record.select(list(dict.fromkeys(columns)), _time_span(period) if period else None)
    return replace(record, notes=(*record.notes, *notes))


def variant_columns(record: Record, inputs: list[str] | None) -> tuple[str, ...]:
    """Return the target and the inputs that a variant names. With None, return all columns."""
    if inputs is None:
        return tuple(record.frame.columns)
    columns = [record.frame.columns[0]]
    for name in _split_at_commas(record, inputs):
        columns += _matching_columns(record, name)
    return tuple(dict.fromkeys(columns))


def as_dataset(record: Record, events: Storms | list[tuple[str, str]] | None = None) -> Dataset:
    """Return a record as the arrays that models use.

    `events` limits it to storms: it is a rule that detects them in the rain, or a list of periods.
    """
    frame = record.frame
    times = pd.DatetimeIndex(frame.index)
    dataset = Dataset(tuple(frame.columns), frame.to_numpy(float, copy=True), times, record.step)
    if isinstance(events, Storms):
        rain_columns = record.columns_of_kind("rain")
        rain = dataset.column(rain_columns[0] if rain_columns else dataset.names[0])
        return only_events(dataset, detect_events(rain, **events.model_dump()))
    if events is not None:
        return only_events(dataset, listed_events(times, [_time_span(event) for event in events]))
    return dataset


def _time_span(period: tuple[str, str]) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Return a period's first and last second. It includes all of its last day, month or year."""
    return pd.Period(period[0]).start_time, pd.Period(period[1]).end_time.floor("s")


def _split_at_commas(record: Record, names: list[str]) -> list[str]:
    """Split names at commas, unless a column has the whole name. YAML reads `a, b` as one text."""
    columns = set(map(fold_name, record.frame))
    parts = []
    for name in names:
        parts += [name] if fold_name(name) in columns else name.split(",")
    return [part.strip() for part in parts if part.strip()]


def _matching_columns(record: Record, name: str) -> list[str]:
    """Return the column with a name, or for a name like "any:rain" all columns of that kind."""
    if name.startswith(_KIND_PREFIX) and name not in record.frame:
        return record.columns_of_kind(name.removeprefix(_KIND_PREFIX))
    return [record.column(name)]


def _target_column(record: Record, name: str | None) -> str:
    """Return the column to forecast: the one that is named, or else the only one that varies."""
    frame = record.frame
    candidates = _matching_columns(record, name) if name else []
    if not candidates:
        candidates = list(frame.columns[frame.min() < frame.max()]) or list(frame.columns)
    if len(candidates) > 1:
        raise InputError(
            f"{record.source}: which column is the target? "
            f"Give --target or `data.target`, one of: {join_names(candidates)}."
        )
    return candidates[0]
