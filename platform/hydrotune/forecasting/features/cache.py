"""Remembers decompositions and feature matrices, which many trials on one worker have in common."""

import functools
import hashlib
import threading
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np
from cachetools import LRUCache

MOST_BYTES = 128 * 2**20
_OVERHEAD_BYTES = 1024

P = ParamSpec("P")
T = TypeVar("T")


def _arrays(value: Any) -> list[np.ndarray]:
    parts = [value, *getattr(value, "__dict__", {}).values()]
    return [part for part in parts if isinstance(part, np.ndarray)]


def _size(value: Any) -> int:
    return _OVERHEAD_BYTES + sum(array.nbytes for array in _arrays(value))


results: LRUCache[Any, Any] = LRUCache(MOST_BYTES, getsizeof=_size)
_lock = threading.Lock()


def remembered(function: Callable[P, T]) -> Callable[P, T]:
    """For pure functions. Arrays are known by their content, so a hit cannot change a result."""

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        key = (function, *map(_key, args), *((name, _key(v)) for name, v in kwargs.items()))
        with _lock:
            if key in results:
                return results[key]
        value = function(*args, **kwargs)
        for array in _arrays(value):
            array.setflags(write=False)
        if _size(value) <= results.maxsize:
            with _lock:
                results[key] = value
        return value

    return wrapper


def _key(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return (
            value.shape,
            value.dtype.str,
            hashlib.sha256(np.ascontiguousarray(value).data).digest(),
        )
    return tuple(value) if isinstance(value, list) else value
