"""From a fine time step to a coarser one."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from hydrotune.errors import InputError
from hydrotune.records.record import Record
from hydrotune.records.steps.regular import is_subdaily
from hydrotune.records.tables.table import folded
from hydrotune.records.tables.vocabulary import kind_of

STEPS = {"hour": "h", "day": "D", "month": "MS", "year": "YS"}


def resample(record: Record, step: str, how: str | Mapping[str, str] | None = None) -> Record:
    """Rain is summed and the rest averaged, unless `how` says. A step with any gap is missing."""
    coarse, frame = STEPS[step], record.frame
    if record.step == coarse:
        return record
    offset, first = pd.tseries.frequencies.to_offset, frame.index[0]
    if first + offset(record.step) * 3 > first + offset(coarse) * 3:
        raise InputError(
            f"{record.source} has steps of one {record.step_name}, which cannot be cut into "
            f"{step}s. Drop `data.resample`, or use a finer record."
        )
    given = {folded(name): way for name, way in how.items()} if isinstance(how, Mapping) else {}
    default = how if isinstance(how, str) else None
    ways = {
        c: given.get(folded(c)) or default or ("sum" if kind_of(c) == "rain" else "mean")
        for c in frame
    }
    if record.stamped_at_end:  # the value at midnight belongs to the day before
        frame = frame.shift(-1, freq=record.step)
        first = frame.index[0]
    # Steps beyond both ends show up an incomplete first or last period.
    before = pd.date_range(end=first, periods=2, freq=record.step)[0]
    padded = frame.reindex(pd.date_range(before, periods=len(frame) + 2, freq=record.step))
    whole = ~padded.isna().resample(coarse).max()
    resampled = padded.resample(coarse).agg(ways).where(whole)
    stamped_at_end = record.stamped_at_end and is_subdaily(coarse)
    if stamped_at_end:
        resampled = resampled.shift(1, freq=coarse)
    units = {c: unit for c, unit in record.units.items() if ways.get(c) != "sum"}
    notes = {
        c: (*record.column_notes.get(c, ()), f"{way} of each {step}") for c, way in ways.items()
    }
    return replace(
        record,
        frame=resampled,
        step=coarse,
        column_notes=notes,
        units=units,
        stamped_at_end=stamped_at_end,
    )
