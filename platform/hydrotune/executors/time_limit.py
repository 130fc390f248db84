"""Interrupts a trial that runs too long in this process, and kills the processes it started."""

import contextlib
import gc
import math
import os
import signal
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from typing import Any

import psutil

from hydrotune.executors.environment import environment

_TAG_VARIABLE = "HYDROTUNE_TRIAL_OF"
"""A trial's programs inherit this variable, so they are found even after their parent has ended."""
_TAG = uuid.uuid4().hex
_GRACE_SECONDS = 0.5
"""How long an interrupted trial may take to end its own processes."""


class Overdue(BaseException):
    """A trial's time is up. This is not an `Exception`, so `except Exception` lets it through."""


class TimeLimits:
    """Limits the time of one trial after another. Only the main thread can be interrupted.

    An alarm signal interrupts the trial. But a trial may wait for a child where no signal reaches
    it, as in `os.system`, or wait again after the signal, as when it leaves `with Popen(...)`.
    So a watchdog thread kills the children of a trial that is still running after its time.
    """

    def __init__(self) -> None:
        self._trial_processes: _TrialProcesses | None = None
        self._deadline = math.inf
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._watchdog = threading.Thread(target=self._watch, daemon=True)

    @contextlib.contextmanager
    def limit(self, seconds: float | None) -> Iterator[None]:
        """Raise `Overdue` in the block after `seconds`. None is no limit."""
        on_main_thread = threading.current_thread() is threading.main_thread()
        if not (seconds and on_main_thread and hasattr(signal, "setitimer")):
            yield
            return
        if self._watchdog.ident is None:
            self._watchdog.start()
        self._deadline = time.monotonic() + seconds
        processes = self._trial_processes = _TrialProcesses()

        def interrupt(*_: Any) -> None:
            # As the trial unwinds it may kill a child, whose own children could not then be traced.
            processes.find()
            raise Overdue

        previous = signal.signal(signal.SIGALRM, interrupt)
        try:
            with environment({_TAG_VARIABLE: _TAG}):
                signal.setitimer(signal.ITIMER_REAL, seconds)
                try:
                    yield
                finally:
                    signal.setitimer(signal.ITIMER_REAL, 0)
        finally:
            signal.signal(signal.SIGALRM, previous)
            with self._lock:
                self._trial_processes = None
            if time.monotonic() >= self._deadline:
                processes.kill()

    def close(self) -> None:
        """End the watchdog thread."""
        self._closed.set()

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
                if process.ppid() == os.getpid() or process.environ().get(_TAG_VARIABLE) == _TAG:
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
