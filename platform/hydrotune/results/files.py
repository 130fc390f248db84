"""The names of a folder's files, their version, and the folder's lock."""

import functools
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock, Timeout
from pydantic import TypeAdapter

from hydrotune.errors import InputError
from hydrotune.files import plain, replace_file

FORMAT_VERSION = 2
SETTINGS_FILE, RUN_FILE, SUMMARY_FILE = "settings.json", "run.json", "summary.json"
LOCK_FILE = ".lock"

T = TypeVar("T")
_adapter: Any = functools.cache(TypeAdapter)


def file_name(text: str) -> str:
    return re.sub(r"[^\w-]+", "-", text).strip("-")[:60] or "unnamed"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The system frees this lock when its holder dies, so a crash never leaves one behind."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / LOCK_FILE)
    try:
        lock.acquire(timeout=0.5)  # `status` holds it for a moment
    except Timeout:
        raise InputError(
            f"{folder} is in use by another hydrotune. Wait for that one, or give another --out."
        ) from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def disk_errors(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write to {out}: {error.strerror or error}. Finished trials are kept: free "
            "some space or mend the path, then repeat the command to resume."
        ) from None


def read_stored(path: Path) -> dict[str, Any]:
    """One of the folder's JSON files, if this release can read it."""
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
        version = int(stored["format_version"])
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"{path.parent} has no {path.name}. Give the output folder of a search."
        ) from None
    except (OSError, ValueError, KeyError, TypeError):
        raise damaged(path) from None
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format {version}, from a later release. Upgrade hydrotune.")
    return stored


def read_value(path: Path, kind: type[T]) -> T:
    stored = read_stored(path)
    try:
        return _adapter(kind).validate_python(stored)
    except ValueError:
        raise damaged(path) from None


def write_value(path: Path, value: Any) -> None:
    replace_file(path, value_text(value))


def value_text(value: Any) -> str:
    """Takes a dataclass. A score that is NaN stays so."""
    return json.dumps({"format_version": FORMAT_VERSION, **plain(_fields(value))})


def _fields(value: Any) -> Any:
    """As `asdict`, which would copy the objects that a user declared."""
    if type(value) is list:
        return list(map(_fields, value))
    if type(value) is dict:
        return {name: _fields(item) for name, item in value.items()}
    ours = is_dataclass(value) and type(value).__module__.startswith("hydrotune.")
    return {name: _fields(item) for name, item in vars(value).items()} if ours else value


def damaged(path: Path) -> InputError:
    return InputError(f"{path} is damaged or not hydrotune's. Use another folder.")
