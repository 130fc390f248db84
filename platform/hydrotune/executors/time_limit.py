"""Interrupts a trial in this process that is overdue or stopped, and kills its child processes."""

import contextlib
import gc
import math
import os
import sys
import threading
import time
from collections.abc import Iterator

import psutil

from hydrotune.executors.environment import environment
from hydrotune.executors.link import helper_thread
from hydrotune.operating_system import Alarm
from hydrotune.operating_system.reaper import Tag

_TAG = Tag.new()
"""The tag of the programs that this process's trials start."""
_GRACE_SECONDS = 0.5
"""How long an interrupted trial may take to end its own processes."""


class Interrupted(BaseException):
    """A trial must end now. This is not an `Exception`, so `except Exception` lets it through."""


class TimeLimits:
    """Limits the time of one trial after another. Only the main thread can be interrupted.

    An alarm interrupts the trial. But a trial may wait for a child where no signal reaches
    it, as in `os.system`, or wait again after the signal, as when it leaves `with Popen(...)`.
    So a watchdog thread kills the children of a trial that is still running after its time.
    """

    def __init__(self) -> None:
        self._trial_processes: _TrialProcesses | None = None
        """Set while a trial runs that can be interrupted."""
        self._deadline = math.inf
        self._alarm: Alarm | None = None
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._watchdog = helper_thread("watchdog", self._watch)

    @contextlib.contextmanager
    def limit(self, deadline: float) -> Iterator[None]:
        """Raise `Interrupted` in the block at a time of `time.monotonic()`, which may be infinite.

        While the block runs, another thread may call `move_deadline`.
        """
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        if self._watchdog.ident is None:
            self._watchdog.start()
        processes = _TrialProcesses()

        def interrupt() -> None:
            if time.monotonic() >= self._deadline:
                # As the trial unwinds it may kill a child, whose children could not then be traced.
                processes.find()
                raise Interrupted

        self._deadline = math.inf
        alarm = self._alarm = Alarm(interrupt)
        try:
            with environment(_TAG.variables):
                self._trial_processes = processes
                try:
                    self.move_deadline(deadline)
                    yield
                finally:
                    self._cancel_alarm()
        finally:
            self._cancel_alarm()  # the alarm may have interrupted the first call
            alarm.close()
            if time.monotonic() >= self._deadline:
                processes.kill()

    def move_deadline(self, deadline: float) -> None:
        """Give the running trial another deadline, unless it has passed the one that it has."""
        with self._lock:
            is_in_time = time.monotonic() < self._deadline
            if self._alarm and self._trial_processes and is_in_time and math.isfinite(deadline):
                self._deadline = deadline
                self._alarm.set(deadline)

    def close(self) -> None:
        """End the watchdog thread."""
        self._closed.set()

    def _cancel_alarm(self) -> None:
        with self._lock:
            self._trial_processes = None
            if self._alarm:
                self._alarm.cancel()

    def _watch(self) -> None:
        while not self._closed.wait(_GRACE_SECONDS / 2):
            with self._lock:
                if self._trial_processes and time.monotonic() > self._deadline + _GRACE_SECONDS:
                    self._trial_processes.kill()


class _TrialProcesses:
    """The processes that a trial has started. Those that ran before it began are never included."""

    def __init__(self) -> None:
        self._trial_started = _process_clock()
        self._processes: set[psutil.Process] = set()

    def find(self) -> None:
        """Remember the trial's processes that are running now, and their descendants."""
        offset = psutil.boot_time() if sys.platform == "linux" else 0
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                is_older = process.create_time() - offset < self._trial_started
                if is_older or process.pid == os.getpid():
                    continue
                if process.ppid() == os.getpid() or _TAG.is_on(process):
                    self._processes |= {process, *process.children(recursive=True)}

    def kill(self) -> None:
        self.find()
        _terminate_pools({process.pid for process in self._processes})
        for _ in range(2):  # a process may have been starting another as it was killed
            for process in list(self._processes):
                with contextlib.suppress(psutil.Error):
                    if not _is_resource_tracker(process):
                        process.kill()
            self.find()


def _process_clock() -> float:
    """Return the time now, as the system would record it for a new process.

    Linux counts hundredths of a second since boot. Its conversion to a date can be a second off.
    """
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME) - 0.01
    return time.time()


def _terminate_pools(worker_ids: set[int]) -> None:
    """End each `multiprocessing.Pool` with these workers, through its `terminate` method.

    A pool would replace killed workers, and at exit would wait for a lock that one of them held.
    """
    module = sys.modules.get("multiprocessing.pool")
    if not worker_ids or not module:
        return
    for item in gc.get_objects():
        if issubclass(type(item), module.Pool):
            workers = list(getattr(item, "_pool", ()))
            if workers and all(getattr(worker, "pid", None) in worker_ids for worker in workers):
                item.terminate()


def _is_resource_tracker(process: psutil.Process) -> bool:
    """Return whether a process is multiprocessing's resource tracker, which must be spared.

    The first pool starts it, and all later pools use it.
    """
    return any("resource_tracker import main" in word for word in process.cmdline())
