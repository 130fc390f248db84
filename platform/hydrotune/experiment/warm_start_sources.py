"""Tells apart and names the entries of `warm_start`, without opening any of them.

An entry is the path of an output folder, the path or URL of an Optuna storage, or from Python an
Optuna study or storage. `#NAME` after a storage's path or URL picks one of its studies.
"""

import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

_DATABASE_URL = re.compile(r"(sqlite|postgres(ql)?|mysql|mariadb|mssql|oracle)(\+\w+)?://")
_SQLITE_URL = re.compile(r"(?P<scheme>sqlite(\+\w+)?:///)(?P<path>[^?#]*)(?P<rest>.*)", re.S)
_PASSWORD = re.compile(r"(?<=://)([^\s:/@]*):\S*(?=@)|([?&]\w*password)=[^&#\s]*")


def is_url(entry: Any) -> bool:
    """Return whether an entry is the URL of a database."""
    return isinstance(entry, str) and bool(_DATABASE_URL.match(entry))


def sqlite_file(url: str) -> str | None:
    """Return the path in a SQLite URL, or None for another database."""
    parts = _SQLITE_URL.fullmatch(url)
    return parts["path"] if parts else None


def with_sqlite_path(url: str, change: Callable[[str], str]) -> str:
    """Return a URL with `change` applied to its path, if it is of a SQLite file."""
    parts = _SQLITE_URL.fullmatch(url)
    return f"{parts['scheme']}{change(parts['path'])}{parts['rest']}" if parts else url


def without_passwords(text: str) -> str:
    """Return a text with stars in place of the password of each URL in it."""
    return _PASSWORD.sub(lambda found: f"{found[2]}=***" if found[2] else f"{found[1]}:***", text)


def source_name(entry: Any) -> str:
    """Return what an output folder's settings call an entry. It is the same on a cluster."""
    if isinstance(entry, str):
        return Path(without_passwords(entry)).name
    if not hasattr(entry, "study_name"):
        return type(entry).__name__
    if not entry.study_name.startswith("no-name-"):
        return str(entry.study_name)
    # Optuna has made up this name, and would make up another when the program is run again.
    trials = [(trial.params, trial.values) for trial in entry.get_trials(deepcopy=False)]
    return f"study {hashlib.sha256(ascii(trials).encode()).hexdigest()[:8]}"
