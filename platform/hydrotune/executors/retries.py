"""The retry policy, which the fork executor and the Ray executor share.

A task that raises an exception or runs past its time limit has failed, and is not tried again. A
task that loses its worker is tried again, because another task on the node may have been the cause.
Its last tries run alone on a node, and only a task that still loses its worker there is given up.
A long task may outlive many workers, so the count begins anew whenever it has saved new work.
"""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from hydrotune.executors.tasks import EndedTask, Task, TaskResult

_MAX_DEATHS = 3
_MAX_EVICTIONS = 6
_ALONE_AFTER_DEATHS = 2
_ALONE_AFTER_EVICTIONS = 3
_MAX_TRIES_WITH_FRESH_COUNT = 100
"""The number of tries up to which a new checkpoint resets a task's `Setbacks`.

Without this limit, a task that checkpoints and then always kills its worker might never end.
"""
_MAX_SECONDS_BETWEEN_CHECKS = 2
"""A longer gap between two checks for overdue tasks means that this process was busy."""

Handle = TypeVar("Handle")
"""An executor's key for a task that it has sent: a worker process, or a stream of Ray's results."""


@dataclass(frozen=True)
class Setbacks:
    """How often a task has lost its worker, and what follows from that.

    Attributes:
        deaths: The times that its worker or its node died.
        evictions: The times that its worker was killed because the node was short of memory.
        pause: The seconds to wait before the next try. They double with each eviction.
    """

    deaths: int = 0
    evictions: int = 0
    pause: float = 0

    def died(self) -> "Setbacks":
        """Return these setbacks with one more death."""
        return replace(self, deaths=self.deaths + 1, pause=0)

    def evicted(self) -> "Setbacks":
        """Return these setbacks with one more eviction."""
        return replace(self, evictions=self.evictions + 1, pause=2**self.evictions)

    @property
    def alone(self) -> bool:
        """Whether the next try must have a node to itself."""
        return self.deaths >= _ALONE_AFTER_DEATHS or self.evictions >= _ALONE_AFTER_EVICTIONS

    @property
    def out_of_memory(self) -> bool:
        """Whether the task is given up for lack of memory."""
        return self.evictions >= _MAX_EVICTIONS

    @property
    def final(self) -> bool:
        """Whether the task is given up, for either reason."""
        return self.deaths >= _MAX_DEATHS or self.out_of_memory


@dataclass
class Attempt:
    """One try at running a task.

    Attributes:
        task: The task.
        setbacks: What happened to its earlier tries, since it last saved its work.
        number: How many earlier tries there were in all.
        not_before: When its pause ends, as `time.monotonic()` gives it.
        whole_node_cpus: The cores that it asked Ray for in order to run alone, or else 0.
        started: When a worker began it, as `time.time()` gives it. None until then.
        last_progress: When it began or last showed progress, on the same clock.
        host: The name of that worker.
    """

    task: Task
    setbacks: Setbacks = Setbacks()
    number: int = 0
    not_before: float = 0
    whole_node_cpus: float = 0
    started: float | None = None
    last_progress: float = 0
    host: str = ""

    def mark_started(self, host: str) -> None:
        """Note that a worker has begun the task. Its time limit counts from now."""
        self.started = self.last_progress = time.time()
        self.host = host

    @property
    def overdue(self) -> bool:
        """Whether the task has run past its time limit."""
        if not self.started:
            return False
        return time.time() > self.task.deadline(self.started, self.last_progress)

    @property
    def seconds_run(self) -> float:
        return time.time() - self.started if self.started else 0

    def without_value(self, error: str | None, **why: bool) -> EndedTask:
        """Return the task with a result that has no value. `why` sets a flag of `TaskResult`."""
        started = self.started or time.time()
        return self.task, TaskResult(None, error, started, self.seconds_run, self.host, None, **why)


class TaskQueue(Generic[Handle]):
    """Keeps an executor's tasks until they end, and decides which are tried again, and when.

    The executor only sends tasks, kills them, and reports here what became of each.

    Args:
        pause_holds_queue: Whether the whole queue waits while a task pauses before its retry. That
            suits one machine, where the other tasks would compete for the same memory. On a
            cluster they can use other nodes.

    Attributes:
        sent: The attempts that are with workers.
    """

    def __init__(self, *, pause_holds_queue: bool) -> None:
        self.sent: dict[Handle, Attempt] = {}
        self._pause_holds_queue = pause_holds_queue
        self._waiting: deque[Attempt] = deque()
        self._pausing: list[Attempt] = []
        self._handles: dict[Task, Handle] = {}
        """The key in `sent` of each task that is there."""
        self._stopped: list[EndedTask] = []
        self._overdue_checked_at = time.time()

    def add(self, task: Task) -> None:
        self._waiting.append(Attempt(task))

    def next_to_send(self) -> Attempt | None:
        """Return the attempt whose turn it is, if any. It stays queued until `mark_sent`."""
        now = time.monotonic()
        if self._pausing:
            self._waiting.extendleft(each for each in self._pausing if each.not_before <= now)
            self._pausing = [each for each in self._pausing if each.not_before > now]
        if self._waiting and self._waiting[0].not_before <= now:
            return self._waiting[0]
        return None

    def mark_sent(self, handle: Handle) -> None:
        """Note that the attempt that `next_to_send` returned has gone to a worker."""
        attempt = self.sent[handle] = self._waiting.popleft()
        self._handles[attempt.task] = handle

    def put_back(self, handle: Handle) -> None:
        """Return a task that never started to the front of the queue. That is not a setback."""
        self._waiting.appendleft(self._take_sent(handle))

    def finish(self, handle: Handle, result: TaskResult) -> EndedTask:
        """End a task with the result that its worker gave."""
        return self._take_sent(handle).task, result

    def note_progress(self, task: Task, *, saved: bool) -> None:
        """Do what `Executor.note_progress` says, if the task is with a worker."""
        if task not in self._handles:
            return
        attempt = self.sent[self._handles[task]]
        attempt.last_progress = time.time()
        if saved and attempt.number < _MAX_TRIES_WITH_FRESH_COUNT:
            attempt.setbacks = Setbacks()

    def stop(self, task: Task, kill: Callable[[Handle], None]) -> None:
        """End a task for `take_stopped` to return. `kill` is called if it is with a worker."""
        if task in self._handles:
            handle = self._handles[task]
            kill(handle)
            self._stopped.append(self._take_sent(handle).without_value(None, stopped=True))
        for queue in (self._waiting, self._pausing):
            for attempt in [each for each in queue if each.task is task]:
                queue.remove(attempt)
                self._stopped.append(attempt.without_value(None, stopped=True))

    def take_stopped(self) -> list[EndedTask]:
        stopped, self._stopped = self._stopped, []
        return stopped

    def overdue(self) -> list[Handle]:
        """Return the handles of the tasks that have run past a time limit. Call this often."""
        gap = time.time() - self._overdue_checked_at
        self._overdue_checked_at += gap
        if gap > _MAX_SECONDS_BETWEEN_CHECKS:  # no task's progress could be heard meanwhile
            for attempt in self.sent.values():
                attempt.last_progress = min(attempt.last_progress + gap, time.time())
        return [handle for handle, attempt in self.sent.items() if attempt.overdue]

    def time_out(self, handle: Handle) -> EndedTask:
        """End an overdue task, which the executor has killed."""
        attempt = self._take_sent(handle)
        error = attempt.task.timeout_message(attempt.seconds_run)
        return attempt.without_value(error, timed_out=True)

    def retry_or_give_up(self, handle: Handle, *, evicted: bool, cause: str) -> EndedTask | None:
        """Requeue a task that has lost its worker, or return its failure if it is given up.

        Args:
            handle: The task's key in `sent`.
            evicted: Whether the worker was killed for lack of memory.
            cause: How the worker died, for the error message.
        """
        attempt = self._take_sent(handle)
        setbacks = attempt.setbacks.evicted() if evicted else attempt.setbacks.died()
        if setbacks.out_of_memory:
            return attempt.without_value(
                f"its node ran out of memory {setbacks.evictions} times. Set resources.memory, "
                "or free some, and repeat the command",
                out_of_memory=True,
            )
        if setbacks.final:
            return attempt.without_value(f"its worker died {setbacks.deaths} times ({cause})")
        retry = Attempt(
            attempt.task, setbacks, attempt.number + 1, not_before=time.monotonic() + setbacks.pause
        )
        if self._pause_holds_queue:
            self._waiting.appendleft(retry)
        else:
            self._pausing.append(retry)
        return None

    def clear(self) -> None:
        """Drop every task, whether it is waiting, pausing or sent."""
        self.sent.clear()
        self._waiting.clear()
        self._pausing.clear()
        self._handles.clear()
        self._stopped.clear()

    def _take_sent(self, handle: Handle) -> Attempt:
        attempt = self.sent.pop(handle)
        del self._handles[attempt.task]
        return attempt
