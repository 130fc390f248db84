"""What hydrotune does on Linux and macOS. `windows.py` defines the same names for Windows."""

import itertools
import os
import shlex
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any, NoReturn, TypeVar

from hydrotune.operating_system.process_tree import BaseProcessTree
from hydrotune.operating_system.reaper import Reaper, Tag, kill_processes

T = TypeVar("T")

CAN_FORK = sys.platform == "linux"
"""Whether a fork of a process that has loaded the numerical libraries is safe to use."""
OWN_PROCESS_GROUP: dict[str, Any] = {"start_new_session": True}
"""The options of `Popen` that keep the terminal's Ctrl-C from the new process."""
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
"""The signals by which a user or a scheduler asks a process to stop."""
OUTPUT_ENCODING: str | None = None
"""The encoding of a command's output. None keeps the one that Python chose."""
PERMISSION_REMEDY = "correct the path or its permissions"
"""What to tell a user when the system refuses access to a file."""

_PR_SET_PDEATHSIG = 1
"""The option of Linux's `prctl` that sets the signal that a process gets when its parent dies."""
_MAX_SOCKET_PATH_BYTES = 107 if sys.platform == "linux" else 103
_ALARM_DELAY_SECONDS = 0.001
"""An alarm rings this much after its deadline, so that it is never found to be early."""
_SECONDS_BEFORE_IDS_ARE_REUSED = 1
"""The system gives out process ids in turn, and is taken to need longer than this for a round."""


class ProcessTree(BaseProcessTree):
    """A program in a process group of its own. A tag finds descendants that leave the group."""

    def _start(self, arguments: list[str], environment: Mapping[str, str], **options: Any) -> None:
        import psutil

        self._owner = _owner
        self._tag = self._owner.new_tag()
        self._started = time.monotonic()
        self._earlier_processes = psutil.pids()
        self.process = subprocess.Popen(
            arguments, env={**environment, **self._tag.variables}, **OWN_PROCESS_GROUP, **options
        )
        try:
            self._owner.add_group(self.process.pid)
        except BaseException:
            self.__exit__()
            raise

    def _kill(self) -> None:
        # Examining every process takes milliseconds, which matters only after a short program.
        was_short = time.monotonic() - self._started < _SECONDS_BEFORE_IDS_ARE_REUSED
        spared = self._earlier_processes if was_short else []
        kill_processes(self._tag, groups=[self.process.pid], spared=spared)
        self._owner.remove_group(self.process.pid)


class _TreeOwner:
    """This process as the owner of process trees. One reaper kills them all if it dies."""

    def __init__(self) -> None:
        self._tag = Tag.new()
        self._numbers = itertools.count(1)
        self._lock = threading.Lock()
        self._reaper: Reaper | None = None

    def new_tag(self) -> Tag:
        """Return the tag for another tree. The first call starts the reaper."""
        with self._lock:
            self._reaper = self._reaper or Reaper(self._tag)
            return Tag(self._tag.name, str(next(self._numbers)))

    def add_group(self, group: int) -> None:
        with self._lock:
            assert self._reaper
            try:
                self._reaper.add_group(group)
            except BrokenPipeError:  # somebody has killed the reaper
                self._reaper.disown()
                self._reaper = Reaper(self._tag)
                self._reaper.add_group(group)

    def remove_group(self, group: int) -> None:
        with self._lock:
            assert self._reaper
            self._reaper.remove_group(group)

    def disown_reaper(self) -> None:
        if self._reaper:
            self._reaper.disown()


def _become_new_owner() -> None:
    """In a fork, let go of the parent's reaper, which would otherwise wait for the fork to end."""
    global _owner
    _owner.disown_reaper()
    _owner = _TreeOwner()


_owner = _TreeOwner()
os.register_at_fork(after_in_child=_become_new_owner)


class Alarm:
    """Calls a function in the main thread at a deadline, even if that thread is asleep.

    Only the main thread may create and close an alarm. Any thread may set or cancel it.

    Args:
        ring: The function. It may raise an exception, and may also be called before the deadline.
    """

    def __init__(self, ring: Callable[[], None]) -> None:
        self._ring = ring
        self._is_set = False
        self._previous_handler = signal.signal(signal.SIGALRM, self._handle)

    def set(self, deadline: float) -> None:
        """Ring at this time of `time.monotonic()`, in place of any deadline that was set before."""
        self._is_set = True
        seconds = max(0, deadline - time.monotonic()) + _ALARM_DELAY_SECONDS
        signal.setitimer(signal.ITIMER_REAL, seconds)

    def cancel(self) -> None:
        """Do not ring."""
        if self._is_set:
            signal.setitimer(signal.ITIMER_REAL, 0)

    def close(self) -> None:
        """Give the signal back to the handler that had it before. Call `cancel` first."""
        signal.signal(signal.SIGALRM, self._previous_handler)

    def _handle(self, *arguments: Any) -> None:
        self._ring()
        if not self._is_set and callable(self._previous_handler):  # it is the program's own alarm
            self._previous_handler(*arguments)


def die_with_parent() -> None:
    """Have Linux kill this process when its parent ends. This does not work on other systems.

    A process that outlived its parent would keep the output folder locked.
    """
    import ctypes

    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def end_descendants_at_exit() -> None:
    """Have the processes that this Ray worker starts end with it. Here Ray sees to that itself."""


def replace_process(arguments: Sequence[str]) -> NoReturn:
    """End all of this process's threads at once, and run another program in its place."""
    os.execv(arguments[0], list(arguments))


def read_at(file: IO[bytes], offset: int, length: int) -> bytes:
    """Return a part of a file. Meanwhile, other threads may use the file only in this way."""
    return os.pread(file.fileno(), length, offset)


def force_to_disk(path: Path) -> None:
    """Wait until a file's content, or a folder's list of entries, would survive a power cut."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def retry_while_in_use(action: Callable[..., T], *arguments: Any, **keywords: Any) -> T:
    """Call a function that reads, moves or deletes a file which another process may have open.

    That is no obstacle here, so the function is called once.
    """
    return action(*arguments, **keywords)


def folder_for_sockets(preferred: Path, needed_bytes: int) -> Path:
    """Return `preferred`, or /tmp if that leaves a socket's path fewer than `needed_bytes`."""
    if len(os.fsencode(preferred)) + needed_bytes > _MAX_SOCKET_PATH_BYTES:
        return Path("/tmp")
    return preferred


def quote_argument(text: str) -> str:
    """Return an argument as the user must type it in this system's shell."""
    return shlex.quote(text)


def has_display() -> bool:
    """Return whether this machine can show a browser."""
    return sys.platform != "linux" or "DISPLAY" in os.environ
