"""Removes what is left of a local Ray when its driver has gone: processes and temporary folders.

After a SIGKILL, Ray's agents linger, trying to report to a server that died with the driver. All
the processes of one local Ray, and those that its trials start, inherit a tag in their
environment. This file runs as a program beside the driver. Once its standard input closes, it kills
the processes with that tag, and then deletes the folders.
"""

import contextlib
import shutil
import signal
import subprocess
import sys
import uuid
from collections.abc import Iterator, Sequence

_TAG = "HYDROTUNE_RAY_SESSION"


@contextlib.contextmanager
def reaper(folders: Sequence[str]) -> Iterator[dict[str, str]]:
    """Yield the environment to start Ray in. The `folders` are deleted when the block ends."""
    session = uuid.uuid4().hex
    command = [sys.executable, "-P", __file__, session, *folders]
    with subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ):
        # Ray retitles its processes, which would otherwise overwrite their environment.
        yield {_TAG: session, "SPT_NOENV": "1"}


def _reap(session: str, folders: Sequence[str]) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a scheduler sends it to every process
    import psutil

    sys.stdin.read()
    for _ in range(3):  # one that was just starting may have been missed
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                if process.environ().get(_TAG) == session:
                    process.kill()
    for folder in folders:
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _reap(sys.argv[1], sys.argv[2:])
