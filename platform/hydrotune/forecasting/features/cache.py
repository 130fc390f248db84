"""An in-memory cache of decompositions and feature matrices, which a worker's trials share."""

import functools
import hashlib
import threading
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np
from cachetools import LRUCache

MAX_CACHE_BYTES = 128 * 2**20
_ENTRY_OVERHEAD_BYTES = 1024

P = ParamSpec("P")
T = TypeVar("T")


def _arrays(value: Any) -> list[np.ndarray]:
    """Return the value itself if it is an array, and any arrays among its attributes."""
    parts = [value, *getattr(value, "__dict__", {}).values()]
    return [part for part in parts if isinstance(part, np.ndarray)]


def _size_in_bytes(value: Any) -> int:
    return _ENTRY_OVERHEAD_BYTES + sum(array.nbytes for array in _arrays(value))


results: LRUCache[Any, Any] = LRUCache(MAX_CACHE_BYTES, getsizeof=_size_in_bytes)
_lock = threading.Lock()


def cached(function: Callable[P, T]) -> Callable[P, T]:
    """Decorate a pure function so that its results are kept and reused.

    Array arguments are compared by content, so a cache hit cannot change a result. The arrays
    in a result are made read-only, because later callers get the same objects.
    """

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        keyword_keys = [(name, _key(argument)) for name, argument in kwargs.items()]
        key = (function, *map(_key, args), *keyword_keys)
        with _lock:
            if key in results:
                return results[key]
        value = function(*args, **kwargs)
        for array in _arrays(value):
            array.setflags(write=False)
        if _size_in_bytes(value) <= results.maxsize:
            with _lock:
                results[key] = value
        return value

    return wrapper


def _key(value: Any) -> Any:
    """Return a hashable stand-in for one argument."""
    if isinstance(value, np.ndarray):
        return (
            value.shape,
            value.dtype.str,
            hashlib.sha256(np.ascontiguousarray(value).data).digest(),
        )
    return tuple(value) if isinstance(value, list) else value
