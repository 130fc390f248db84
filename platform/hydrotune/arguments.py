"""Checks settings against the annotations of the constructor that will take them."""

import functools
import inspect
from collections.abc import Mapping
from typing import Any, get_type_hints

from pydantic import TypeAdapter, ValidationError

from hydrotune.errors import InputError, unknown_name


def check_arguments(cls: type, values: Mapping[str, Any]) -> dict[str, Any]:
    """The values in their annotated types, or an InputError that names the first bad one."""
    adapters = _adapters(cls)
    checked = {}
    for name, value in values.items():
        if name not in adapters:
            raise InputError(unknown_name("setting", name, adapters))
        try:
            checked[name] = adapters[name].validate_python(value)
        except ValidationError as error:
            rule = error.errors()[0]["msg"].replace("Input should", "it should")
            raise InputError(f"{name} cannot be {value!r}: {rule}.") from None
    return checked


def argument_names(cls: type) -> list[str]:
    return list(_adapters(cls))


@functools.cache
def _adapters(cls: type) -> dict[str, TypeAdapter[Any]]:
    hints = get_type_hints(inspect.getattr_static(cls, "__init__"), include_extras=True)
    return {name: TypeAdapter(hints.get(name, Any)) for name in inspect.signature(cls).parameters}
