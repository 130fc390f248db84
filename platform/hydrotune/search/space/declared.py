"""Values as a user declares them in a space, which need not be ones that JSON can hold."""

from collections.abc import Hashable
from typing import Any

import numpy as np

_SCALARS = (type(None), bool, int, float, str)


def is_scalar(value: Any) -> bool:
    return type(value) in _SCALARS


def is_plain(value: Any) -> bool:
    """Whether a copy of it is as good as the thing itself."""
    if type(value) is dict:
        return is_plain(list(value.items()))
    return all(map(is_plain, value)) if type(value) in (list, tuple) else is_scalar(value)


def value_key(value: Any) -> Hashable:
    """Equal only for values that no objective could tell apart: 1, 1.0 and True all differ."""
    kind: Any = type(value)
    if kind is dict:
        return kind, frozenset(map(value_key, value.items()))
    if kind in (list, tuple):
        return kind, tuple(map(value_key, value))
    return (kind, repr(value)) if kind in _SCALARS else id(value)


def python_numbers(value: Any) -> Any:
    """With NumPy's scalars as Python's."""
    if type(value) is dict:
        return {python_numbers(key): python_numbers(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(python_numbers, value))
    if (
        isinstance(value, np.generic | np.ndarray)
        and not value.ndim
        and value.dtype.kind in "biufU"
    ):
        return value.item()
    return value
