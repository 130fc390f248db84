"""Writing files so that a reader, or a crash, never meets half of one."""

import json
import math
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

_SCALARS = (type(None), bool, int, float, str)


def replace_file(
    path: Path, content: str | bytes | Iterable[bytes], *, durable: bool = True
) -> None:
    """Replace `path` in one step. If the write fails, the old file is untouched."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            content = content.encode(errors="replace") if isinstance(content, str) else content
            file.writelines([content] if isinstance(content, bytes) else content)
            file.flush()
            if durable:
                os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def to_json(value: Any) -> str:
    """Strict JSON: NaN and infinity become null."""
    text = json.dumps(_finite(plain(value)), indent=2, ensure_ascii=False) + "\n"
    # A file name that is not UTF-8 holds surrogates. As JSON's escapes they are read back whole.
    return text.encode(errors="backslashreplace").decode()


def plain(value: Any) -> Any:
    """As JSON can hold it. An object becomes a text that is the same in every process."""
    if isinstance(value, _SCALARS):
        return value
    if isinstance(value, Mapping):
        return {k if isinstance(k, _SCALARS) else str(plain(k)): plain(v) for k, v in value.items()}
    if isinstance(value, list | tuple) or (isinstance(value, range) and len(value) <= 1000):
        return [plain(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(plain, value), key=repr)
    if hasattr(type(value), "tolist"):
        return plain(value.tolist())
    return getattr(value, "__name__", None) or re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
