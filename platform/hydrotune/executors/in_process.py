"""Runs tasks one at a time in this process, without Ray."""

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
from hydrotune.executors.tasks import EndedTask, Task, TaskResult, run_task, timeout_message
from hydrotune.executors.time_limit import Overdue, TimeLimits


class InProcessExecutor:
    """An `Executor` that runs the next task inside each call of `collect`.

    A time limit interrupts Python code. Inside C code it takes effect when that code returns.
    There is no worker to lose, so no task is tried again.

    Args:
        threads: How many threads a numerical library may use in a task.
    """

    capacity = 1

    def __init__(self, threads: int = 1) -> None:
        self._threads = threads
        self._queue: deque[Task] = deque()
        self._loaded: dict[int, tuple[Any, Any]] = {}
        """The tasks' functions and data, each as submitted and as unpickled, by its `id`.

        Keeping the submitted value stops Python from giving its id to another object.
        """
        self._host = socket.gethostname()
        self._time_limits = TimeLimits()
        self._thread_pools = ThreadpoolController()
        self._module_count = len(sys.modules)
        self._libraries_at_start = [pool["filepath"] for pool in self._thread_pools.info()]

    def submit(self, task: Task) -> None:
        self._queue.append(task)

    def collect(self, wait_seconds: float) -> list[EndedTask]:
        """Run the next task to its end, however long that takes, and return it."""
        task = self._queue.popleft()
        function = self._load(task.function)
        data = self._load(task.data)
        started = time.time()
        try:
            with self._limited_threads(), self._time_limits.limit(task.timeout):
                result = run_task(function, data, task.argument, self._host)
        except Overdue:
            pass
        else:
            # A task that could not be interrupted may have returned late.
            if not task.timeout or result.duration <= task.timeout:
                return [(task, result)]
        error = timeout_message(task.timeout or 0)
        duration = time.time() - started
        return [(task, TaskResult(None, error, started, duration, host=self._host))]

    def cancel_all(self) -> None:
        self._queue.clear()

    def forget(self, *shared: Any) -> None:
        for value in shared:
            self._loaded.pop(id(value), None)

    def close(self) -> None:
        """Stop watching time limits, and lift the thread limit from libraries that a task loaded.

        Such a library took the task's limit as its default, which must not outlast the search. A
        limit that the user set in the environment is left alone.
        """
        self._time_limits.close()
        if "OMP_NUM_THREADS" in os.environ:
            return
        import joblib

        for pool in ThreadpoolController().lib_controllers:
            limited_by_user = f"{pool.internal_api.upper()}_NUM_THREADS" in os.environ
            if pool.filepath not in self._libraries_at_start and not limited_by_user:
                pool.set_num_threads(joblib.cpu_count())

    def _load(self, value: Any) -> Any:
        if id(value) not in self._loaded:
            self._loaded[id(value)] = (value, loaded_value(value))
        return self._loaded[id(value)][1]

    @contextmanager
    def _limited_threads(self) -> Iterator[None]:
        """Give numerical libraries as many threads as they would have on a worker.

        With more threads, sums would be taken in another order, and would round differently.
        """
        if len(sys.modules) != self._module_count:  # an import may have loaded another library
            self._thread_pools = ThreadpoolController()
            self._module_count = len(sys.modules)
        variables = thread_limit(self._threads)
        with self._thread_pools.limit(limits=self._threads), environment(variables):
            yield
