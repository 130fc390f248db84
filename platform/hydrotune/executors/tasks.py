"""Defines a task, its result, and the interface of the executors that run tasks.

A task is one function call, such as a trial. Every worker imports this module, so it imports no
large library.
"""

import math
import re
import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from typing import Any, Protocol

from hydrotune.executors.lazy_pickle import LazyPickle
from hydrotune.executors.link import Link, Listener, linked
from hydrotune.executors.shared_list import SharedList
from hydrotune.user_code import is_users_file

_MAX_ERROR_CHARACTERS = 2000
_MAX_TRACEBACK_CHARACTERS = 8000


@dataclass(frozen=True)
class NeedsGpus:
    """Wraps the function of a task that is no trial, but needs the GPUs that a trial has."""

    function: Callable[[Any, Any], Any]

    def __call__(self, data: Any, argument: Any) -> Any:
        return self.function(data, argument)


@dataclass(frozen=True, eq=False)
class Task:
    """The call `function(data, argument)`, to be made on a worker.

    Attributes:
        function: What to call. Many tasks share it, so it is sent to each worker only once.
        data: The first argument, which is shared in the same way. It may be a `LazyPickle` too.
        argument: The second argument, which differs from task to task.
        timeout: The seconds that the task may run, counted from its start. None is no limit.
        progress_timeout: The seconds that it may run without progress, counted from its start and
            then from each call of `Executor.note_progress`. None is no limit.
        shared_list: A list of which the argument holds a slice. The executor brings the worker's
            copy of it up to date.
        is_trial: Whether the task is a trial. Any other is given no GPU, unless it `NeedsGpus`.
    """

    function: Callable[[Any, Any], Any] | LazyPickle
    data: Any
    argument: Any
    timeout: float | None = None
    progress_timeout: float | None = None
    shared_list: SharedList | None = None
    is_trial: bool = True

    @property
    def has_trial_resources(self) -> bool:
        """Whether the task reserves all that a trial does, with any GPUs."""
        if isinstance(self.function, LazyPickle):
            return self.is_trial or self.function.type_name == NeedsGpus.__name__
        return self.is_trial or isinstance(self.function, NeedsGpus)

    def deadline(self, started: float, last_progress: float) -> float:
        """Return when the task is overdue, on the clock of the two times. It may be infinite."""
        return min(
            started + (self.timeout or math.inf),
            last_progress + (self.progress_timeout or math.inf),
        )

    def timeout_message(self, seconds_run: float) -> str:
        """Return the error of a task that was overdue after running for this long."""
        if self.progress_timeout and seconds_run < (self.timeout or math.inf):
            return (
                f"timed out after {self.progress_timeout:g} s without a report or a checkpoint "
                "(progress_timeout)"
            )
        return f"timed out after {self.timeout or 0:g} s (trial_timeout)"


@dataclass(frozen=True)
class TaskResult:
    """A task's value, or else the reason that it has none.

    Attributes:
        value: What the function returned. None if the task failed.
        error: Why the task failed. None if it succeeded.
        started: When the task started, as `time.time()` gives it.
        duration: The seconds that it ran.
        host: The name of the worker that ran it.
        traceback: The traceback, if the function raised an exception.
        out_of_memory: Whether the task was given up because its node kept running out of memory.
            Other tasks may have been the cause, so a resumed search runs such a trial again.
        timed_out: Whether the task was killed at one of its time limits.
        stopped: Whether the task was ended by `Executor.stop`. It then has no value and no error.
    """

    value: Any
    error: str | None
    started: float
    duration: float
    host: str
    traceback: str | None = None
    out_of_memory: bool = False
    timed_out: bool = False
    stopped: bool = False


EndedTask = tuple[Task, TaskResult]


@dataclass(frozen=True)
class TaskResources:
    """What one task reserves on a node.

    Attributes:
        cpus: Cores, which may be a fraction.
        gpus: GPUs, which may be a fraction.
        memory: Bytes of memory. 0 reserves none.
        custom: Amounts of the cluster's custom Ray resources, by name.
        reuses_gpu_workers: Whether a worker that has had a GPU may run another task. If not, its
            process ends with the task, which frees all that it holds on the GPU.
    """

    cpus: float = 1
    gpus: float = 0
    memory: int = 0
    custom: Mapping[str, float] = field(default_factory=dict)
    reuses_gpu_workers: bool = False

    def for_task(self, *, is_trial: bool) -> "TaskResources":
        """Return what a task reserves, if these are a trial's resources. Only a trial gets GPUs."""
        return self if is_trial else replace(self, gpus=0)

    @property
    def bundle(self) -> dict[str, float]:
        """The amounts that are not zero, under Ray's names. Ray calls this a bundle."""
        amounts = {"CPU": self.cpus, "GPU": self.gpus, "memory": self.memory, **self.custom}
        return {name: amount for name, amount in amounts.items() if amount}

    def tasks_that_fit(self, node: Mapping[str, float]) -> int:
        """Return how many tasks can run at once on a node, whose resources have Ray's names."""
        # The 1e-9 keeps a quotient such as 0.3 / 0.1 from being rounded down to 2.
        return min(int(node.get(name, 0) / amount + 1e-9) for name, amount in self.bundle.items())

    @property
    def needs_new_process(self) -> bool:
        """Whether each task runs in a process of its own."""
        return bool(self.gpus) and not self.reuses_gpu_workers

    @property
    def threads(self) -> int:
        """How many threads a numerical library may use in the task."""
        return max(1, int(self.cpus))

    def __str__(self) -> str:
        amounts = {"cpus": self.cpus, "gpus": self.gpus, **self.custom}
        parts = [f"{name}={amount:g}" for name, amount in amounts.items() if amount]
        if self.memory:
            parts.append(f"memory={self.memory / 1e9:.3g}GB")
        return " ".join(parts)


class Executor(Protocol):
    """Runs tasks. The caller submits some, and calls `collect` until they have all ended."""

    @property
    def capacity(self) -> int:
        """How many trials can run at once."""

    @property
    def capacity_without_gpus(self) -> int:
        """How many tasks can run at once that are not trials, and so reserve no GPU."""

    def listen(self, listener: Listener | None, /) -> None:
        """Pass the messages of tasks to a listener, during `collect`. None ends that.

        Tasks that are submitted while there is no listener have no link (see link.py).
        """

    def submit(self, task: Task, /) -> None:
        """Queue a task, without waiting for it."""

    def collect(self, wait_seconds: float, /) -> list[EndedTask]:
        """Return the tasks that have ended, waiting about `wait_seconds` for the first."""

    def note_progress(self, task: Task, /, *, saved: bool) -> None:
        """Restart a running task's `progress_timeout`.

        `saved` says that the task has saved new work, from which another try would go on.
        """

    def stop(self, task: Task, /) -> None:
        """End one task, whether it is queued or running. `collect` returns it as `stopped`."""

    def cancel_all(self) -> None:
        """Drop the queued tasks and kill the running ones. None of them gives a result."""

    def forget(self, *shared: Any) -> None:
        """Release these functions, data and shared lists, which later tasks should not need."""


def run_task(
    function: Callable[[Any, Any], Any], data: Any, argument: Any, host: str, link: Link | None
) -> TaskResult:
    """Call `function(data, argument)` here and time it. An exception becomes the result's error."""
    started = time.time()
    counter_at_start = time.perf_counter()
    value = error = trace = None
    try:
        with linked(link):
            value = function(data, argument)
    except (Exception, SystemExit) as raised:
        error = describe_error(raised)
        trace = traceback_of(raised)
    duration = time.perf_counter() - counter_at_start
    return TaskResult(value, error, started, duration, host, traceback=trace)


def traceback_of(error: BaseException) -> str:
    """Return an exception's traceback as text. Of a long one, only the end is kept."""
    text = "".join(traceback.format_exception(error))
    return _storable(text[-_MAX_TRACEBACK_CHARACTERS:])


def describe_error(error: BaseException) -> str:
    """Return an exception's type and message, with the last line of the user's code that ran.

    An example is "ValueError: no data (model.py, line 12)".
    """
    description = _storable(f"{type(error).__name__}: {error}"[:_MAX_ERROR_CHARACTERS])
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if is_users_file(frame.filename):
            file_name = PurePath(frame.filename).name
            return f"{description} ({file_name}, line {frame.lineno})"
    return description


def _storable(text: str) -> str:
    """Replace the characters that cannot be stored.

    A NUL would cut a CSV cell short, and half of a surrogate pair cannot be written as UTF-8.
    """
    return re.sub(r"[\x00\ud800-\udfff]", "\ufffd", text)
