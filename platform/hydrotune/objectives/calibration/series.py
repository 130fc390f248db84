"""Reads a trial's simulated series, from a program's file or from what a function returned."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hydrotune.errors import InputError, join_names, prefixing_errors
from hydrotune.experiment.schema import Simulated
from hydrotune.records.input_file import InputFile
from hydrotune.records.options import ReadOptions
from hydrotune.records.reader import read_record
from hydrotune.records.record import Record
from hydrotune.records.steps.joining import to_one_zone
from hydrotune.records.steps.resampling import resample
from hydrotune.records.tables.table import fold_name
from hydrotune.records.unpacking.containers import read_bytes

RETURNED = "the returned series"
"""What messages call the series of a function."""
_MODEL_OUTPUT_OPTIONS: dict[str, Any] = {"negative": "keep", "cumulative": []}
"""The reader would guess these from the values, and so might guess differently in each trial."""


@dataclass(frozen=True)
class SimulatedSeries:
    """One gauge's simulated values, at the time step and in the time zone of the observed ones.

    Attributes:
        values: The values, by their times. A step without a row is NaN or absent. A step whose row
            holds no number, as when a model has blown up, is infinite.
        source: What messages call the series.
        warnings: The guesses that were made in reading it, and that could change the scores.
    """

    values: pd.Series
    source: str
    warnings: list[str]


def reading_options(gauge: Simulated) -> ReadOptions:
    given = gauge.model_dump(include=set(ReadOptions.model_fields), exclude_defaults=True)
    return ReadOptions(**_MODEL_OUTPUT_OPTIONS | given)


def read_file(folder: Path, gauge: Simulated) -> Record:
    """Read the file that a program has written in its folder."""
    assert gauge.file
    with prefixing_errors(gauge.file):
        content = read_bytes(folder / gauge.file)
    return read_record(InputFile(gauge.file, content), reading_options(gauge), with_row_times=True)


def read_returned(
    returned: Any, gauge: Simulated, observed: Record, all_times: pd.DatetimeIndex
) -> Record:
    """Return a function's Series, DataFrame, dict of Series or array as a record.

    Args:
        returned: What the function returned.
        gauge: How to read it.
        observed: The observed record.
        all_times: The times of the whole file of observations. An array has no times of its own,
            so it must have a value for each of these, or for each of `observed`.
    """
    if isinstance(returned, pd.Series):
        frame = returned.to_frame("simulated" if returned.name is None else returned.name)
    elif isinstance(returned, pd.DataFrame):
        frame = returned
    elif isinstance(returned, dict) and all(np.ndim(each) == 1 for each in returned.values()):
        frame = pd.DataFrame(returned)
    elif np.ndim(returned) == 1:
        frame = pd.DataFrame({"simulated": np.asarray(returned)})
    else:
        raise InputError(
            f"the objective returned {returned!r:.60}. With `data`, it must return the simulated "
            "series, as a pandas Series with the times as its index"
        )
    frame = frame.rename(columns=str)

    has_only_numbers = all(dtype.kind in "fiu" for dtype in frame.dtypes)
    if (
        frame.index.dtype.kind in "iu"
        and has_only_numbers
        and frame.shape[1] <= len(observed.frame.columns)
    ):
        frame = frame.set_axis(_times_for_array(len(frame), observed, all_times))
    if has_only_numbers and _is_on_axis(frame.index, observed):  # the reader would only be slower
        return Record(
            frame.astype(float),
            observed.step,
            RETURNED,
            utc_offset=observed.utc_offset,
            unclear_zone=observed.unclear_zone,
            stamped_at_end=observed.stamped_at_end,
            row_times=frame.index.to_numpy(),
        )
    return read_record(InputFile(RETURNED, frame), reading_options(gauge), with_row_times=True)


def _times_for_array(length: int, observed: Record, all_times: pd.DatetimeIndex) -> pd.Index:
    for times in (all_times, observed.frame.index):
        if len(times) == length:
            return times
    raise InputError(
        f"the objective returned {length:,} values without times, and {observed.source} has "
        f"{len(all_times):,} steps. Return a pandas Series with the times as its index"
    )


def _is_on_axis(times: pd.Index, observed: Record) -> bool:
    """Return whether some times are in order, have the observed time step, and meet its times."""
    if not isinstance(times, pd.DatetimeIndex) or times.tz or len(times) < 2 or times.hasnans:
        return False
    observed_times = observed.frame.index
    if np.diff(times.to_numpy()).min() != np.diff(observed_times.to_numpy()).min():
        return False
    return bool(times.isin(observed_times).any())


def series_of(record: Record, gauge: Simulated, observed: Record) -> SimulatedSeries:
    """Return a gauge's column of a simulated record, made comparable with the observed record."""
    column = _column_of(record, gauge)
    _, record = to_one_zone([observed, _with_failed_steps_marked(record.only([column]))])
    if gauge.shift:
        record = replace(record, frame=record.frame.shift(gauge.shift, freq=record.step))
    if gauge.resample:
        record = resample(record, gauge.resample.step, gauge.resample.how)
    if record.step != observed.step:
        raise InputError(
            f"{record.source} has steps of one {record.step_name}, and {observed.source} of one "
            f"{observed.step_name}. Bring the finer one to the other's step, with "
            "`simulated.resample` or `data.resample`"
        )
    warnings = [with_simulated_keys(text).removesuffix(".") for text in record.warnings]
    return SimulatedSeries(record.frame[column] * gauge.scale, record.source, warnings)


def _with_failed_steps_marked(record: Record) -> Record:
    """Return a record of one column, with infinity wherever the file has a row but no number."""
    assert record.row_times is not None
    frame = record.frame
    # The reader has cut off any such rows at the start.
    leading_rows = np.count_nonzero(np.unique(record.row_times) < frame.index[0])
    if leading_rows:
        earlier = pd.date_range(end=frame.index[0], periods=leading_rows + 1, freq=record.step)
        frame = frame.reindex(earlier[:-1].append(frame.index))
    has_row = np.zeros(len(frame), dtype=bool)
    has_row[np.maximum(frame.index.searchsorted(record.row_times, side="right") - 1, 0)] = True
    values = frame.to_numpy(float, copy=True)
    values[has_row & ~np.isfinite(values[:, 0])] = np.inf
    return replace(record, frame=pd.DataFrame(values, frame.index, frame.columns))


def _column_of(record: Record, gauge: Simulated) -> str:
    if gauge.column:
        return record.column(gauge.column)
    columns = list(record.frame.columns)
    same_name = [name for name in columns if fold_name(name) == fold_name(gauge.observed or "")]
    if len(same_name or columns) > 1:
        raise InputError(
            f"{record.source} has several columns. Set `simulated.column` to one of: "
            f"{join_names(columns)}"
        )
    return (same_name or columns)[0]


def with_simulated_keys(message: str) -> str:
    """Return a message of the record reader, with its advice on `data.KEY` as `simulated.KEY`."""
    return re.sub(r"--set data\.(\w+)=", r"--set simulated.\1=", message)
