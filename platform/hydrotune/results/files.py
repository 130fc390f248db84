"""Reads and writes the versioned JSON files of an output folder, and locks the folder."""

import errno
import functools
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock, Timeout
from pydantic import TypeAdapter

from hydrotune.errors import InputError, option
from hydrotune.files import plain, replace_file
from hydrotune.operating_system import PERMISSION_REMEDY, retry_while_in_use

FORMAT_VERSION = 3
"""The version of the stored format. Every JSON file of the folder records one."""
SETTINGS_FILE = "settings.json"
"""Holds the settings that decide the trials. A folder resumes only with the same settings."""
RUN_FILE = "run.json"
"""Describes the latest command that ran in the folder, and its searches."""
SUMMARY_FILE = "summary.json"
"""Holds the results, for users to read."""
OBJECTIVE_FILE = "objective.json"
"""Describes the user's function, so that a later run can tell whether it has changed."""
LOCK_FILE = ".lock"
_USE_ANOTHER = "Use another folder."
_FULL_DISK_ERRNOS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_BAD_PATH_ERRNOS = (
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
_cached_adapter: Any = functools.cache(TypeAdapter)


def file_name(text: str) -> str:
    """Return a short form of the text that is safe as a file's name."""
    return re.sub(r"[^\w-]+", "-", text).strip("-")[:60] or "unnamed"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create the folder if need be, and keep other hydrotune processes from writing to it.

    The system frees the lock when its holder dies, so a crash never leaves a stale lock.
    """
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / LOCK_FILE)
    try:
        lock.acquire(timeout=0.5)  # `hydrotune status` holds it for a moment
    except Timeout:
        raise InputError(
            f"{folder} is in use by another hydrotune process. Wait for it to end, or give another "
            f"{option('out')}."
        ) from None
    try:
        yield
    finally:
        lock.release()


def is_in_use(folder: Path) -> bool:
    """Return whether a running hydrotune holds the folder's lock."""
    with suppress(OSError):  # a folder that cannot be written to
        try:
            if (folder / LOCK_FILE).exists():
                with FileLock(folder / LOCK_FILE, timeout=0.1):
                    return False
        except Timeout:
            return True
    return False


@contextmanager
def disk_errors(out: Path) -> Iterator[None]:
    """Turn an error of the operating system into one message, with the remedy for its kind."""
    try:
        yield
    except OSError as error:
        reason = error.strerror or str(error)
        is_temporary = str(error.filename).endswith(".partial")  # see `replace_file`
        place = (is_temporary and error.filename2) or error.filename or out
        if error.errno in _FULL_DISK_ERRNOS:
            problem = f"cannot write to {place}: {reason}"
            remedy = "free some space"
        elif error.errno in _BAD_PATH_ERRNOS and error.filename:
            problem = f"cannot use {place}: {reason}"
            remedy = PERMISSION_REMEDY
        elif error.errno in (errno.EMFILE, errno.ENFILE):
            problem = f"the work in {out} stopped: {reason}"
            remedy = "raise `ulimit -n`"
        else:
            problem = f"the work in {out} stopped on {type(error).__name__}: {error}"
            remedy = "remove its cause"
        raise InputError(
            f"{problem}. Finished trials are kept: {remedy}, then repeat the command to resume."
        ) from error


def read_stored(path: Path, remedy: str = _USE_ANOTHER) -> dict[str, Any]:
    """Return the content of one of the folder's JSON files.

    Args:
        path: The file.
        remedy: What to tell the user to do if the file is damaged.

    Raises:
        InputError: The file is missing, is damaged, or comes from a later release.
    """
    try:
        stored = json.loads(retry_while_in_use(path.read_text, encoding="utf-8"))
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
    """Read a JSON file as the dataclass `kind`. `remedy` is as for `read_stored`."""
    stored = read_stored(path, remedy)
    try:
        return _cached_adapter(kind).validate_python(stored)
    except ValueError:
        raise damaged(path, remedy) from None


def write_value(path: Path, value: Any) -> None:
    """Write a dataclass to a JSON file, atomically. `read_value` reads it back."""
    replace_file(path, value_text(value))


def value_text(value: Any) -> str:
    """Return a dataclass as JSON text, with the format's version. A NaN is written as NaN."""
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
    """Return the error for a file that cannot be read."""
    return InputError(f"{path} is damaged or not hydrotune's. {remedy}")
