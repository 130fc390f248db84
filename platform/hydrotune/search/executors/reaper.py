"""Ends what is left of a local Ray when its driver has gone.

After a SIGKILL, Ray's agents linger, trying to report to a server that died with the driver. All
the processes of one local Ray, and those that its trials start, inherit a tag in their
environment. This runs beside the driver, and kills the bearers once its standard input closes.
"""

import contextlib
import signal
import subprocess
import sys
import uuid
from collections.abc import Iterator

_TAG = "HYDROTUNE_RAY_SESSION"


@contextlib.contextmanager
def reaper() -> Iterator[dict[str, str]]:
    """Gives the environment to start Ray in."""
    session = uuid.uuid4().hex
    command = [sys.executable, "-P", __file__, session]
    with subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ):
        # Ray retitles its processes, which would otherwise overwrite their environment.
        yield {_TAG: session, "SPT_NOENV": "1"}


def _reap(session: str) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a scheduler sends it to every process
    import psutil

    sys.stdin.read()
    for _ in range(3):  # one that was just starting may have been missed
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                if process.environ().get(_TAG) == session:
                    process.kill()


if __name__ == "__main__":
    _reap(sys.argv[1])
