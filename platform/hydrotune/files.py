"""Writes files so that a reader or a crash never meets half of one, and turns values into JSON."""

import json
import math
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from hydrotune.operating_system import retry_while_in_use

_SCALARS = (type(None), bool, int, float, str)
_MAX_RANGE_LISTED = 1000


def replace_file(
    path: Path, content: str | bytes | Iterable[bytes], *, durable: bool = True
) -> None:
    """Replace a file in one step. If the write fails, the old file is untouched.

    Args:
        path: The file. Its folder is made if it is missing.
        content: Text, which is written as UTF-8, or bytes, whole or in chunks.
        durable: Whether to wait until the content is on the disk, so that it survives a power cut.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            if isinstance(content, str):
                content = content.encode(errors="replace")
            file.writelines([content] if isinstance(content, bytes) else content)
            file.flush()
            if durable:
                os.fsync(file.fileno())
        retry_while_in_use(partial.replace, path)
    finally:
        partial.unlink(missing_ok=True)


def delete_file(path: Path) -> None:
    """Delete a file if it exists, even if another process is reading it."""
    retry_while_in_use(path.unlink, missing_ok=True)


def to_json(value: Any) -> str:
    """Return a value as indented, strict JSON, in which NaN and infinity are null."""
    text = json.dumps(_non_finite_as_none(plain(value)), indent=2, ensure_ascii=False) + "\n"
    # A file name that is not UTF-8 holds surrogates. As JSON's escapes they are read back whole.
    return text.encode(errors="backslashreplace").decode()


def plain(value: Any) -> Any:
    """Return a value made only of the types that JSON can hold.

    Arrays, tuples and sets become lists. Any other object becomes its name, or its `repr` without
    the memory address, so that the text is the same in every process.
    """
    if isinstance(value, _SCALARS):
        return value
    if isinstance(value, Mapping):
        return {_plain_key(key): plain(item) for key, item in value.items()}
    is_short_range = isinstance(value, range) and len(value) <= _MAX_RANGE_LISTED
    if isinstance(value, list | tuple) or is_short_range:
        return [plain(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(plain, value), key=repr)
    if hasattr(type(value), "tolist"):
        return plain(value.tolist())
    return getattr(value, "__name__", None) or re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def _plain_key(key: Any) -> Any:
    return key if isinstance(key, _SCALARS) else str(plain(key))


def _non_finite_as_none(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _non_finite_as_none(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_non_finite_as_none(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
