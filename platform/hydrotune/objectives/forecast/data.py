"""From an experiment's `data` to the record that is forecast."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from hydrotune.errors import InputError, join_names, unknown_name
from hydrotune.experiment.schema import Data, Storms
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.evaluation.events import detect_events, listed_events, only_events
from hydrotune.records.input_file import InputFile
from hydrotune.records.options import ReadOptions
from hydrotune.records.reader import read_again
from hydrotune.records.reading import Reading
from hydrotune.records.record import Record
from hydrotune.records.steps.differencing import columns_named
from hydrotune.records.steps.joining import join, on_one_clock
from hydrotune.records.steps.remedies import with_join_remedies
from hydrotune.records.steps.resampling import resample
from hydrotune.records.tables.table import Table, folded
from hydrotune.records.unpacking.examples import PREFIX

_ANY = "any:"


def open_input(file: str | pd.DataFrame, folder: Path) -> InputFile:
    if isinstance(file, str) and not file.startswith(PREFIX):
        path = folder / Path(file).expanduser()
        return InputFile.of(
            path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
        )
    return InputFile.of(file)


def open_inputs(data: Data, folder: Path) -> list[InputFile]:
    return [open_input(source.file, folder) for source in (data, *data.join)]


def read_sources(data: Data, files: Sequence[InputFile], earlier: Sequence[Reading] = ()) -> Record:
    """Every column of the file, and of the files that are joined to it. `data` says how."""
    records = on_one_clock(_read_each(data, files, earlier))
    joins = list(map(_join_entry, data.join, files[1:]))
    records[1:] = [with_join_remedies(own, joins, n) for n, own in enumerate(records[1:])]
    if data.resample:
        records = [resample(record, data.resample.step, data.resample.how) for record in records]
    record = functools.reduce(join, records)
    for name in data.resample.how if data.resample and isinstance(data.resample.how, dict) else ():
        record.column(name)
    return record


def _join_entry(source: ReadOptions, file: InputFile) -> dict[str, object]:
    """Return an entry of `data.join` as it could be typed in the current folder."""
    is_one_station = isinstance(file.content, Table)  # its label ends with the station's name
    path = file.label.rpartition(" (")[0] if is_one_station else file.label
    keys = source.model_dump(include=set(ReadOptions.model_fields), exclude_defaults=True)
    return {"file": path, **keys}


def _read_each(data: Data, files: Sequence[InputFile], earlier: Sequence[Reading]) -> list[Record]:
    """Read each file. A name in `data.cumulative` means the first file's column that has it."""
    records, unmatched = [], data.cumulative
    for position, (source, file) in enumerate(zip((data, *data.join), files, strict=True)):
        own = source.cumulative if position else None
        if own is None and unmatched is not None:
            source = source.model_copy(update={"cumulative": unmatched})
        record = read_again(file, source, Reading.of_file(earlier, position))
        _refuse_unknown([name for name in own or () if not columns_named(record, name)], [record])
        if unmatched and own is None:
            unmatched = [name for name in unmatched if not columns_named(record, name)]
        records.append(record)
    _refuse_unknown(unmatched or [], records)
    return records


def _refuse_unknown(cumulative: list[str], records: list[Record]) -> None:
    if cumulative:
        columns = [name for record in records for name in record.frame]
        problem = unknown_name("column", cumulative[0], columns)
        raise InputError(f"{records[0].source}: cumulative: {problem}")


def choose_columns(
    record: Record, target: str | None, inputs: list[str], period: tuple[str, str] | None = None
) -> Record:
    columns, notes = [_target(record, target)], []
    for wanted in _separated(record, inputs):
        found = _matching(record, wanted)
        if len(found) == 1:
            columns += found
        elif columns[0] not in found:
            which = f"could be any of {join_names(found)}" if found else "was not found"
            notes.append(f"an input of {wanted.removeprefix(_ANY)} {which}: name one with --inputs")
    record = record.select(list(dict.fromkeys(columns)), period and _span(period))
    return replace(record, notes=(*record.notes, *notes))


def variant_columns(record: Record, inputs: list[str] | None) -> tuple[str, ...]:
    """The target, and those of the experiment's inputs that a variant keeps."""
    columns = list(record.frame.columns)
    kept = (
        columns
        if inputs is None
        else [c for name in _separated(record, inputs) for c in _matching(record, name)]
    )
    return tuple(dict.fromkeys([columns[0], *kept]))


def as_dataset(record: Record, events: Storms | list[tuple[str, str]] | None = None) -> Dataset:
    frame = record.frame
    times = pd.DatetimeIndex(frame.index)
    dataset = Dataset(tuple(frame.columns), frame.to_numpy(float, copy=True), times, record.step)
    if isinstance(events, Storms):
        rain = dataset.column(next(iter(record.columns_of_kind("rain")), dataset.names[0]))
        return only_events(dataset, detect_events(rain, **events.model_dump()))
    if events is not None:
        return only_events(dataset, listed_events(times, [_span(event) for event in events]))
    return dataset


def _span(period: tuple[str, str]) -> tuple[pd.Timestamp, pd.Timestamp]:
    """To the end of the last day, month or year that is named."""
    return pd.Period(period[0]).start_time, pd.Period(period[1]).end_time.floor("s")


def _separated(record: Record, names: list[str]) -> list[str]:
    """`inputs: a, b` is one text in YAML, and means two unless a column has that very name."""
    known = set(map(folded, record.frame))
    parts = ([name] if folded(name) in known else name.split(",") for name in names)
    return [part.strip() for own in parts for part in own if part.strip()]


def _matching(record: Record, wanted: str) -> list[str]:
    if wanted.startswith(_ANY) and wanted not in record.frame:
        return record.columns_of_kind(wanted.removeprefix(_ANY))
    return [record.column(wanted)]


def _target(record: Record, wanted: str | None) -> str:
    frame = record.frame
    columns = list(frame.columns[frame.min() < frame.max()]) or list(frame.columns)
    found = (_matching(record, wanted) if wanted else None) or columns
    if len(found) > 1:
        raise InputError(
            f"{record.source}: which column should be forecast? "
            f"Give --target or `data.target`, one of: {join_names(found)}."
        )
    return found[0]
