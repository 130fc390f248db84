"""Starts the mirror, the process that copies an output folder's journal to MLflow, and talks to it.

The journal is the file that holds every trial. MLflow's client takes seconds to import, and can
stall on a dead server. In a separate process it delays neither the search nor the program's exit.
That process runs mirror_process.py.

The two sides exchange lines of JSON. This side first sends the settings, and then a rising number
for each request to catch up. The process sends a `MirrorMessage` whenever it has news.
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
from typing import TypedDict

from hydrotune import startup
from hydrotune.errors import InputError
from hydrotune.operating_system import OWN_PROCESS_GROUP
from hydrotune.tracking.store import NO_TRACKING, OFFLINE, redact, sqlite_path

_FORCED_ENVIRONMENT = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",  # transport.py does the retrying
    "MLFLOW_ENABLE_ASYNC_LOGGING": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_UV_AUTO_DETECT": "false",  # it would copy the lock file of the working folder
    "MLFLOW_HTTP_POOL_MAXSIZE": "16",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}
_DEFAULT_ENVIRONMENT = {"MLFLOW_HTTP_REQUEST_TIMEOUT": "10", "PGCONNECT_TIMEOUT": "5"}
_MAX_SILENCE_SECONDS = 180
_POLL_SECONDS = 0.02
_PROGRAM = (
    # A job scheduler sends SIGTERM to every process. The mirror must outlive it, so that it can
    # still copy the state in which the search stopped.
    "import signal; signal.signal(signal.SIGTERM, signal.SIG_IGN); "
    "from hydrotune.startup import collect_seldom; collect_seldom(); "
    "from hydrotune.tracking.mirror_process import main; main()"
)

_started_early: list[subprocess.Popen[str]] = []
"""The processes of `start_early` that no `Mirror` has taken yet."""


class MirrorMessage(TypedDict, total=False):
    """One line from the mirror's process. An empty message only shows that the process is alive."""

    connected: bool
    """The store has been opened."""
    fatal: str
    """Why the store could not be opened. The process then ends."""
    search: str
    """The name of a search whose parent run has been found. The next three keys come with it."""
    run_id: str
    experiment_id: str
    is_new_copy: bool
    restored: int
    """How many more deleted runs have been restored."""
    backlog: int
    """How many trials the process has yet to check, and to send if MLflow lacks them."""
    upload_seconds: float
    """How long the upload that now begins may take, or 0 when it is over."""
    model_uris: dict[str, str]
    """The URI of the logged model, by search."""
    best_run_ids: dict[str, str | None]
    """The id of the best trial's run, by search."""
    shortened: dict[str, str]
    """By search, the trials of which MLflow accepted only a part, and why."""
    answered: int
    """The serial number of the last request to catch up that was dealt with. `error` comes too."""
    error: str | None
    """Why catching up failed, or None if MLflow now has everything."""


def start_early(option: str | None) -> None:
    """Start the mirror's process ahead of time, for the next `Mirror` to use.

    A command calls this before it imports its libraries, so that MLflow is imported meanwhile.
    `option` is the value of --tracking-uri, if there was one.
    """
    uri = option or os.environ.get("MLFLOW_TRACKING_URI")
    if uri != NO_TRACKING and startup.is_command_process:
        process = _start_process()
        _started_early.append(process)
        atexit.register(process.kill)


def _start_process() -> subprocess.Popen[str]:
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _PROGRAM],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,  # libraries log the URI with its credentials
        env=_DEFAULT_ENVIRONMENT | dict(os.environ) | _FORCED_ENVIRONMENT | OFFLINE,
        text=True,
        **OWN_PROCESS_GROUP,  # Ctrl-C must reach only the search, which then closes the mirror
    )


class Mirror:
    """Copies an output folder's journal to MLflow in the background, until it is closed.

    Args:
        uri: The MLflow store. With "none", no process is started and nothing is copied.
        folder: The output folder, as an absolute path.
        experiment: The name of the MLflow experiment.
        syncing: Whether this is for `hydrotune sync`, which sends the folder and runs no trial.

    Attributes:
        shown_uri: The store's URI without its credentials.
        remote: Whether the store is anything other than a SQLite file.
        run_ids: By search, the id of its parent run, which has a child run for each trial.
        best_run_ids: By search, the id of its best trial's run.
        model_uris: By search, the URI of its logged model.
        experiment_id: MLflow's id of the experiment, once a parent run is known.
        restored: How many runs had been deleted in MLflow, and were restored.
        is_new_copy: Whether new runs were made, as another copy of the folder owns the old ones.
        shortened: By search, the trials of which MLflow accepted only a part, and why.
        backlog: How many trials are still to be sent.
        error: Why MLflow is behind the journal, or None if all is well.
    """

    def __init__(self, uri: str, folder: Path, experiment: str, *, syncing: bool = False) -> None:
        self.shown_uri = redact(uri, uri)
        self.remote = sqlite_path(uri) is None
        self.run_ids: dict[str, str] = {}
        self.best_run_ids: dict[str, str | None] = {}
        self.model_uris: dict[str, str] = {}
        self.experiment_id: str | None = None
        self.restored = 0
        self.is_new_copy = False
        self.shortened: dict[str, str] = {}
        self.backlog = 0
        self.error: str | None = None
        self._fatal_error: str | None = None
        self._connected = uri == NO_TRACKING
        self._last_request = 0
        self._last_answered = 0
        self._last_heard_at = time.monotonic()
        self._upload_seconds = 0.0
        """How much longer than usual the process may be silent, because it is sending a file."""
        self._process: subprocess.Popen[str] | None = None
        if uri == NO_TRACKING:
            return
        self._process = _started_early.pop() if _started_early else _start_process()
        # The process keeps its temporary files here, so killing it leaves none behind.
        self._scratch = Path(tempfile.gettempdir(), f"hydrotune-mirror-{uuid.uuid4().hex}")
        settings = {
            "uri": uri,
            "experiment": experiment,
            "syncing": syncing,
            "folder": str(folder),
            "scratch": str(self._scratch),
        }
        self._send(json.dumps(settings))
        threading.Thread(target=self._read_messages, daemon=True).start()

    def check(self) -> None:
        """Raise an `InputError` if the store could not be opened at the start."""
        if self._fatal_error:
            raise InputError(f"cannot use the MLflow store {self.shown_uri}: {self._fatal_error}.")

    def wait_until_connected(self) -> None:
        """Wait until the store is open. Raise an `InputError` if it cannot be opened."""
        while not self._connected:
            self.check()
            time.sleep(_POLL_SECONDS)

    def catch_up(
        self, timeout_seconds: float = math.inf, tick: Callable[[], None] = lambda: None
    ) -> bool:
        """Wait until MLflow has all that the journal now holds, and return whether it does.

        Args:
            timeout_seconds: The longest wait. A long silence of the process also ends it.
            tick: A function to call many times a second during the wait, say to show progress.
        """
        if not self._process:
            return True
        self._last_request += 1
        self._send(str(self._last_request))
        self._last_heard_at = time.monotonic()
        deadline = self._last_heard_at + timeout_seconds
        while self._last_answered < self._last_request and not self._fatal_error:
            silence_deadline = self._last_heard_at + _MAX_SILENCE_SECONDS + self._upload_seconds
            if time.monotonic() > min(deadline, silence_deadline):
                self.error = self.error or "it does not answer"
                return False
            tick()
            time.sleep(_POLL_SECONDS)
        return not (self.error or self._fatal_error)

    def close(self) -> None:
        """End the process at once, and remove its temporary files. Call `catch_up` first."""
        if self._process and self._process.stdin:
            self._process.kill()
            self._process.wait()
            shutil.rmtree(self._scratch, ignore_errors=True)
            with contextlib.suppress(OSError):
                self._process.stdin.close()

    def _send(self, line: str) -> None:
        assert self._process
        with contextlib.suppress(OSError):  # If the process has ended, `_read_messages` reports it.
            print(line, file=self._process.stdin, flush=True)

    def _read_messages(self) -> None:
        """Apply the process's messages until it ends. This runs in a background thread."""
        assert self._process and self._process.stdout
        with self._process.stdout as lines:
            for line in lines:
                self._apply(json.loads(line))
        self.error = "the process that writes to it has ended"
        self._last_answered = sys.maxsize  # No request will be answered now, so none may wait.
        if not self._connected:
            self._fatal_error = self._fatal_error or self.error

    def _apply(self, message: MirrorMessage) -> None:
        self._last_heard_at = time.monotonic()
        self._fatal_error = message.get("fatal")
        self._connected |= message.get("connected", False)
        self.backlog = message.get("backlog", self.backlog)
        self._upload_seconds = message.get("upload_seconds", self._upload_seconds)
        self.is_new_copy |= message.get("is_new_copy", False)
        self.shortened |= message.get("shortened", {})
        self.restored += message.get("restored", 0)
        if "search" in message:
            self.run_ids[message["search"]] = message["run_id"]
            self.experiment_id = message["experiment_id"]
        self.best_run_ids |= message.get("best_run_ids", {})
        self.model_uris |= message.get("model_uris", {})
        if "answered" in message:
            self.error = message["error"]
            self._last_answered = message["answered"]
