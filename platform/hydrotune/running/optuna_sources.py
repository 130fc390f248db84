"""Reads the trials of an Optuna study for a warm start, and never writes to its storage.

Optuna itself creates tables in a database that it opens. So a SQLite file is copied first, and any
other database is opened only if it has Optuna's tables already.
"""

import contextlib
import os
import sqlite3
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import optuna
from optuna.storages import BaseStorage, JournalStorage, RDBStorage
from optuna.storages.journal import JournalFileBackend
from optuna.trial import FrozenTrial

from hydrotune.errors import InputError, join_names, unknown_name, warn
from hydrotune.experiment.warm_start_sources import (
    is_url,
    source_name,
    sqlite_file,
    without_passwords,
)
from hydrotune.search.studies import quiet_optuna
from hydrotune.tracking.store import with_driver

MAX_TRIALS = 100_000
_SQLITE_HEADER = b"SQLite format 3\0"
_MAX_REASON_CHARACTERS = 200


@dataclass(frozen=True)
class OptunaStudy:
    """What a warm start needs of a study. `directions` are "minimize" or "maximize"."""

    name: str
    directions: list[str]
    trials: list[FrozenTrial]


def storage_file(entry: Any, folder: Path) -> Path | None:
    """Return the file of an entry that names a storage on the disk. `folder` is what it is in."""
    if not isinstance(entry, str):
        return None
    if is_url(entry):
        path = sqlite_file(entry)
        return None if path is None else folder / Path(path).expanduser()
    paths = (folder / Path(text).expanduser() for text in (entry, entry.rpartition("#")[0]))
    return next(filter(Path.is_file, paths), None)


def is_optunas(entry: Any, folder: Path) -> bool:
    """Return whether an entry of `warm_start` is Optuna's, and not an output folder."""
    return not isinstance(entry, str) or is_url(entry) or storage_file(entry, folder) is not None


def read_study(entry: Any, folder: Path, experiment_name: str) -> OptunaStudy:
    """Return the study that an entry of `warm_start` names.

    Of several studies in a storage, that is the one after `#`, or else the one with the
    experiment's name.

    Raises:
        InputError: The storage cannot be read, or it is not clear which study is meant.
    """
    label = source_name(entry)
    try:
        with quiet_optuna(), _opened(entry, folder, experiment_name) as study:
            directions = [direction.name.lower() for direction in study.directions]
            trials = study.get_trials(deepcopy=False)
    except InputError as error:
        raise InputError(f"{label}: {error}") from None
    except Exception as error:
        reason = without_passwords(" ".join(str(error).split()))[:_MAX_REASON_CHARACTERS]
        raise InputError(
            f"{label} cannot be read as an Optuna storage ({reason or type(error).__name__}). "
            "Check that it is whole, and that optuna.load_study opens it."
        ) from None
    if len(trials) > MAX_TRIALS:
        raise InputError(
            f"{label} has {len(trials):,} trials, and the limit is {MAX_TRIALS:,}. "
            "Copy the best into a smaller study."
        )
    return OptunaStudy(label, directions, trials)


@contextlib.contextmanager
def _opened(entry: Any, folder: Path, experiment_name: str) -> Iterator[optuna.Study]:
    if isinstance(entry, optuna.Study):
        yield entry
        return
    if not isinstance(entry, str):
        yield _study_in(entry, None, experiment_name)
        return
    file = storage_file(entry, folder)
    address, _, name = entry.rpartition("#")
    if not address or "@" in name or (file and "#" in file.name):  # no study is named
        address, name = entry, ""
    with _opened_file(file) if file else _opened_database(address) as storage:
        yield _study_in(storage, name, experiment_name)


@contextlib.contextmanager
def _opened_file(file: Path) -> Iterator[BaseStorage]:
    if not file.is_file():
        raise InputError(f"{file} does not exist. Paths are relative to the experiment.")
    with file.open("rb") as content:
        is_sqlite = content.read(len(_SQLITE_HEADER)) == _SQLITE_HEADER
    if not is_sqlite:
        yield JournalStorage(JournalFileBackend(str(file)))
        if _ends_within_a_line(file):
            warn(
                f"{file} ends in the middle of a line, so the warm start may lack some trials. "
                "If its download was cut short, fetch it again and start a new search."
            )
        return
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch, "study.db")
        with (
            contextlib.closing(
                sqlite3.connect(f"{file.absolute().as_uri()}?mode=ro", uri=True)
            ) as source,
            contextlib.closing(sqlite3.connect(copy)) as target,
        ):
            source.backup(target)
        with _opened_database(f"sqlite:///{copy}", may_upgrade=True) as storage:
            yield storage


def _ends_within_a_line(file: Path) -> bool:
    with file.open("rb") as content:
        content.seek(-1, os.SEEK_END)
        return content.read() != b"\n"


@contextlib.contextmanager
def _opened_database(url: str, *, may_upgrade: bool = False) -> Iterator[BaseStorage]:
    import sqlalchemy

    url = with_driver(url)
    with sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool).connect() as connection:
        tables = set(sqlalchemy.inspect(connection).get_table_names())
    if not {"studies", "trials", "version_info"} <= tables:
        raise InputError("this database is not Optuna's. Give the storage of a study.")
    storage = RDBStorage(url, skip_table_creation=True, skip_compatibility_check=may_upgrade)
    try:
        if may_upgrade and storage.get_current_version() != storage.get_head_version():
            storage.upgrade()
        yield storage
    finally:
        storage.remove_session()
        storage.engine.dispose()


def _study_in(storage: BaseStorage, name: str | None, experiment_name: str) -> optuna.Study:
    names = optuna.get_all_study_names(storage)
    if not names:
        raise InputError("it holds no study. Give the storage that the study was run with.")
    if name and name not in names:
        raise InputError(unknown_name("study", name, names))
    if not name and len(names) > 1 and experiment_name not in names:
        raise InputError(
            f"it holds several studies: {join_names(names)}. Add the one to use after #, as in "
            f"sqlite:///study.db#{names[0]}."
        )
    chosen = name or (names[0] if len(names) == 1 else experiment_name)
    return optuna.load_study(study_name=chosen, storage=storage)
