"""The options that say how an archive of weather forecasts is read."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from hydrotune.errors import InputError
from hydrotune.records.options import IssueOptions, ReadOptions
from hydrotune.sections import Name

LeadUnit = Literal["seconds", "minutes", "hours", "days", "weeks", "months", "steps"]


def _plural(value: Any) -> Any:
    return value.lower().removesuffix("s") + "s" if isinstance(value, str) else value


class WeatherOptions(IssueOptions):
    lead: Name | None = None
    """The column of lead times, where its name does not show it."""
    lead_unit: Annotated[LeadUnit | None, BeforeValidator(_plural)] = None
    """The unit of lead times for which the file gives none."""


def with_weather_keys(message: str) -> str:
    """Return a message of the record reader, with its remedies as keys of `data.weather`."""
    keys = "|".join(ReadOptions.model_fields)
    return re.sub(rf"--set data\.({keys})=", r"--set data.weather.\1=", message)


@contextmanager
def naming_weather_keys() -> Iterator[None]:
    """Make the remedy of an error in a weather file name the key that acts on that file."""
    try:
        yield
    except InputError as error:
        error.args = (with_weather_keys(str(error)),)
        raise
