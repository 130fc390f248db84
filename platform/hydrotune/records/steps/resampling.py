"""Resamples a record to a coarser time step, such as from hours to days."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from hydrotune.errors import InputError
from hydrotune.records.record import Record
from hydrotune.records.steps.regular import is_subdaily
from hydrotune.records.tables.table import fold_name
from hydrotune.records.tables.vocabulary import variable_kind

_FREQUENCIES = {"hour": "h", "day": "D", "month": "MS", "year": "YS"}


def resample(record: Record, step: str, how: str | Mapping[str, str] | None = None) -> Record:
    """Return the record at a coarser time step. A coarse step with any gap is missing.

    Args:
        record: The record at its fine time step.
        step: 'hour', 'day', 'month' or 'year'.
        how: An aggregation such as 'sum' or 'mean', for all columns or by column. By default rain
            is summed, and the rest is averaged.
    """
    coarse = _FREQUENCIES[step]
    if record.step == coarse:
        return record
    frame = record.frame
    # Months and years have no fixed length, so the steps are compared by where three of them end.
    to_offset = pd.tseries.frequencies.to_offset
    if frame.index[0] + to_offset(record.step) * 3 > frame.index[0] + to_offset(coarse) * 3:
        raise InputError(
            f"{record.source} has steps of one {record.step_name}, which cannot be cut into "
            f"{step}s. Drop `data.resample`, or use a finer record."
        )
    aggregations = {name: _aggregation(name, how) for name in frame}

    if record.stamped_at_end:  # the value at midnight belongs to the day before
        frame = frame.shift(-1, freq=record.step)
    # An empty step beyond each end makes an incomplete first or last period count as a gap.
    step_before = pd.date_range(end=frame.index[0], periods=2, freq=record.step)[0]
    padded = frame.reindex(pd.date_range(step_before, periods=len(frame) + 2, freq=record.step))
    is_complete = ~padded.isna().resample(coarse).max()
    resampled = padded.resample(coarse).agg(aggregations).where(is_complete)
    stamped_at_end = record.stamped_at_end and is_subdaily(coarse)
    if stamped_at_end:
        resampled = resampled.shift(1, freq=coarse)

    # A unit such as mm/h does not hold for a sum.
    units = {name: unit for name, unit in record.units.items() if aggregations.get(name) != "sum"}
    column_notes = {
        name: (*record.column_notes.get(name, ()), f"{aggregation} of each {step}")
        for name, aggregation in aggregations.items()
    }
    return replace(
        record,
        frame=resampled,
        step=coarse,
        column_notes=column_notes,
        units=units,
        stamped_at_end=stamped_at_end,
    )


def _aggregation(column: str, how: str | Mapping[str, str] | None) -> str:
    """Return the aggregation that `how` gives for a column, or else the default for its name."""
    if isinstance(how, Mapping):
        by_folded_name = {fold_name(name): aggregation for name, aggregation in how.items()}
        chosen = by_folded_name.get(fold_name(column))
    else:
        chosen = how
    if chosen:
        return chosen
    return "sum" if variable_kind(column) == "rain" else "mean"
