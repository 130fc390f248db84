"""Turns users' names and text into forms that every MLflow store accepts."""

import hashlib
import posixpath
import re
from collections.abc import Mapping
from typing import Any

from hydrotune.operating_system import IS_WINDOWS

_MAX_KEY_CHARS = 200
_MAX_VALUE_CHARS = 5000
_REFUSED_IN_KEY = re.compile(r"[^\w\-. /]" if IS_WINDOWS else r"[^\w\-. /:]")


def storable(value: object) -> str:
    """Return a value as text that is short enough, with characters that a store refuses replaced.

    PostgreSQL refuses NUL, and every store refuses half of a surrogate pair.
    """
    return re.sub(r"[\x00\ud800-\udfff]", "\ufffd", str(value)[:_MAX_VALUE_CHARS])


def with_valid_keys(values: Mapping[str, Any], format_version: int) -> dict[str, Any]:
    """Return the same values under keys that MLflow accepts, keeping different names different.

    `format_version` is the version of the stored format in which the search began. A resumed search
    keeps the keys that it had then.
    """
    result: dict[str, Any] = {}
    for name, value in values.items():
        key = _valid_key(name, format_version)
        if key != name and (key in values or key in result):
            key += "_" + _short_digest(name)
        result[key] = value
    return result


def as_valid_texts(values: Mapping[str, Any], format_version: int) -> dict[str, str]:
    """Return parameters or tags with keys and values that MLflow accepts."""
    return {key: storable(value) for key, value in with_valid_keys(values, format_version).items()}


def artifact_name(name: str, *, in_url: bool) -> str:
    """Return a file or folder name that MLflow can store. Different names stay different.

    `in_url` says that MLflow will put the name in a URL, which it does without quoting it.
    """
    refused = r"[\x00-\x1f\ud800-\udfff#?%\\]" if in_url else r"[\x00-\x1f\ud800-\udfff]"
    if not re.search(refused, name):
        return name
    stem, suffix = posixpath.splitext(re.sub(refused, "_", name))
    return f"{stem[:_MAX_KEY_CHARS]}_{_short_digest(name)}{suffix}"


def _valid_key(name: str, format_version: int) -> str:
    """Return a name with "_" for each character that MLflow refuses in a key.

    MLflow takes slashes and dots only in a key that reads as a plain relative path, like val/loss.
    """
    key = _REFUSED_IN_KEY.sub("_", name)[:_MAX_KEY_CHARS]
    is_normalised = posixpath.normpath(key) == key and key != "."
    is_relative_path = is_normalised and not key.startswith(("/", ".."))
    if is_relative_path and format_version != 1:  # Format 1 replaced these characters in every key.
        return key
    return re.sub(r"[/:]|^\.|\.(?=\.)", "_", key) or "_"


def _short_digest(name: str) -> str:
    return hashlib.sha256(name.encode(errors="surrogatepass")).hexdigest()[:6]
