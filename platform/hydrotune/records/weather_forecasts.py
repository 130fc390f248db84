"""Reads an archive of past weather forecasts, and places it on a record's time axis.

Each value has an issue time, when the forecast was made, and a valid time, which it is for. An
issue is all the values with one issue time, and a lead is the time from issue time to valid time.
"""

import hashlib
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hydrotune.errors import InputError, join_names, prefixing_errors
from hydrotune.records import limits
from hydrotune.records.input_file import InputFile
from hydrotune.records.options import WeatherOptions, naming_weather_keys, remedy, with_weather_keys
from hydrotune.records.reader import read_table
from hydrotune.records.reading import Reading
from hydrotune.records.reading_warning import ReadingWarning
from hydrotune.records.record import Record, step_name, steps_name
from hydrotune.records.tables import stations
from hydrotune.records.tables.table import Table, find_column
from hydrotune.records.values.declarations import declared_marks
from hydrotune.records.values.marks import clear_marks
from hydrotune.records.values.numbers import NumericColumn, read_values
from hydrotune.records.weather_columns import may_be_variable
from hydrotune.records.weather_layouts import LongTable, check_assumed_issue, to_long_table
from hydrotune.records.weather_times import WeatherTimeReader, position_of


@dataclass(frozen=True, eq=False)
class WeatherForecasts:
    """An archive of weather forecasts, with times given as positions among a record's steps."""

    source: str
    """What messages call the archive, usually its file's path."""
    origin: np.ndarray
    """For each row of `frame`, the first step at which its values were known."""
    valid: np.ndarray
    """For each row of `frame`, the step that its values are for."""
    frame: pd.DataFrame
    """One column for each forecast variable. The rows are in the order of their issue times."""
    warnings: list[str]
    """The warnings about the file, as whole sentences."""
    reading: Reading
    """How the file was read, so that later forecasts can be read in the same way."""
    description: str = ""
    """How the file was understood, for the user to check: its times, its leads, what is unused."""

    @property
    def digest(self) -> str:
        """A hash of the values and their steps."""
        rows = pd.util.hash_pandas_object(self.frame.set_index([self.origin, self.valid]))
        return hashlib.sha256(rows.to_numpy().tobytes()).hexdigest()

    def shifted(self, steps: int) -> "WeatherForecasts":
        """Return the archive for the same record without its first `steps` time steps."""
        return replace(self, origin=self.origin - steps, valid=self.valid - steps)

    def column(self, wanted: str) -> str:
        """Return the exact name of the variable that `wanted` means, ignoring case and spacing."""
        with prefixing_errors(self.source):
            return find_column(wanted, list(self.frame.columns))

    def horizon(self, name: str) -> int:
        """Return how many steps ahead an issue usually forecasts the variable `name`."""
        leads = pd.Series(self.valid - self.origin)[self.frame[name].notna()]
        longest_of_each_origin = leads.groupby(self.origin[leads.index]).max()
        return int(longest_of_each_origin.median())

    def latest(self, name: str, steps: int, horizon: int) -> np.ndarray:
        """Return the newest forecasts of the variable `name` that were known at each step.

        The result has the shape (steps, horizon). Entry [t, k] is the forecast for step t + k + 1
        from the latest issue that was known at step t and has one, or NaN if there is none.
        """
        if steps * horizon * self.frame.shape[1] > limits.MAX_VALUES:
            raise InputError(
                f"{self.source}: steps, leads and variables multiply to more than "
                f"{limits.MAX_VALUES:,} values. Choose fewer `variables`, or a shorter period."
            )
        forecasts = pd.DataFrame(
            {"origin": self.origin, "valid": self.valid, "value": self.frame[name]}
        )
        origins = np.arange(steps).repeat(horizon)
        valid = origins + np.tile(np.arange(1, horizon + 1), steps)
        wanted = pd.DataFrame({"origin": origins, "valid": valid})
        newest = pd.merge_asof(wanted, forecasts.dropna(), on="origin", by="valid")
        return newest["value"].to_numpy(float).reshape(steps, horizon)


def read_weather_forecasts(
    file: InputFile, options: WeatherOptions, record: Record, earlier: Reading | None = None
) -> WeatherForecasts | None:
    """Read an archive of forecasts, or return None for a plain record, which has no issue times.

    Args:
        file: The weather file.
        options: What the user has said about the file.
        record: The observations, on whose time axis the forecasts are placed.
        earlier: How the archive that a model was trained on was read, if this is new data.
    """
    earlier = earlier or Reading()
    with prefixing_errors(file.label), naming_weather_keys():
        table = stations.select_rows(read_table(file, options), options.select)
        if table.cells.empty:
            raise InputError("it has no rows. Give forecasts, with `issued` and `valid` times.")
        time_reader = WeatherTimeReader(record, options, earlier)
        archive = to_long_table(table, options, time_reader, record)
        if archive is None:
            return None
        table = archive.table

        names = _variable_names(table, options)
        columns = _read_variables(table, names, options, earlier)
        frame = pd.DataFrame({name: column.values for name, column in columns.items()})

        # What is issued during a step is known at the step's end, as the step's own value is.
        known_at = time_reader.known_at(archive.issued)
        origin = np.ceil(position_of(known_at, record)).astype(np.int64)
        valid = position_of(time_reader.step_times(archive.valid, table), record)
        if options.repeated == "last":
            frame = frame.groupby([archive.issued, valid], dropna=False).transform("last")
        _require_one_value_per_step(archive, frame, valid, record.step)
        valid = valid.astype(np.int64)
        if not (valid > origin).any():
            raise InputError(
                "no value is valid after it was issued. Name the columns with "
                f"{remedy('weather.issued', 'NAME')} and {remedy('weather.valid', 'NAME')}."
            )
        check_assumed_issue(archive, frame.iloc[:, 0].to_numpy())

    reading = Reading(
        delimiter=table.delimiter,
        date_order=time_reader.date_order,
        declared_zone=time_reader.declared_zone if options.timezone else None,
        options=options.model_dump(include=set(WeatherOptions.model_fields), exclude_defaults=True),
        columns={name: column.reading() for name, column in columns.items()},
    )
    without_numbers = [name for name in names if name not in columns]
    order = np.argsort(known_at, kind="stable")
    return WeatherForecasts(
        source=file.label,
        origin=origin[order],
        valid=valid[order],
        frame=frame.iloc[order].reset_index(drop=True),
        warnings=_collect_warnings(table, columns, file.label),
        reading=reading,
        description=_describe(archive, valid - origin, without_numbers, record.step),
    )


def _variable_names(table: Table, options: WeatherOptions) -> list[str]:
    """Return the columns that the user asked for, or else all that may be forecast variables."""
    if options.variables:
        return [table.named(name) for name in options.variables]
    return [name for name in table.cells if may_be_variable(name)]


def _read_variables(
    table: Table, names: list[str], options: WeatherOptions, earlier: Reading
) -> dict[str, NumericColumn]:
    """Return those of the named columns that hold numbers, with codes such as -999 replaced."""
    declared = declared_marks(table.preamble, names)
    columns = {}
    for name, column in read_values(table, names, options, earlier).items():
        if column.problem:
            raise InputError(column.problem)
        clear_marks(column, name, options, declared=declared[name], earlier=earlier.column(name))
        if column.has_values:
            columns[name] = column

    # A column without numbers is left out, unless the user named it or no other column is left.
    without_numbers = [name for name in names if name not in columns]
    if without_numbers and (options.variables or not columns):
        raise InputError(
            f"{join_names(without_numbers)} holds no numbers. Give columns of forecast values."
        )
    if not 0 < len(columns) <= limits.MAX_WEATHER_VARIABLES:
        raise InputError(
            f"it has {len(columns)} variables, and 1 to {limits.MAX_WEATHER_VARIABLES} are "
            f"taken. Name them with {remedy('weather.variables', '[A,B]')}."
        )
    return columns


def _require_one_value_per_step(
    archive: LongTable, frame: pd.DataFrame, valid: np.ndarray, step: str
) -> None:
    """Refuse an issue with different values for one step, or with a value between two steps."""
    # The columns are numbered, because a variable could be called `issued` or `valid`.
    rows = frame.set_axis(range(frame.shape[1]), axis=1).assign(issued=archive.issued, valid=valid)
    conflicts = rows.drop_duplicates().duplicated(["issued", "valid"])
    bad_rows = [*conflicts.index[conflicts], *np.flatnonzero(valid % 1)]
    if bad_rows:
        raise InputError(
            f"line {archive.table.lines[min(bad_rows)]}: an issue must have one value for each "
            f"step of one {step_name(step)}, and the forecasts are {archive.description}. Sum or "
            "average finer steps and ensemble members first, or pick rows with "
            f"{remedy('weather.select', 'COLUMN=VALUE')}."
        )


def _collect_warnings(table: Table, columns: dict[str, NumericColumn], source: str) -> list[str]:
    """Return each distinct warning on the columns and on the file, as a sentence."""
    texts = []
    for name, column in columns.items():
        texts += [f"'{name}': {note}" for note in column.notes if isinstance(note, ReadingWarning)]
    texts += [note for note in table.notes if isinstance(note, ReadingWarning)]
    return [f"{source}: {with_weather_keys(text)}." for text in dict.fromkeys(texts)]


def _describe(archive: LongTable, leads: np.ndarray, without_numbers: list[str], step: str) -> str:
    """Return how the file was understood. `leads` has each row's lead, in the record's steps."""
    parts = [
        archive.description,
        f"that is {leads.min()} to {leads.max()} {steps_name(step)} ahead",
        *(note for note in archive.table.notes if note.startswith("left out")),
    ]
    if without_numbers:
        parts.append(f"left out, as they hold no numbers: {join_names(without_numbers)}")
    return ", ".join(parts)
