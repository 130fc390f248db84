"""The driver's handle on the mirror.

MLflow's client takes seconds to import, and can stall on a dead server. In a process of its own it
holds up neither the driver nor its exit.
"""

import atexit
import contextlib
import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Callable
from pathlib import Path

from hydrotune import startup
from hydrotune.errors import InputError
from hydrotune.tracking.store import NO_TRACKING, OFFLINE, redact, sqlite_path

_FAIL_FAST = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",  # see transport.py
    "MLFLOW_ENABLE_ASYNC_LOGGING": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_UV_AUTO_DETECT": "false",  # it would copy the lock file of the working folder
    "MLFLOW_HTTP_POOL_MAXSIZE": "16",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}
_DEFAULTS = {"MLFLOW_HTTP_REQUEST_TIMEOUT": "10", "PGCONNECT_TIMEOUT": "5"}
_SILENCE_SECONDS = 180
_MAIN = (
    # A scheduler sends SIGTERM to every process, and the driver then has last words for this one.
    "import signal; signal.signal(signal.SIGTERM, signal.SIG_IGN); "
    "from hydrotune.startup import collect_seldom; collect_seldom(); "
    "from hydrotune.tracking.mirror_process import main; main()"
)


_started_early: list[subprocess.Popen[str]] = []


def start_early(option: str | None) -> None:
    """For a command, before it loads its own libraries: the mirror loads MLflow meanwhile."""
    if (option or os.environ.get("MLFLOW_TRACKING_URI")) != NO_TRACKING and startup.own_process:
        _started_early.append(process := _start())
        atexit.register(process.kill)


def _start() -> subprocess.Popen[str]:
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _MAIN],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,  # libraries log the URI, credentials and all
        env=_DEFAULTS | dict(os.environ) | _FAIL_FAST | OFFLINE,
        text=True,
        start_new_session=True,  # Ctrl-C is for the driver, which then winds this up
    )


class Mirror:
    """Starts copying `folder`'s journal to the store at `uri`, and goes on until `close`.

    `syncing` says that no trial will be run, and the folder is only being sent.
    """

    def __init__(self, uri: str, folder: Path, experiment: str, *, syncing: bool = False) -> None:
        self.shown_uri = redact(uri, uri)
        self.remote = sqlite_path(uri) is None
        self.run_ids: dict[str, str] = {}
        self.model_uris: dict[str, str] = {}
        self.experiment_id: str | None = None
        self.restored = 0
        """Runs that had been deleted in MLflow, and were brought back."""
        self.is_new_copy = False
        """Whether new runs were created because another copy of the folder owns the first ones."""
        self.shortened: dict[str, str] = {}
        """By search, the trials of which MLflow accepted only a part, and why."""
        self.backlog = 0
        self.error: str | None = None
        self._fatal: str | None = None
        self._connected = uri == NO_TRACKING
        self._asked = self._answered = 0
        self._heard_at = time.monotonic()
        self._busy_for = 0.0
        """How much longer than usual the process may be silent, because it is sending a file."""
        self._process = None
        if uri != NO_TRACKING:
            self._process = _started_early.pop() if _started_early else _start()
            # The process keeps its temporary files here, so killing it leaves none behind.
            self._scratch = Path(tempfile.gettempdir(), f"hydrotune-mirror-{uuid.uuid4().hex}")
            settings = {"uri": uri, "experiment": experiment, "syncing": syncing}
            self._send(
                json.dumps(settings | {"folder": str(folder), "scratch": str(self._scratch)})
            )
            threading.Thread(target=self._listen, daemon=True).start()

    def check(self) -> None:
        """Raise if the store could not be opened at the start."""
        if self._fatal:
            raise InputError(f"cannot use the MLflow store {self.shown_uri}: {self._fatal}.")

    def wait_until_connected(self) -> None:
        while not self._connected:
            self.check()
            time.sleep(0.02)

    def catch_up(self, patience: float = math.inf, tick: Callable[[], None] = lambda: None) -> bool:
        """Wait for all that the journal now holds to be written, and say whether it was."""
        if not self._process:
            return True
        self._asked += 1
        self._send(str(self._asked))
        self._heard_at = time.monotonic()
        deadline = self._heard_at + patience
        while self._answered < self._asked and not self._fatal:
            if time.monotonic() > min(deadline, self._heard_at + _SILENCE_SECONDS + self._busy_for):
                self.error = self.error or "it does not answer"
                return False
            tick()
            time.sleep(0.02)
        return not (self.error or self._fatal)

    def close(self) -> None:
        if self._process and self._process.stdin:
            self._process.kill()
            self._process.wait()
            shutil.rmtree(self._scratch, ignore_errors=True)
            with contextlib.suppress(OSError):
                self._process.stdin.close()

    def _send(self, line: str) -> None:
        assert self._process
        with contextlib.suppress(OSError):  # it has gone, and `_listen` reports that
            print(line, file=self._process.stdin, flush=True)

    def _listen(self) -> None:
        assert self._process and self._process.stdout
        with self._process.stdout as answers:
            for line in answers:
                message = json.loads(line)
                self._heard_at = time.monotonic()
                self._fatal = message.get("fatal")
                self._connected |= message.get("connected", False)
                self.backlog = message.get("backlog", self.backlog)
                self._busy_for = message.get("busy_for", self._busy_for)
                self.is_new_copy |= message.get("copy", False)
                self.shortened |= message.get("shortened", {})
                self.restored += message.get("restored", 0)
                if "search" in message:
                    self.run_ids[message["search"]] = message["run_id"]
                    self.experiment_id = message["experiment_id"]
                self.model_uris |= message.get("models", {})
                if "answered" in message:
                    self.error = message["error"]
                    self._answered = message["answered"]
        self.error = "the process that writes to it has ended"
        self._answered = sys.maxsize
        if not self._connected:
            self._fatal = self._fatal or self.error
