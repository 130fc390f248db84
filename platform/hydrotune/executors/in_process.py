"""Runs jobs one by one in this process, without Ray."""

import os
import socket
import sys
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController

from hydrotune.executors.environment import environment, thread_limit
from hydrotune.executors.lazy_pickle import loaded_value
from hydrotune.executors.tasks import Task, TaskResult, run_task, timed_out
from hydrotune.executors.time_limit import Overdue, TimeLimits


class InProcessExecutor:
    """A time limit interrupts Python code. Inside C code it takes effect when that returns."""

    capacity = 1

    def __init__(self, threads: int = 1) -> None:
        self._threads = threads
        self._queue: deque[Task] = deque()
        self._opened: dict[int, tuple[Any, Any]] = {}
        self._host = socket.gethostname()
        self._time_limits = TimeLimits()
        self._pools, self._modules = ThreadpoolController(), len(sys.modules)
        self._loaded_before = [pool["filepath"] for pool in self._pools.info()]

    def submit(self, job: Task) -> None:
        self._queue.append(job)

    def collect(self, patience: float) -> list[tuple[Task, TaskResult]]:
        job = self._queue.popleft()
        function, data = self._open(job.function), self._open(job.data)
        started = time.time()
        try:
            with self._limited(), self._time_limits.limit(job.timeout):
                report = run_task(function, data, job.argument, self._host)
        except Overdue:
            report = None
        duration = time.time() - started
        if job.timeout and (report is None or report.duration > job.timeout):
            report = TaskResult(None, timed_out(job.timeout), started, duration, self._host)
        assert report
        return [(job, report)]

    def cancel_all(self) -> None:
        self._queue.clear()

    def forget(self, *shared: Any) -> None:
        for value in shared:
            self._opened.pop(id(value), None)

    def _open(self, value: Any) -> Any:
        if id(value) not in self._opened:
            self._opened[id(value)] = value, loaded_value(value)
        return self._opened[id(value)][1]

    def close(self) -> None:
        self._time_limits.close()
        # Libraries that a trial loaded began with its thread limit, which must end with the search.
        if "OMP_NUM_THREADS" not in os.environ:
            import joblib

            for pool in ThreadpoolController().lib_controllers:
                own_limit = f"{pool.internal_api.upper()}_NUM_THREADS" in os.environ
                if pool.filepath not in self._loaded_before and not own_limit:
                    pool.set_num_threads(joblib.cpu_count())

    @contextmanager
    def _limited(self) -> Iterator[None]:
        """As on a worker: sums taken in another order would round differently."""
        if len(sys.modules) != self._modules:
            self._pools, self._modules = ThreadpoolController(), len(sys.modules)
        with self._pools.limit(limits=self._threads), environment(thread_limit(self._threads)):
            yield
