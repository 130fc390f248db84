"""Tests and conversions of the values in a search space, which may be any Python objects."""

from collections.abc import Hashable
from typing import Any

import numpy as np

_SCALARS = (type(None), bool, int, float, str)


def is_scalar(value: Any) -> bool:
    """Return whether a value is None, or exactly a bool, an int, a float or a str."""
    return type(value) in _SCALARS


def is_plain(value: Any) -> bool:
    """Return whether a value is made only of scalars, lists, tuples and dicts.

    A copy of such a value is as good as the original.
    """
    if type(value) is dict:
        return is_plain(list(value.items()))
    if type(value) in (list, tuple):
        return all(map(is_plain, value))
    return is_scalar(value)


def value_key(value: Any) -> Hashable:
    """Return a key that is equal only for values that no objective could tell apart.

    1, 1.0 and True all differ. An object that is not plain data is equal only to itself.
    """
    kind: Any = type(value)
    if kind is dict:
        return kind, frozenset(map(value_key, value.items()))
    if kind in (list, tuple):
        return kind, tuple(map(value_key, value))
    return (kind, repr(value)) if kind in _SCALARS else id(value)


def python_numbers(value: Any) -> Any:
    """Return the value with NumPy's scalars replaced by Python's, also inside containers."""
    if type(value) is dict:
        return {python_numbers(key): python_numbers(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(python_numbers, value))
    is_numpy_scalar = isinstance(value, np.generic | np.ndarray) and value.ndim == 0
    if is_numpy_scalar and value.dtype.kind in "biufU":  # bool, int, unsigned, float or text
        return value.item()
    return value
