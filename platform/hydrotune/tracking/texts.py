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
            key += "_" + _short_digest(name)
        result[key] = value
    return result


def keyed_texts(values: Mapping[str, Any], format_version: int) -> dict[str, str]:
    """Return parameters or tags with keys and values that MLflow accepts."""
    return {key: storable(value) for key, value in keyed(values, format_version).items()}


def artifact_name(name: str, *, in_url: bool) -> str:
    """Return a name for one file or folder that MLflow can store, keeping names different.

    `in_url` says that MLflow will put the name in a URL, which it does without quoting it.
    """
    refused = r"[\x00-\x1f\ud800-\udfff#?%\\]" if in_url else r"[\x00-\x1f\ud800-\udfff]"
    if not re.search(refused, name):
        return name
    stem, suffix = posixpath.splitext(re.sub(refused, "_", name))
    return f"{stem[:_LONGEST_KEY]}_{_short_digest(name)}{suffix}"


def _short_digest(name: str) -> str:
    return hashlib.sha256(name.encode(errors="surrogatepass")).hexdigest()[:6]
