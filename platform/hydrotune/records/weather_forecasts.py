"""Archived forecasts: each value has a time when it was issued, and one when it is valid."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hydrotune.errors import InputError, join_names, prefixing_errors
from hydrotune.records import limits
from hydrotune.records.input_file import InputFile
from hydrotune.records.options import remedy
from hydrotune.records.reader import table_of
from hydrotune.records.reading import Reading
from hydrotune.records.reading_warning import ReadingWarning
from hydrotune.records.record import Record, step_name, steps_name
from hydrotune.records.tables import stations
from hydrotune.records.tables.table import find_column
from hydrotune.records.values.declarations import declared_marks
from hydrotune.records.values.marks import clear_marks
from hydrotune.records.values.numbers import read_values
from hydrotune.records.weather_layouts import LongTable, check_assumed_issue, is_weather, lay_out
from hydrotune.records.weather_options import WeatherOptions, naming_weather_keys, with_weather_keys
from hydrotune.records.weather_times import WeatherClock, position_of


@dataclass(frozen=True, eq=False)
class WeatherForecasts:
    """On a record's time axis: `origin` is the first step at which a value was known."""

    source: str
    origin: np.ndarray
    valid: np.ndarray
    frame: pd.DataFrame
    """In the order of issue."""
    doubts: list[str]
    reading: Reading
    description: str = ""
    """How the file was understood, for the user to check: its times, its leads, what is unused."""

    @property
    def digest(self) -> str:
        rows = pd.util.hash_pandas_object(self.frame.set_index([self.origin, self.valid]))
        return hashlib.sha256(rows.to_numpy().tobytes()).hexdigest()

    def shifted(self, steps: int) -> "WeatherForecasts":
        return replace(self, origin=self.origin - steps, valid=self.valid - steps)

    def column(self, wanted: str) -> str:
        with prefixing_errors(self.source):
            return find_column(wanted, list(self.frame.columns))

    def horizon(self, name: str) -> int:
        """How many steps ahead an issue usually goes."""
        ahead = pd.Series(self.valid - self.origin)[self.frame[name].notna()]
        return int(ahead.groupby(self.origin[ahead.index]).max().median())

    def latest(self, name: str, steps: int, horizon: int) -> np.ndarray:
        """For each origin and each step after it: the value of the latest issue that has one."""
        if steps * horizon * self.frame.shape[1] > limits.MOST_VALUES:
            raise InputError(
                f"{self.source}: steps, leads and variables multiply to more than "
                f"{limits.MOST_VALUES:,} values. Choose fewer `variables`, or a shorter period."
            )
        known = pd.DataFrame(
            {"origin": self.origin, "valid": self.valid, "value": self.frame[name]}
        )
        origins = np.arange(steps).repeat(horizon)
        valid = origins + np.tile(np.arange(1, horizon + 1), steps)
        wanted = pd.DataFrame({"origin": origins, "valid": valid})
        found = pd.merge_asof(wanted, known.dropna(), on="origin", by="valid")
        return found["value"].to_numpy(float).reshape(steps, horizon)


def read_weather_forecasts(
    held: InputFile, options: WeatherOptions, record: Record, earlier: Reading | None = None
) -> WeatherForecasts | None:
    """Read an archive of forecasts, and place it on the time axis of `record`.

    Return None for a plain record, which says nothing of when its values were issued. `earlier` is
    how the archive was read that a model was trained on.
    """
    earlier = earlier or Reading()
    with prefixing_errors(held.label), naming_weather_keys():
        table = stations.select_rows(table_of(held, options), options.select)
        if table.cells.empty:
            raise InputError("it has no rows. Give forecasts, with `issued` and `valid` times.")
        clock = WeatherClock(record, options, earlier)
        if not (long := lay_out(table, options, clock, record)):
            return None
        table, issued = long.table, clock.known_at(long.issued)
        names = [table.named(name) for name in options.variables] or [
            name for name in table.cells if is_weather(name)
        ]
        columns, declared = (
            read_values(table, names, options, earlier),
            declared_marks(table.preamble, names),
        )
        for name, column in columns.items():
            if column.problem:
                raise InputError(column.problem)
            clear_marks(column, name, options, declared[name], earlier.column(name))
        columns = {name: c for name, c in columns.items() if not np.isnan(c.values).all()}
        if empty := [
            name for name in names if name not in columns and (options.variables or not columns)
        ]:
            raise InputError(
                f"{join_names(empty)} holds no numbers. Give columns of forecast values."
            )
        if not 0 < len(columns) <= limits.MOST_WEATHER_VARIABLES:
            raise InputError(
                f"it has {len(columns)} variables, and 1 to {limits.MOST_WEATHER_VARIABLES} are "
                f"taken. Name them with {remedy('weather.variables', '[A,B]')}."
            )
        frame = pd.DataFrame({name: column.values for name, column in columns.items()})
        # What is issued during a step is known at the step's end, as the step's own value is.
        origin = np.ceil(position_of(issued, record)).astype(np.int64)
        steps = position_of(clock.labels(long.valid, table), record)
        _check(long, frame, steps, record)
        if not (steps > origin).any():
            raise InputError(
                f"no value is valid after it was issued. Name the columns with "
                f"{remedy('weather.issued', 'NAME')} and {remedy('weather.valid', 'NAME')}."
            )
        check_assumed_issue(long, frame.iloc[:, 0].to_numpy())
    rows = np.argsort(issued, kind="stable")
    notes = [(name, note) for name, column in columns.items() for note in column.notes]
    reading = Reading(
        delimiter=table.delimiter,
        date_order=clock.date_order,
        declared_zone=clock.declared_zone if options.timezone else None,
        options=options.model_dump(include=set(WeatherOptions.model_fields), exclude_defaults=True),
        columns={name: column.reading() for name, column in columns.items()},
    )
    doubts = [f"'{name}': {note}" for name, note in notes if isinstance(note, ReadingWarning)]
    doubts += [note for note in table.notes if isinstance(note, ReadingWarning)]
    ahead = (steps - origin).astype(np.int64)
    described = [
        long.description,
        f"that is {ahead.min()} to {ahead.max()} {steps_name(record.step)} ahead",
        *(note for note in table.notes if note.startswith("left out")),
    ]
    if unused := [name for name in names if name not in columns]:
        described.append(f"left out, as they hold no numbers: {join_names(unused)}")
    return WeatherForecasts(
        source=held.label,
        origin=origin[rows],
        valid=steps[rows].astype(np.int64),
        frame=frame.iloc[rows].reset_index(drop=True),
        doubts=[f"{held.label}: {with_weather_keys(doubt)}." for doubt in dict.fromkeys(doubts)],
        reading=reading,
        description=", ".join(described),
    )


def _check(long: LongTable, frame: pd.DataFrame, valid: np.ndarray, record: Record) -> None:
    rows = frame.set_axis(range(frame.shape[1]), axis=1).assign(issued=long.issued, valid=valid)
    clash = rows.drop_duplicates().duplicated(["issued", "valid"])
    if len(bad := [*clash.index[clash], *np.flatnonzero(valid % 1)]):
        raise InputError(
            f"line {long.table.lines[min(bad)]}: an issue must have one value for each step of one "
            f"{step_name(record.step)}, and the forecasts are {long.description}. Sum or average "
            "finer steps and ensemble members first, or pick rows with "
            f"{remedy('weather.select', 'COLUMN=VALUE')}."
        )
