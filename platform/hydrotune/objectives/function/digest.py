"""Computes the digest that stands for a Python function in an output folder's settings.

The name of a default output folder is made from this digest, in every release, so its value must
not change. It misses some changes, such as to a list or a dict that the function uses. The more
thorough `fingerprint` module catches those.
"""

import inspect
import marshal
import numbers
import types
from typing import Any

import numpy as np

from hydrotune.user_code import is_users_file


def callable_digest(function: Any) -> str:
    """Return a hash of a callable's code, and of the constants, arrays and helpers that it uses."""
    import joblib

    seen: set[int] = set()

    def parts(value: Any) -> Any:
        """Return what is hashed for a value. An object that was met before gives None."""
        if isinstance(value, numbers.Number | str | bytes | np.ndarray) or hasattr(value, "iloc"):
            return joblib.hash(value)
        if id(value) in seen:
            return None
        seen.add(id(value))
        if isinstance(value, tuple):
            return [parts(item) for item in value]
        if isinstance(value, types.CodeType):
            return [marshal.dumps(value.co_names, 2), value.co_code, parts(value.co_consts)]
        if inspect.isfunction(value) and _counts_by_code(value):
            used = inspect.getclosurevars(value)
            named = sorted({**used.globals, **used.nonlocals}.items())
            definition = [parts(value.__defaults__), parts(value.__code__)]
            return [*definition, *(parts(item) for _, item in named)]
        if hasattr(value, "func") and hasattr(value, "keywords"):  # functools.partial
            return [parts(value.func), parts(value.args), parts(tuple(value.keywords.items()))]
        if inspect.ismethod(value):
            attributes = getattr(value.__self__, "__dict__", {})
            return [parts(value.__func__), parts(tuple(attributes.items()))]
        if value is function and not inspect.isroutine(value):  # a callable object
            return parts(value.__call__)
        # Lists, dicts and other objects often collect results as a search runs. So they are hashed
        # by their name or their type's, and not by their content.
        return getattr(value, "__qualname__", type(value).__name__)

    return joblib.hash(parts(function))


def _counts_by_code(function: types.FunctionType) -> bool:
    """Return whether a function's code goes into the digest. Otherwise only its name does."""
    module = inspect.getmodule(function)
    file = getattr(module, "__file__", None)
    if not module or not file:  # it was typed into a notebook, or made by `exec`
        return True
    # Digests in existing folders include the code of libraries in Debian's dist-packages.
    if "dist-packages" in file:
        return module.__name__.partition(".")[0] != "hydrotune"
    return is_users_file(file)
