"""A record: values on a regular time axis, and how they were read."""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import pandas as pd

from hydrotune.errors import InputError, join_names, prefixing_errors, unknown_name
from hydrotune.records.reading import Reading
from hydrotune.records.reading_warning import ReadingWarning
from hydrotune.records.tables.table import find_column
from hydrotune.records.tables.vocabulary import KINDS, kind_of, split_unit

_STEP_NAMES = {"s": "second", "min": "minute", "h": "hour", "D": "day", "MS": "month", "YS": "year"}


@dataclass(frozen=True, eq=False)
class Record:
    frame: pd.DataFrame
    """One float column for each variable and one row for each step, NaN where missing."""
    step: str
    """A pandas frequency, such as h, D or MS."""
    source: str
    notes: tuple[str, ...] = ()
    """Each guess that was made about the file."""
    column_notes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    problems: Mapping[str, str] = field(default_factory=dict)
    """Why a column cannot be trusted. It is refused only when it is used."""
    utc_offset: float | None = None
    """The seconds east of UTC of its times, or of the zone of its days, if that is known."""
    units: Mapping[str, str] = field(default_factory=dict)
    """From a row of units under the header."""
    last_row: pd.Timestamp | None = None
    """Where the file ends with rows that have no values."""
    readings: tuple[Reading, ...] = ()
    """One for each file."""
    stamped_at_end: bool = False
    """Whether each sub-daily value is known to cover the step before its time."""
    unclear_zone: str | None = None
    """What leaves the zone in doubt. It becomes a warning if the record is joined to another."""

    @property
    def doubts(self) -> list[str]:
        """The guesses that change the numbers and could not be settled, as warnings."""
        found = [note for note in self.notes if isinstance(note, ReadingWarning)] + [
            f"'{name}': {note}"
            for name in self.frame.columns
            for note in self.column_notes.get(name, ())
            if isinstance(note, ReadingWarning)
        ]
        return [f"{self.source}: {doubt}." for doubt in found]

    @property
    def guesses(self) -> list[str]:
        """The other notes on the file, and on the columns that the record still has."""
        own = {name: _settled(self.column_notes.get(name, ())) for name in self.frame.columns}
        on_columns = (f"{name}: {'; '.join(notes)}" for name, notes in own.items() if notes)
        return [*_settled(self.notes), *on_columns]

    @property
    def step_name(self) -> str:
        return step_name(self.step)

    def unit(self, name: str) -> str:
        return self.units.get(name) or split_unit(name)[1] or "file's unit"

    @property
    def digest(self) -> str:
        rows = pd.util.hash_pandas_object(self.frame.set_axis(self.frame.index.as_unit("s")))
        return hashlib.sha256(rows.to_numpy().tobytes()).hexdigest()

    def iso(self, time: pd.Timestamp) -> str:
        return time.strftime(iso_format(self.step))

    def column(self, wanted: str) -> str:
        """The column that `wanted` names, whatever its case and padding."""
        with prefixing_errors(self.source):
            return find_column(wanted, list(self.frame.columns))

    def columns_of_kind(self, kind: str) -> list[str]:
        """The columns whose names say that they hold rain, or flow."""
        if kind not in KINDS:
            raise InputError(
                unknown_name("column kind", f"any:{kind}", [f"any:{k}" for k in KINDS])
            )
        return [name for name in self.frame.columns if kind_of(name) == kind]

    def only(self, columns: list[str]) -> Self:
        for name in columns:
            if name in self.problems:
                raise InputError(f"{self.source}: {self.problems[name]}")
        return replace(self, frame=self.frame[columns])

    def select(self, columns: list[str], period: tuple[pd.Timestamp, pd.Timestamp] | None) -> Self:
        """Those columns in that period, without the steps before and after they all have values."""
        frame = self.only(columns).frame
        if period:
            frame = frame.loc[period[0] : period[1]]
            if frame.empty:
                raise InputError(
                    f"{self.source} runs from {self.iso(self.frame.index[0])} to "
                    f"{self.iso(self.frame.index[-1])}, outside `data.period`. Change the period."
                )
        complete = frame.index[frame.notna().all(axis=1)]
        if complete.empty:
            raise InputError(
                f"{self.source}: no time step has a value in all of {join_names(columns)}. "
                "Choose other columns or another period."
            )
        return replace(self, frame=frame.loc[complete[0] : complete[-1]])

    def describe(self) -> dict[str, Any]:
        columns = []
        for name, values in self.frame.items():
            present = values.dropna()
            first, last = (present.index[0], present.index[-1]) if len(present) else (None, None)
            columns.append(
                {
                    "name": name,
                    "first": first and self.iso(first),
                    "last": last and self.iso(last),
                    "count": len(present),
                    "missing": len(values.loc[first:last]) - len(present),
                    "sum": float(present.sum()),
                    "min": float(present.min()),
                    "max": float(present.max()),
                }
            )
        return {
            "step": self.step_name,
            "columns": columns,
            "notes": [*self.guesses, *self.doubts],
            "problems": list(self.problems.values()),
        }


def _settled(notes: tuple[str, ...]) -> list[str]:
    return [note for note in notes if not isinstance(note, ReadingWarning)]


def step_name(step: str) -> str:
    count, unit = re.findall(r"(\d*)(\D+)", step)[0]
    return f"{count} {_STEP_NAMES[unit]}s" if count else _STEP_NAMES[unit]


def steps_name(step: str) -> str:
    return f"steps of {name}" if " " in (name := step_name(step)) else f"{name}s"


def iso_format(step: str) -> str:
    if step.endswith(("h", "min")):
        return "%Y-%m-%dT%H:%M"
    return "%Y-%m-%dT%H:%M:%S" if step.endswith("s") else "%Y-%m-%d"
