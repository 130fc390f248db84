"""What the reader decided about a file, kept so that later files are read in the same way.

A model stores the readings of its training data. The few rows that it later forecasts from may be
too few to show, say, the order of day and month. The fields are saved with the model under these
names, so renaming one breaks the models that have been saved.
"""

from collections.abc import Sequence
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field

from hydrotune.records.tables.table import fold_name


class ColumnReading(BaseModel):
    """How the values of one column were read."""

    model_config = ConfigDict(frozen=True)

    decimal: Literal[".", ","] | None = None
    """The decimal separator, or None if the column showed none."""
    missing: list[float] = Field(default_factory=list)
    """The numbers that stood for a missing value, such as -999."""
    trace: list[float] = Field(default_factory=list)
    """The numbers that stood for a trace (rain too little to measure), and were read as 0."""
    lowest: float
    """The lowest value, once the numbers in `missing` and `trace` were replaced."""
    highest: float
    """The highest value, once the numbers in `missing` and `trace` were replaced."""
    cumulative: bool = False
    """Whether the column held a running total, which was differenced."""


class Reading(BaseModel):
    """How one file was read. `Reading()` stands for "there was no earlier file"."""

    model_config = ConfigDict(frozen=True)

    delimiter: str | None = None
    """The character between the cells of a text file."""
    date_order: str | None = None
    """The order of day, month and year in the dates: dmy, mdy or ymd."""
    options: dict[str, Any] = Field(default_factory=dict)
    """The reading options that the user gave."""
    columns: dict[str, ColumnReading] = Field(default_factory=dict)
    """How each column that had values was read, by name."""
    utc_offset: float | None = None
    """The seconds east of UTC of a sub-daily record's times, if they were known."""
    lacks_zone: bool = False
    """Whether a sub-daily record had no time zone. False in models saved by 0.1.0 and 0.2.0."""
    declared_zone: str | None = None
    """The zone that the file declared, where the option `timezone` overruled it."""
    stamped_at_end: bool = False
    """Whether each sub-daily value was known to cover the step before its time."""
    renamed: dict[str, str] = Field(default_factory=dict)
    """The new names that the user gave to the file's columns."""
    renamed_in: str | None = None
    """The name of the file, if columns were renamed."""
    served: bool = False
    """Whether the new data are a request to a model that MLflow serves. See `for_served_table`."""
    joined: bool = Field(default=False, exclude=True)
    """Whether the new file is an entry of `data.join`, and so takes the first file's time zone."""

    def column(self, name: str) -> ColumnReading | None:
        """Return how the column of this name was read, ignoring case and spacing."""
        for earlier_name, column in self.columns.items():
            if fold_name(earlier_name) == fold_name(name):
                return column
        return None

    def for_served_table(self) -> Self:
        """Return the reading for a request to a served model, shaped like its MLflow input example.

        Such a table has been prepared already: times without an offset are in the model's time
        zone, and rain is the amount of each step.
        """
        already_applied = ("timezone", "stamped")
        options = {key: value for key, value in self.options.items() if key not in already_applied}
        columns = {
            name: column.model_copy(update={"cumulative": False})
            for name, column in self.columns.items()
        }
        return self.model_copy(update={"options": options, "columns": columns, "served": True})

    @classmethod
    def of_file(cls, readings: Sequence[Self], position: int) -> Self:
        """Return the reading to use for one file of new data.

        The result knows the columns of all the earlier files, because columns that came from
        several files may now come in one.

        Args:
            readings: How each of the earlier files was read.
            position: Which new file is meant: 0 for the first, 1 for the first joined one.
        """
        same_position = readings[position] if position < len(readings) else cls()
        columns: dict[str, ColumnReading] = {}
        for reading in (*readings, same_position):
            columns.update(reading.columns)
        return same_position.model_copy(update={"columns": columns, "joined": position > 0})
