"""What the reader settled about a file. A later, shorter one may be too little to settle it."""

from collections.abc import Sequence
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field

from hydrotune.records.tables.table import folded


class ColumnReading(BaseModel):
    model_config = ConfigDict(frozen=True)

    decimal: Literal[".", ","] | None = None
    missing: list[float] = Field(default_factory=list)
    trace: list[float] = Field(default_factory=list)
    lowest: float
    highest: float
    """Of the values that were no marks."""
    cumulative: bool = False
    """Whether the column held a running total, which was differenced."""


class Reading(BaseModel):
    model_config = ConfigDict(frozen=True)

    delimiter: str | None = None
    date_order: str | None = None
    options: dict[str, Any] = Field(default_factory=dict)
    """Those that the user gave."""
    columns: dict[str, ColumnReading] = Field(default_factory=dict)
    utc_offset: float | None = None
    """The seconds east of UTC of a sub-daily record's times, if they were known."""
    lacks_zone: bool = False
    """Whether a sub-daily record had no zone. The readings of 0.1.0 and 0.2.0 do not say."""
    declared_zone: str | None = None
    """The zone that the file declared, where the option `timezone` overruled it."""
    stamped_at_end: bool = False
    """Whether each sub-daily value was known to cover the step before its time."""
    served: bool = False
    """Whether the new data are a served model's table. See `for_served_table`."""
    joined: bool = Field(default=False, exclude=True)
    """Whether the new data are joined to another file, whose clock the forecasts keep."""

    def column(self, name: str) -> ColumnReading | None:
        return next((c for own, c in self.columns.items() if folded(own) == folded(name)), None)

    def for_served_table(self) -> Self:
        """Return the reading for a table that is like the model's input example.

        Such a table has been prepared already: times without an offset are on the model's clock,
        and rain is the amount of each step.
        """
        applied = ("timezone", "stamped")
        options = {key: value for key, value in self.options.items() if key not in applied}
        columns = {
            name: column.model_copy(update={"cumulative": False})
            for name, column in self.columns.items()
        }
        return self.model_copy(update={"options": options, "columns": columns, "served": True})

    @classmethod
    def of_file(cls, readings: Sequence[Self], position: int) -> Self:
        """Columns that came from several files may now come in one."""
        own = readings[position] if position < len(readings) else cls()
        columns = {name: c for reading in readings for name, c in reading.columns.items()}
        return own.model_copy(update={"columns": columns | own.columns, "joined": position > 0})
