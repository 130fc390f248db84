"""Removes what a private Ray leaves behind: its processes and its temporary folders.

A private Ray is one that hydrotune starts for a single run (see ray_session.py).

If the process that started Ray gets a SIGKILL, Ray's agents linger, trying to report to a server
that died with it. All the processes of one private Ray, and those that its trials start, inherit a
tag in their environment. This file runs as a separate program, the reaper. Its standard input
closes when the search ends or dies. It then kills the tagged processes, and deletes the folders.
"""

import contextlib
import shutil
import signal
import subprocess
import sys
import uuid
from collections.abc import Iterator, Sequence

_TAG_VARIABLE = "HYDROTUNE_RAY_SESSION"


@contextlib.contextmanager
def reaper(folders: Sequence[str]) -> Iterator[dict[str, str]]:
    """Start a reaper, and yield the environment variables to start Ray with.

    When the block ends, that Ray's processes are killed and the `folders` are deleted.
    """
    session = uuid.uuid4().hex
    command = [sys.executable, "-P", __file__, session, *folders]
    with subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ):
        # Ray retitles its processes. Without SPT_NOENV, that would overwrite their environment.
        yield {_TAG_VARIABLE: session, "SPT_NOENV": "1"}


def _reap(session: str, folders: Sequence[str]) -> None:
    """Wait until standard input closes, and then clean up."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a scheduler sends it to every process
    import psutil

    sys.stdin.read()
    for _ in range(3):  # a process that was just starting may have been missed
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                if process.environ().get(_TAG_VARIABLE) == session:
                    process.kill()
    for folder in folders:
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _reap(sys.argv[1], sys.argv[2:])
