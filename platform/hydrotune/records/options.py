"""Every guess that the reader makes, as something that a user can settle."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, NonNegativeInt, TypeAdapter

from hydrotune.sections import Name, Names, SettingsBlock

ANY_RAIN = "any:rain"
_DELIMITERS = {
    "tab": "\t",
    "\\t": "\t",
    "comma": ",",
    "semicolon": ";",
    "space": " ",
    "whitespace": " ",
}
_DECIMALS = {"comma": ",", "point": "."}
_ORDERS = {"day-first": "dmy", "month-first": "mdy", "year-first": "ymd"}


def _spelled(words: dict[str, str]) -> BeforeValidator:
    return BeforeValidator(lambda v: words.get(v, v) if isinstance(v, str) else v)


def _as_selection(value: Any) -> Any:
    """A bare value is looked for in every column."""
    if isinstance(value, str) and "=" in value:
        return dict([value.split("=", 1)])
    return (
        value
        if isinstance(value, dict)
        else {"": TypeAdapter(Names).validate_python(value)}
        if value
        else {}
    )


def _as_zone(value: Any) -> Any:
    """YAML reads the offset +9 as a number."""
    return f"UTC{value:+g}" if type(value) in (int, float) else value


def _as_columns(value: Any) -> Any:
    """`true` stands for every column of rain, and `false` for no column."""
    if isinstance(value, bool):
        return [ANY_RAIN] if value else []
    return value


class ReadOptions(SettingsBlock):
    layout: Name | None = None
    encoding: str | None = None
    sheet: Name | None = None
    delimiter: Annotated[str | None, _spelled(_DELIMITERS), Field(min_length=1, max_length=1)] = (
        None
    )
    header: NonNegativeInt | None = None
    time: Names = Field(default_factory=list)
    spread: Literal["months", "days", "hours", "none"] | None = None
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, _spelled(_ORDERS)] = None
    date_format: str | None = None
    first_year: Annotated[int, Field(ge=1000, le=9000)] | None = None
    timezone: Annotated[str | None, BeforeValidator(_as_zone)] = None
    stamped: Literal["start", "end"] | None = None
    step: Name | None = None
    decimal: Annotated[Literal[".", ","] | None, _spelled(_DECIMALS)] = None
    missing: Names = Field(default_factory=list)
    trace: Names = Field(default_factory=list)
    keep: Names = Field(default_factory=list)
    negative: Literal["keep", "missing"] | None = None
    cumulative: Annotated[Names | None, BeforeValidator(_as_columns)] = None
    select: Annotated[dict[Name, Names], BeforeValidator(_as_selection)] = Field(
        default_factory=dict
    )


class IssueOptions(ReadOptions):
    issued: Name | None = None
    valid: Name | None = None
    variables: Names = Field(default_factory=list)


def remedy(key: str, value: object) -> str:
    """An option as it can be typed after any command, or read as a key of `data`."""
    return f"--set data.{key}={value}"
