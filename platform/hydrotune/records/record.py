"""A record: columns of values on a regular time axis, with notes on how they were read."""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from hydrotune.errors import InputError, join_names, prefixing_errors, unknown_name
from hydrotune.records.reading import Reading
from hydrotune.records.reading_warning import ReadingWarning
from hydrotune.records.tables.table import find_column
from hydrotune.records.tables.vocabulary import KINDS, split_unit, variable_kind

UNKNOWN_UNIT = "file's unit"
_UNIT_NAMES = {"s": "second", "min": "minute", "h": "hour", "D": "day", "MS": "month", "YS": "year"}


@dataclass(frozen=True, eq=False)
class Record:
    """The time series of one place, such as its daily rain and flow."""

    frame: pd.DataFrame
    """One float column for each variable and one row for each time step, NaN where missing."""
    step: str
    """The time step as a pandas frequency, such as h, D or MS."""
    source: str
    """What messages call the record, usually its file's path."""
    notes: tuple[str, ...] = ()
    """Each guess that the reader made about the file. A `ReadingWarning` is an uncertain one."""
    column_notes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The guesses about single columns, by column."""
    problems: Mapping[str, str] = field(default_factory=dict)
    """Why a column cannot be trusted, by column. Such a column is refused only when it is used."""
    utc_offset: float | None = None
    """The seconds east of UTC of the times, if known. For days, that of their time zone."""
    units: Mapping[str, str] = field(default_factory=dict)
    """The units that the file gives apart from the names, as in a row under the header."""
    last_row: pd.Timestamp | None = None
    """The time of the file's last row, if the file ends with rows that have no values."""
    readings: tuple[Reading, ...] = ()
    """How each file was read: the first file, and then each one that was joined to it."""
    stamped_at_end: bool = False
    """Whether each sub-daily value is known to cover the step before its time."""
    unclear_zone: str | None = None
    """Why the time zone is uncertain. This becomes a warning if the record is joined to another."""
    row_times: np.ndarray | None = None
    """If asked for, the time of each row of the file, to tell an empty row from an absent one."""

    @property
    def warnings(self) -> list[str]:
        """The warnings: a sentence on each guess that changes the numbers and was not settled."""
        texts: list[str] = [note for note in self.notes if isinstance(note, ReadingWarning)]
        for name in self.frame.columns:
            for note in self.column_notes.get(name, ()):
                if isinstance(note, ReadingWarning):
                    texts.append(f"'{name}': {note}")
        return [f"{self.source}: {text}." for text in texts]

    @property
    def guesses(self) -> list[str]:
        """The notes that are not warnings, on the file and on the columns that the record has."""
        texts = _without_warnings(self.notes)
        for name in self.frame.columns:
            if notes := _without_warnings(self.column_notes.get(name, ())):
                texts.append(f"{name}: {'; '.join(notes)}")
        return texts

    @property
    def step_name(self) -> str:
        """The time step in words, such as 'day' or '15 minutes'."""
        return step_name(self.step)

    def unit(self, name: str) -> str:
        """Return a column's unit for a label, or the words "file's unit" if it is not known."""
        return self.units.get(name) or split_unit(name)[1] or UNKNOWN_UNIT

    @property
    def digest(self) -> str:
        """A hash of the times and the values. The columns' names play no part."""
        rows = pd.util.hash_pandas_object(self.frame.set_axis(self.frame.index.as_unit("s")))
        return hashlib.sha256(rows.to_numpy().tobytes()).hexdigest()

    def iso(self, time: pd.Timestamp) -> str:
        """Return a time in ISO 8601, as precisely as the record's time step needs."""
        return time.strftime(iso_format(self.step))

    def column(self, wanted: str) -> str:
        """Return the exact name of the column that `wanted` means, ignoring case and spacing."""
        with prefixing_errors(self.source):
            return find_column(wanted, list(self.frame.columns))

    def columns_of_kind(self, kind: str) -> list[str]:
        """Return the columns whose names say that they hold `kind`, which is 'rain' or 'flow'."""
        if kind not in KINDS:
            choices = [f"any:{known_kind}" for known_kind in KINDS]
            raise InputError(unknown_name("column kind", f"any:{kind}", choices))
        return [name for name in self.frame.columns if variable_kind(name) == kind]

    def only(self, columns: list[str]) -> Self:
        """Return the record with only these columns. Refuse a column that has a problem."""
        for name in columns:
            if name in self.problems:
                raise InputError(f"{self.source}: {self.problems[name]}")
        return replace(self, frame=self.frame[columns])

    def select(self, columns: list[str], period: tuple[pd.Timestamp, pd.Timestamp] | None) -> Self:
        """Return the record with only these columns, cut to a period.

        The result begins and ends with a step at which every column has a value.

        Args:
            columns: The exact names of the columns to keep.
            period: The first and the last time to keep, or None for the whole record.
        """
        frame = self.only(columns).frame
        if period:
            frame = frame.loc[period[0] : period[1]]
            if frame.empty:
                raise InputError(
                    f"{self.source} runs from {self.iso(self.frame.index[0])} to "
                    f"{self.iso(self.frame.index[-1])}, outside `data.period`. Change the period."
                )
        complete_steps = frame.index[frame.notna().all(axis=1)]
        if complete_steps.empty:
            raise InputError(
                f"{self.source}: no time step has a value in all of {join_names(columns)}. "
                "Choose other columns or another period."
            )
        return replace(self, frame=frame.loc[complete_steps[0] : complete_steps[-1]])

    def describe(self) -> dict[str, Any]:
        """Return a summary of the record, as `hydrotune inspect --json` prints it."""
        return {
            "step": self.step_name,
            "columns": [self._describe_column(values) for _, values in self.frame.items()],
            "notes": [*self.guesses, *self.warnings],
            "problems": list(self.problems.values()),
        }

    def _describe_column(self, values: pd.Series) -> dict[str, Any]:
        present = values.dropna()
        first, last = (present.index[0], present.index[-1]) if len(present) else (None, None)
        return {
            "name": values.name,
            "first": self.iso(first) if first else None,
            "last": self.iso(last) if last else None,
            "count": len(present),
            "missing": len(values.loc[first:last]) - len(present),
            "sum": float(present.sum()),
            "min": float(present.min()),
            "max": float(present.max()),
        }


def _without_warnings(notes: tuple[str, ...]) -> list[str]:
    return [note for note in notes if not isinstance(note, ReadingWarning)]


def split_step(step: str) -> tuple[int, str]:
    """Return the count and the unit of a pandas frequency: (15, 'min'), or (1, 'D') for D."""
    count, unit = re.findall(r"(\d*)(\D+)", step)[0]
    return int(count or 1), unit


def step_name(step: str) -> str:
    """Return a pandas frequency in words, such as 'day' or '15 minutes'."""
    count, unit = split_step(step)
    return f"{count} {_UNIT_NAMES[unit]}s" if step[0].isdigit() else _UNIT_NAMES[unit]


def steps_name(step: str) -> str:
    """Return the words for several time steps, such as 'days' or 'steps of 15 minutes'."""
    name = step_name(step)
    return f"steps of {name}" if " " in name else f"{name}s"


def iso_format(step: str) -> str:
    """Return the `strftime` format that is just precise enough for a pandas frequency."""
    if step.endswith(("h", "min")):
        return "%Y-%m-%dT%H:%M"
    if step.endswith("s"):
        return "%Y-%m-%dT%H:%M:%S"
    return "%Y-%m-%d"
