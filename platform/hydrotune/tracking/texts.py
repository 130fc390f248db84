"""Users' names and text, in forms that every MLflow store takes."""

import hashlib
import posixpath
import re
from collections.abc import Mapping
from typing import Any

_LONGEST_KEY, _LONGEST_VALUE = 200, 5000


def storable(value: object) -> str:
    """PostgreSQL refuses NUL, and every store half of a surrogate pair."""
    return re.sub(r"[\x00\ud800-\udfff]", "\ufffd", str(value)[:_LONGEST_VALUE])


def keyed(values: Mapping[str, Any], format_version: int) -> dict[str, Any]:
    """The same values under keys that MLflow accepts, keeping different names different."""
    result: dict[str, Any] = {}
    for name, value in values.items():
        key = re.sub(r"[^\w\-. /:]", "_", name)[:_LONGEST_KEY]
        is_path = posixpath.normpath(key) == key != "." and not key.startswith(("/", ".."))
        if format_version == 1 or not is_path:  # a search keeps the keys that it began with
            key = re.sub(r"[/:]|^\.|\.(?=\.)", "_", key) or "_"
        if key != name and (key in values or key in result):
            key += "_" + hashlib.sha256(name.encode(errors="replace")).hexdigest()[:6]
        result[key] = value
    return result
