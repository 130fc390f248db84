"""Optuna studies in memory, made without the line that Optuna logs for each."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import optuna


@contextmanager
def quiet_optuna() -> Iterator[None]:
    level = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        yield
    finally:
        optuna.logging.set_verbosity(level)


def add_study(storage: optuna.storages.BaseStorage, name: str, directions: Iterable[str]) -> int:
    with quiet_optuna():
        goals = [optuna.study.StudyDirection[direction.upper()] for direction in directions]
        return storage.create_new_study(goals, name)
