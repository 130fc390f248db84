"""Keeps following a job while its cluster cannot be reached for a time."""

import sys
import time
from collections.abc import Callable
from typing import TypeVar

from hydrotune.errors import InputError, printable
from hydrotune.jobs.job_files import Unreachable

_GIVE_UP_MINUTES = 10
_FIRST_PAUSE_SECONDS = 1.0
_MAX_PAUSE_SECONDS = 30.0

T = TypeVar("T")


def retrying(ask: Callable[[], T], job_id: str) -> T:
    """Return the answer to a question about a job. After each failure, pause twice as long."""
    deadline = time.monotonic() + 60 * _GIVE_UP_MINUTES
    pause = _FIRST_PAUSE_SECONDS
    while True:
        try:
            return ask()
        except Unreachable as error:
            if time.monotonic() >= deadline:
                raise InputError(
                    f"the cluster has not answered for {_GIVE_UP_MINUTES} minutes. Job {job_id} "
                    f"may still be running: follow it again with `hydrotune logs {job_id} "
                    f"--follow`. The last error was: {error}"
                ) from None
            if pause == _FIRST_PAUSE_SECONDS:
                # This is printed, as a program's filters could turn a warning into an error.
                notice = f"No answer, so trying again for up to {_GIVE_UP_MINUTES} minutes: {error}"
                print(printable(notice), file=sys.stderr, flush=True)
        time.sleep(pause)
        pause = min(2 * pause, _MAX_PAUSE_SECONDS)
