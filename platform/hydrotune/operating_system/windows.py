"""What hydrotune does on Windows.

`posix.py` defines the same names for Linux and macOS, and says what each is for.
"""

import functools
import os
import re
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any, NoReturn, TypeVar

from hydrotune.operating_system import windows_api
from hydrotune.operating_system.process_tree import BaseProcessTree

assert sys.platform == "win32"  # on other systems, mypy skips the rest

T = TypeVar("T")

CAN_FORK = False
OWN_PROCESS_GROUP: dict[str, Any] = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGBREAK)
OUTPUT_ENCODING = None if "PYTHONIOENCODING" in os.environ else "utf-8"
"""For a pipe or a file, Python would choose the local code page, which lacks most alphabets."""
PERMISSION_REMEDY = "close any program that has it open, or correct the path or its permissions"

_SECONDS_TO_AWAIT_FILE = 3
_SECONDS_BETWEEN_ATTEMPTS = 0.01
_read_lock = threading.Lock()


class ProcessTree(BaseProcessTree):
    """A program in a job object of its own, which its descendants cannot leave."""

    def _start(self, arguments: list[str], environment: Mapping[str, str], **options: Any) -> None:
        self._job = windows_api.JobObject()
        # The program is suspended until it is in the job, so it cannot start a process outside it.
        flags = windows_api.CREATE_SUSPENDED | subprocess.CREATE_NEW_PROCESS_GROUP
        try:
            self.process = subprocess.Popen(
                arguments, env=dict(environment), creationflags=flags, **options
            )
            self._job.add_and_resume(self.process.pid)
        except BaseException:
            if hasattr(self, "process"):
                with self.process:
                    self.process.kill()
            self._job.close()
            raise

    def _kill(self) -> None:
        self._job.close()


class Alarm:
    """Calls a function in the main thread at a deadline, even if that thread is asleep.

    Windows has no alarm signal, and only SIGINT wakes Python from `time.sleep`. So a thread raises
    that signal within this process. A SIGINT from the user's Ctrl-C is passed on.
    """

    def __init__(self, ring: Callable[[], None]) -> None:
        self._ring = ring
        self._deadline: float | None = None
        self._is_ringing = False
        self._changed = threading.Condition()
        self._previous_handler = signal.signal(signal.SIGINT, self._handle)

    def set(self, deadline: float) -> None:
        with self._changed:
            if self._deadline is None:
                threading.Thread(target=self._wait, name="hydrotune-alarm", daemon=True).start()
            self._deadline = deadline
            self._changed.notify_all()

    def cancel(self) -> None:
        with self._changed:
            self._deadline = None
            self._changed.notify_all()

    def close(self) -> None:
        signal.signal(signal.SIGINT, self._previous_handler or signal.SIG_DFL)

    def _wait(self) -> None:
        with self._changed:
            while self._deadline is not None:
                seconds_left = self._deadline - time.monotonic()
                if seconds_left > 0:
                    self._changed.wait(min(seconds_left, threading.TIMEOUT_MAX))
                else:
                    self._deadline = None
                    self._is_ringing = True
                    signal.raise_signal(signal.SIGINT)

    def _handle(self, *arguments: Any) -> None:
        if self._is_ringing:
            self._is_ringing = False
            self._ring()
        elif callable(self._previous_handler):
            self._previous_handler(*arguments)
        elif self._previous_handler != signal.SIG_IGN:
            raise KeyboardInterrupt


def die_with_parent() -> None:
    """Raise, because only forks and Slurm's jobs need this, and Windows has neither."""
    raise OSError("Windows cannot end a process with its parent")


@functools.cache
def end_descendants_at_exit() -> None:
    """Put this process in a job object, which stays open until the process ends."""
    windows_api.JobObject().add_this_process()


def replace_process(arguments: Sequence[str]) -> NoReturn:
    """Start another program and end this process. `os.execv` would not quote the arguments."""
    null = subprocess.DEVNULL
    subprocess.Popen(arguments, stdin=null, stdout=null, stderr=null)
    os._exit(0)


def read_at(file: IO[bytes], offset: int, length: int) -> bytes:
    """Return a part of a file. Windows has no `os.pread`, so this moves the file's position."""
    with _read_lock:
        file.seek(offset)
        return file.read(length)


def force_to_disk(path: Path) -> None:
    """Wait until a file would survive a power cut. Python cannot do that for a folder here."""
    if not path.is_dir():
        with retry_while_in_use(path.open, "r+b") as file:  # Windows syncs only a writable file
            os.fsync(file.fileno())


def retry_while_in_use(action: Callable[..., T], *arguments: Any, **keywords: Any) -> T:
    """Call a function that reads, moves or deletes a file, and repeat it while Windows refuses.

    Windows does not move or delete a file that is open, and does not open one that is being
    replaced. `hydrotune status`, the mirror and virus scanners each hold files for a moment.
    """
    deadline = time.monotonic() + _SECONDS_TO_AWAIT_FILE
    while True:
        try:
            return action(*arguments, **keywords)
        except PermissionError:
            if time.monotonic() > deadline:
                raise
        time.sleep(_SECONDS_BETWEEN_ATTEMPTS)


def folder_for_sockets(preferred: Path, needed_bytes: int) -> Path:
    """Return `preferred`. Sockets have no paths here, so any folder will do."""
    return preferred


def quote_argument(text: str) -> str:
    """Return an argument as both cmd and PowerShell take it: in double quotes, if need be."""
    if re.fullmatch(r"[\w+=:./\\-]+", text):
        return text
    return '"' + text.replace('"', '""') + '"'


def has_display() -> bool:
    """Return True, as Windows can always show a browser."""
    return True
