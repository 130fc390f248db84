"""Temporary folders for trials on a worker, which do not pile up when workers are killed."""

import contextlib
import functools
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from hydrotune.executors.environment import scratch_folder
from hydrotune.executors.link import helper_thread

_PREFIX = "hydrotune-trial-"
_LOCK_FILE = ".in-use"


@contextlib.contextmanager
def temporary_folder() -> Iterator[Path]:
    """Yield an empty folder, inside a temporary one that is locked until the block ends."""
    from filelock import FileLock  # it loads slowly, and many trials write no file

    # In this thread, the listing of the temporary folder would count as the trial's input.
    cleaner = helper_thread("cleaner", _delete_folders_of_killed_workers)
    cleaner.start()
    cleaner.join()
    outer = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=scratch_folder()))
    try:
        with FileLock(outer / _LOCK_FILE, thread_local=False):
            folder = outer / "files"
            folder.mkdir()
            yield folder
    finally:
        shutil.rmtree(outer, ignore_errors=True)


@functools.cache
def _delete_folders_of_killed_workers() -> None:
    """Delete the trial folders on this machine whose lock is free. A process does this only once.

    A worker that is killed cannot delete its folder, which may hold gigabytes.
    """
    from filelock import FileLock

    # A folder has its subfolder `files` only once it is locked.
    for folder in Path(scratch_folder()).glob(f"{_PREFIX}*/files"):
        lock_file = folder.with_name(_LOCK_FILE)
        with contextlib.suppress(OSError):  # it is in use, or belongs to another user
            if lock_file.exists():
                with FileLock(lock_file, timeout=0):
                    shutil.rmtree(folder.parent)
