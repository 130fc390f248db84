"""The names of a folder's files, their version, and the folder's lock."""

import errno
import functools
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock, Timeout
from pydantic import TypeAdapter

from hydrotune.errors import InputError
from hydrotune.files import plain, replace_file

FORMAT_VERSION = 3
SETTINGS_FILE, RUN_FILE, SUMMARY_FILE = "settings.json", "run.json", "summary.json"
OBJECTIVE_FILE = "objective.json"
LOCK_FILE = ".lock"
_USE_ANOTHER = "Use another folder."
_FULL_DISK = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_BAD_PATH = (
    errno.EACCES,
    errno.EPERM,
    errno.EROFS,
    errno.ENOTDIR,
    errno.EISDIR,
    errno.EEXIST,
    errno.ENOENT,
    errno.ENAMETOOLONG,
)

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
    """Turn an error of the operating system into one message, with the remedy for its kind."""
    try:
        yield
    except OSError as error:
        reason, place = error.strerror or str(error), error.filename or out
        if error.errno in _FULL_DISK:
            problem, remedy = f"cannot write to {place}: {reason}", "free some space"
        elif error.errno in _BAD_PATH and error.filename:
            problem, remedy = f"cannot use {place}: {reason}", "mend the path or its permissions"
        elif error.errno in (errno.EMFILE, errno.ENFILE):
            problem, remedy = f"the work in {out} stopped: {reason}", "raise `ulimit -n`"
        else:
            problem = f"the work in {out} stopped on {type(error).__name__}: {error}"
            remedy = "remove its cause"
        raise InputError(
            f"{problem}. Finished trials are kept: {remedy}, then repeat the command to resume."
        ) from error


def read_stored(path: Path, remedy: str = _USE_ANOTHER) -> dict[str, Any]:
    """One of the folder's JSON files, if this release can read it."""
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
        version = int(stored["format_version"])
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"{path.parent} has no {path.name}. Give the output folder of a search."
        ) from None
    except (OSError, ValueError, KeyError, TypeError):
        raise damaged(path, remedy) from None
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format {version}, from a later release. Upgrade hydrotune.")
    return stored


def read_value(path: Path, kind: type[T], remedy: str = _USE_ANOTHER) -> T:
    stored = read_stored(path, remedy)
    try:
        return _adapter(kind).validate_python(stored)
    except ValueError:
        raise damaged(path, remedy) from None


def write_value(path: Path, value: Any) -> None:
    replace_file(path, value_text(value))


def value_text(value: Any) -> str:
    """Takes a dataclass. A score that is NaN stays so."""
    return json.dumps({"format_version": FORMAT_VERSION, **plain(_fields(value))})


def _fields(value: Any) -> Any:
    """Return hydrotune's dataclasses as dicts, with each field under its `alias` if it has one.

    `dataclasses.asdict` would also copy the objects that a user declared in a space.
    """
    if type(value) is list:
        return list(map(_fields, value))
    if type(value) is dict:
        return {name: _fields(item) for name, item in value.items()}
    if not (is_dataclass(value) and type(value).__module__.startswith("hydrotune.")):
        return value
    return {
        field.metadata.get("alias", field.name): _fields(getattr(value, field.name))
        for field in fields(value)
    }


def damaged(path: Path, remedy: str = _USE_ANOTHER) -> InputError:
    return InputError(f"{path} is damaged or not hydrotune's. {remedy}")
