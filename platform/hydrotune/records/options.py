"""The options with which a user overrules the reader's guesses, and how messages name them."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, NonNegativeInt, TypeAdapter

from hydrotune.errors import InputError
from hydrotune.sections import Name, Names, SettingsBlock

ANY_RAIN = "any:rain"
"""In a list of columns, this stands for every column whose name says that it holds rain."""

_DELIMITERS = {
    "tab": "\t",
    "\\t": "\t",
    "comma": ",",
    "semicolon": ";",
    "space": " ",
    "whitespace": " ",
}
_DECIMAL_SEPARATORS = {"comma": ",", "point": "."}
_DATE_ORDERS = {"day-first": "dmy", "month-first": "mdy", "year-first": "ymd"}


def _accepting_words(meanings: dict[str, str]) -> BeforeValidator:
    """Return a validator that replaces a word such as 'tab' with the value that it stands for."""

    def translate(value: Any) -> Any:
        return meanings.get(value, value) if isinstance(value, str) else value

    return BeforeValidator(translate)


def _as_selection(value: Any) -> Any:
    """Turn `COLUMN=VALUE` or bare values into a dict. Bare values get the key '', any column."""
    if isinstance(value, dict):
        return value
    if isinstance(value, str) and "=" in value:
        column, wanted = value.split("=", 1)
        return {column: wanted}
    if not value:
        return {}
    return {"": TypeAdapter(Names).validate_python(value)}


def _as_zone(value: Any) -> Any:
    """Turn a number into a zone such as UTC+9, because YAML reads the offset +9 as a number."""
    return f"UTC{value:+g}" if type(value) in (int, float) else value


def _as_columns(value: Any) -> Any:
    """Turn `true` into every column of rain, and `false` into no column."""
    if isinstance(value, bool):
        return [ANY_RAIN] if value else []
    return value


def _as_plural(value: Any) -> Any:
    """Turn a unit such as 'Day' into 'days'."""
    return value.lower().removesuffix("s") + "s" if isinstance(value, str) else value


_Delimiter = Annotated[str | None, _accepting_words(_DELIMITERS), Field(min_length=1, max_length=1)]
LeadUnit = Literal["seconds", "minutes", "hours", "days", "weeks", "months", "steps"]


class ReadOptions(SettingsBlock):
    """The keys of `data` that say how a file is read. The reader guesses whatever is left out."""

    layout: Name | None = None
    """The kind of file, such as text, workbook, parquet, netcdf, json or xml."""
    encoding: str | None = None
    """The text encoding, by any name that Python knows."""
    sheet: Name | None = None
    """The sheet of a workbook."""
    delimiter: _Delimiter = None
    """The character between cells, or one of the words tab, comma, semicolon and space."""
    header: NonNegativeInt | None = None
    """The number of the header's line, or 0 if there is no header."""
    time: Names = Field(default_factory=list)
    """The column of the time, or the columns of its parts from the largest down."""
    spread: Literal["months", "days", "hours", "none"] | None = None
    """What numbered columns such as P1 to P24 stand for. `none` keeps them as variables."""
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, _accepting_words(_DATE_ORDERS)] = (
        None
    )
    """The order of day, month and year in a date."""
    date_format: str | None = None
    """The format of the dates, as for `strptime`."""
    first_year: Annotated[int, Field(ge=1000, le=9000)] | None = None
    """The year in or after which two-digit years begin."""
    timezone: Annotated[str | None, BeforeValidator(_as_zone)] = None
    """The file's time zone: a place such as Europe/Berlin, or a fixed offset such as UTC+9."""
    stamped: Literal["start", "end"] | None = None
    """Which end of its interval a value's time stamp gives."""
    step: Name | None = None
    """The time step, such as `day` or `15 minutes`."""
    decimal: Annotated[Literal[".", ","] | None, _accepting_words(_DECIMAL_SEPARATORS)] = None
    """The decimal separator, or one of the words comma and point."""
    missing: Names = Field(default_factory=list)
    """More numbers or words that stand for a missing value."""
    trace: Names = Field(default_factory=list)
    """More numbers or words that stand for a trace of rain, which is read as 0."""
    keep: Names = Field(default_factory=list)
    """Numbers that are real values, although they look like a code for "missing", as 9999 does."""
    negative: Literal["keep", "missing"] | None = None
    """Whether negative values are real, or stand for missing ones."""
    cumulative: Annotated[Names | None, BeforeValidator(_as_columns)] = None
    """The columns that hold a running total. `true` is every column of rain, and `false` none."""
    repeated: Literal["refuse", "last"] | None = None
    """What to do with different values for one time. `last` takes the later row, as a revision."""
    select: Annotated[dict[Name, Names], BeforeValidator(_as_selection)] = Field(
        default_factory=dict
    )
    """The rows to keep, as the wanted values by column. A bare value is sought in every column."""


class WeatherOptions(ReadOptions):
    """The keys of `data.weather` that say how an archive of weather forecasts is read."""

    issued: Name | None = None
    """The column of the times at which the forecasts were issued."""
    valid: Name | None = None
    """The column of the times that the forecasts are for."""
    variables: Names = Field(default_factory=list)
    """The forecast variables to read. The default is all of them."""
    lead: Name | None = None
    """The column of lead times, where its name does not show it."""
    lead_unit: Annotated[LeadUnit | None, BeforeValidator(_as_plural)] = None
    """The unit of lead times for which the file gives none."""


def remedy(key: str, value: object) -> str:
    """Return the text with which a message suggests an option, such as `--set data.step=day`.

    That form can be typed after any command, and also shows which key of `data` is meant.
    """
    return f"--set data.{key}={value}"


def with_weather_keys(message: str) -> str:
    """Return a message of the record reader, with `data.KEY` changed to `data.weather.KEY`."""
    keys = "|".join(ReadOptions.model_fields)
    return re.sub(rf"--set data\.({keys})=", r"--set data.weather.\1=", message)


@contextmanager
def naming_weather_keys() -> Iterator[None]:
    """Make errors in this block suggest keys of `data.weather`, which act on the weather file."""
    try:
        yield
    except InputError as error:
        error.args = (with_weather_keys(str(error)),)
        raise
