"""Runs tasks one at a time in this process, without Ray."""

import contextvars
import os
import socket
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from threadpoolctl import ThreadpoolController

from hydrotune.executors.environment import environment, thread_limit
from hydrotune.executors.lazy_pickle import loaded_value
from hydrotune.executors.link import Link, Listener, helper_thread
from hydrotune.executors.tasks import EndedTask, Task, TaskResult, run_task
from hydrotune.executors.time_limit import Interrupted, TimeLimits

_SECONDS_BETWEEN_PERIODIC_WORK = 0.25


@dataclass
class _RunningTask:
    """The task that is running, and what has happened to it meanwhile.

    Attributes:
        task: The task.
        started, last_progress: Times of `time.monotonic()`, from which its limits count.
        context: The caller's context variables, with which the listener is called.
        is_stopped: Whether `stop` was called for it.
        is_cancelled: Whether `cancel_all` was called.
        listener_error: What the listener raised, to be raised again in the caller's thread.
    """

    task: Task
    started: float = field(default_factory=time.monotonic)
    last_progress: float = field(default_factory=time.monotonic)
    context: contextvars.Context = field(default_factory=contextvars.copy_context)
    is_stopped: bool = False
    is_cancelled: bool = False
    listener_error: Exception | None = None

    @property
    def deadline(self) -> float:
        if self.is_stopped or self.is_cancelled or self.listener_error:
            return self.started
        return self.task.deadline(self.started, self.last_progress)


class InProcessExecutor:
    """An `Executor` that runs the next task inside each call of `collect`.

    A time limit interrupts Python code. Inside C code it takes effect when that code returns.
    There is no worker to lose, so no task is tried again.

    The task occupies the caller's thread, so the listener is called from helper threads. It may
    call `note_progress`, `stop` and `cancel_all` from there.

    Args:
        threads: How many threads a numerical library may use in a task.
    """

    capacity = capacity_without_gpus = 1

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
        self._stopped: list[EndedTask] = []
        self._running: _RunningTask | None = None
        self._listener: Listener | None = None
        self._listener_lock = threading.Lock()
        self._closed = threading.Event()
        self._periodic_work = helper_thread("driver", self._do_periodic_work)

    def listen(self, listener: Listener | None) -> None:
        self._listener = listener
        if listener and self._periodic_work.ident is None:
            self._periodic_work.start()

    def submit(self, task: Task) -> None:
        self._queue.append(task)

    def collect(self, wait_seconds: float) -> list[EndedTask]:
        """Run the next task to its end, however long that takes, and return it."""
        if self._stopped or not self._queue:
            stopped, self._stopped = self._stopped, []
            return stopped
        task = self._queue.popleft()
        function = self._load(task.function)
        data = self._load(task.data)
        link = Link(self._host, 0, self._exchange) if self._listener else None
        started, running = time.time(), _RunningTask(task)
        result = None
        try:
            with suppress(Interrupted), self._limited_threads():
                running.started = running.last_progress = time.monotonic()
                with self._time_limits.limit(running.deadline):
                    self._running = running
                    result = run_task(function, data, task.argument, self._host, link)
        finally:
            with self._listener_lock:
                self._running = None

        if running.listener_error:
            raise running.listener_error
        if running.is_cancelled:
            return []
        # A task that could not be interrupted may have returned after its deadline.
        if result and running.started + result.duration <= running.deadline:
            return [(task, result)]
        seconds = time.monotonic() - running.started
        if running.is_stopped:
            return [(task, TaskResult(None, None, started, seconds, self._host, stopped=True))]
        error = task.timeout_message(seconds)
        return [(task, TaskResult(None, error, started, seconds, self._host, timed_out=True))]

    def note_progress(self, task: Task, *, saved: bool) -> None:
        running = self._running
        if running and running.task is task and time.monotonic() < running.deadline:
            running.last_progress = time.monotonic()
            self._time_limits.move_deadline(running.deadline)

    def stop(self, task: Task) -> None:
        if task in self._queue:
            self._queue.remove(task)
            self._stopped.append((task, TaskResult(None, None, time.time(), 0, "", stopped=True)))
        elif self._running and self._running.task is task:
            self._running.is_stopped = True
            self._time_limits.move_deadline(time.monotonic())

    def cancel_all(self) -> None:
        self._queue.clear()
        self._stopped.clear()
        if self._running:
            self._running.is_cancelled = True
            self._time_limits.move_deadline(time.monotonic())

    def forget(self, *shared: Any) -> None:
        for value in shared:
            self._loaded.pop(id(value), None)

    def close(self) -> None:
        """End the helper threads, and lift the thread limit from libraries that a task loaded.

        Such a library took the task's limit as its default, which must not outlast the search. A
        limit that the user set in the environment is left alone.
        """
        self._closed.set()
        self._time_limits.close()
        if "OMP_NUM_THREADS" in os.environ:
            return
        import joblib

        for pool in ThreadpoolController().lib_controllers:
            limited_by_user = f"{pool.internal_api.upper()}_NUM_THREADS" in os.environ
            if pool.filepath not in self._libraries_at_start and not limited_by_user:
                pool.set_num_threads(joblib.cpu_count())

    def _exchange(self, message: Any) -> Any:
        return self._call_listener(lambda listener: listener.receive(message))

    def _do_periodic_work(self) -> None:
        while not self._closed.wait(_SECONDS_BETWEEN_PERIODIC_WORK):
            with suppress(ConnectionError):
                self._call_listener(lambda listener: listener.while_task_runs())

    def _call_listener(self, call: Callable[[Listener], Any]) -> Any:
        """Make a call to the listener, if a task is running. An error of it interrupts the task.

        Raises:
            ConnectionError: No task is running, or the listener has failed.
        """
        with self._listener_lock:
            running = self._running
            if running and self._listener and not running.listener_error:
                try:
                    return running.context.run(call, self._listener)
                except Exception as error:
                    running.listener_error = error
                    self._time_limits.move_deadline(time.monotonic())
        raise ConnectionError("the search is no longer listening to this trial")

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
