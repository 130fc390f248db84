"""From an experiment's `data` to the record that is forecast."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from hydrotune.errors import InputError, listing
from hydrotune.experiment.schema import Data
from hydrotune.forecasting.dataset import Dataset
from hydrotune.records.examples import PREFIX
from hydrotune.records.reader import read_record
from hydrotune.records.record import Record

_ANY = "any:"


def load_record(data: Data, folder: Path) -> Record:
    """The target, then the inputs, over the chosen period."""
    file = data.file
    if isinstance(file, str) and not file.startswith(PREFIX):
        file = folder / Path(file).expanduser()
    record = read_record(file)
    target = _target(record, data.target)
    columns, notes = [target], []
    for wanted in data.inputs:
        found = _matching(record, wanted)
        if len(found) == 1:
            columns += found
        elif target not in found:
            which = f"could be any of {listing(found)}" if found else "was not found"
            notes.append(f"an input of {wanted.removeprefix(_ANY)} {which}: name one with --inputs")
    period = None
    if data.period:
        period = (pd.Period(data.period[0]).start_time, pd.Period(data.period[1]).end_time)
    record = record.select(list(dict.fromkeys(columns)), period)
    return replace(record, notes=(*record.notes, *notes))


def as_dataset(record: Record) -> Dataset:
    frame = record.frame
    times = pd.DatetimeIndex(frame.index)
    return Dataset(tuple(frame.columns), frame.to_numpy(dtype=float, copy=True), times, record.step)


def _matching(record: Record, wanted: str) -> list[str]:
    if wanted.startswith(_ANY) and wanted not in record.frame:
        return record.columns_of_kind(wanted.removeprefix(_ANY))
    return [record.column(wanted)]


def _target(record: Record, wanted: str | None) -> str:
    columns = list(record.frame.columns)
    found = (_matching(record, wanted) if wanted else None) or columns
    if len(found) > 1:
        raise InputError(
            f"{record.source}: which column should be forecast? "
            f"Give --target or `data.target`, one of: {listing(found)}."
        )
    return found[0]
