"""Observes what a block of the user's code reads and starts: a trial, or the import of its file."""

import json
import os
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hydrotune.executors.environment import environment, scratch_folder
from hydrotune.executors.link import in_helper_thread
from hydrotune.objectives.function.observer import hydrotune_audit as audit
from hydrotune.objectives.function.observer.hydrotune_audit import Access

WORKING_FOLDER = "working folder"
"""The `kind` of the first `Access` in every list. Its `name` is the block's working folder."""
_OBSERVER_FOLDER = str(Path(audit.__file__).parent)
_LOG_NAME = f"hydrotune-accesses-{uuid.uuid4().hex}"
"""The name of the file in which child processes log their accesses.

All trials of a process share it, because the processes of a pool may outlive the trial.
"""
_LINUX_COARSE_CLOCK = 5
"""The id of CLOCK_REALTIME_COARSE, by which Linux dates files. Python has no name for it."""


@contextmanager
def observing(*, only_this_thread: bool = False) -> Iterator[list[Access]]:
    """Yield a list that holds the block's accesses, all of them once the block has ended.

    Python programs that the block starts are observed too: their PYTHONPATH gains a `sitecustomize`
    module, which writes their accesses to a log file. The working folder is restored afterwards,
    because the code may have changed it.

    Args:
        only_this_thread: Whether to leave out what the process's other threads do.
    """
    working_folder = str(Path.cwd())
    began_ns = _file_clock_ns()
    accesses = [Access(WORKING_FOLDER, working_folder)]
    log_file = f"{scratch_folder()}{os.sep}{_LOG_NAME}"
    recorder = audit.AccessRecorder(began_ns, log_file, accesses.append)
    recorder.ignores_thread = in_helper_thread
    if only_this_thread:
        recorder.only_thread = threading.get_ident()
    python_path = filter(None, [_OBSERVER_FOLDER, os.environ.get("PYTHONPATH")])
    for_children = {
        "PYTHONPATH": os.pathsep.join(python_path),
        audit.LOG_VARIABLE: f"{began_ns}:{log_file}",
    }
    audit.start(recorder)
    try:
        with environment(for_children):
            yield accesses
    finally:
        audit.stop(recorder)
        os.chdir(working_folder)
        accesses[:] = without_temporary_files([*accesses, *_take_log(log_file)])


def _file_clock_ns() -> int:
    """Return the timestamp that a file would get now. On Linux it lags by a few milliseconds."""
    if sys.platform == "linux":
        return time.clock_gettime_ns(_LINUX_COARSE_CLOCK)
    return time.time_ns()


def _take_log(log_file: str) -> list[Access]:
    """Return the accesses that child processes have logged, and delete their log."""
    if not os.access(log_file, os.F_OK):
        return []
    lines = Path(log_file).read_text("ascii").splitlines()
    Path(log_file).unlink(missing_ok=True)
    accesses = []
    for line in lines:
        with suppress(ValueError):  # a child that was killed may leave half a line
            accesses.append(Access(*json.loads(line)))
    return accesses


def without_temporary_files(accesses: list[Access]) -> list[Access]:
    """Drop duplicates, and the temporary files that the code made and deleted again."""
    kept = []
    for access in dict.fromkeys(accesses):
        path = access.name
        if access.kind == audit.GLOB or access.digest == audit.ABSENT:
            folder = Path(path).parent
            is_pattern = "*" in str(folder)  # as in images/*/*.png, which names no single folder
            is_gone = not is_pattern and not folder.exists()
        else:
            is_gone = access.kind in (audit.POSSIBLE, audit.WRITTEN) and not Path(path).exists()
        if not is_gone:
            kept.append(access)
    return kept
