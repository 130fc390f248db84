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


class Reading(BaseModel):
    model_config = ConfigDict(frozen=True)

    delimiter: str | None = None
    date_order: str | None = None
    options: dict[str, Any] = Field(default_factory=dict)
    """Those that the user gave."""
    columns: dict[str, ColumnReading] = Field(default_factory=dict)

    def column(self, name: str) -> ColumnReading | None:
        return next((c for own, c in self.columns.items() if folded(own) == folded(name)), None)

    @classmethod
    def of_file(cls, readings: Sequence[Self], position: int) -> Self:
        """Columns that came from several files may now come in one."""
        own = readings[position] if position < len(readings) else cls()
        columns = {name: c for reading in readings for name, c in reading.columns.items()}
        return own.model_copy(update={"columns": columns | own.columns})
