"""The digest of a function from Python in a folder's settings. Folders are known by it, so it must
not change. It misses much: `fingerprint` sees the rest."""

import inspect
import marshal
import numbers
import sys
import types
from typing import Any

import numpy as np


def callable_digest(function: Any) -> str:
    """Changes with a callable's code, and with the constants, arrays and helpers that it uses."""
    import joblib

    seen: set[int] = set()

    def parts(value: Any) -> Any:
        if isinstance(value, numbers.Number | str | bytes | np.ndarray) or hasattr(value, "iloc"):
            return joblib.hash(value)
        if id(value) in seen:
            return None
        seen.add(id(value))
        if isinstance(value, tuple):
            return [parts(item) for item in value]
        if isinstance(value, types.CodeType):
            return [marshal.dumps(value.co_names, 2), value.co_code, parts(value.co_consts)]
        if inspect.isfunction(value) and not _is_installed(value):
            used = inspect.getclosurevars(value)
            named = sorted({**used.globals, **used.nonlocals}.items())
            defaults = [parts(value.__defaults__), parts(value.__code__)]
            return [*defaults, *(parts(item) for _, item in named)]
        if hasattr(value, "func") and hasattr(value, "keywords"):  # functools.partial
            return [parts(value.func), parts(value.args), parts(tuple(value.keywords.items()))]
        if inspect.ismethod(value):
            return [
                parts(value.__func__),
                parts(tuple(getattr(value.__self__, "__dict__", {}).items())),
            ]
        if value is function and not inspect.isroutine(value):
            return parts(value.__call__)
        # Lists, dicts and other objects often collect results as a search goes: they do not count.
        return getattr(value, "__qualname__", type(value).__name__)

    return joblib.hash(parts(function))


def _is_installed(value: Any) -> bool:
    module = inspect.getmodule(value)
    top = getattr(module, "__name__", "").partition(".")[0]
    file = getattr(module, "__file__", None) or ""
    return top == "hydrotune" or top in sys.stdlib_module_names or "site-packages" in file
