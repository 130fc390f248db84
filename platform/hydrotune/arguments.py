"""Checks a user's settings against the type annotations of the constructor that will take them."""

import functools
import inspect
from collections.abc import Mapping
from typing import Any, get_type_hints

from pydantic import TypeAdapter, ValidationError

from hydrotune.errors import InputError, unknown_name


def check_arguments(cls: type, values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keyword arguments for `cls`, converted to their annotated types.

    Raises:
        InputError: A name is unknown or a value does not fit. The message names the first.
    """
    validators = _validators(cls)
    checked = {}
    for name, value in values.items():
        if name not in validators:
            raise InputError(unknown_name("setting", name, validators))
        try:
            checked[name] = validators[name].validate_python(value)
        except ValidationError as error:
            rule = error.errors()[0]["msg"].replace("Input should", "it should")
            raise InputError(f"{name} cannot be {value!r}: {rule}.") from None
    return checked


def argument_names(cls: type) -> list[str]:
    """Return the names of the arguments that the constructor of `cls` takes."""
    return list(_validators(cls))


@functools.cache
def _validators(cls: type) -> dict[str, TypeAdapter[Any]]:
    """Return a pydantic validator for each argument of the constructor of `cls`."""
    hints = get_type_hints(inspect.getattr_static(cls, "__init__"), include_extras=True)
    return {name: TypeAdapter(hints.get(name, Any)) for name in inspect.signature(cls).parameters}
