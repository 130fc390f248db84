"""The retry policy, which the fork executor and the Ray executor share.

A task that raises an exception or runs past its time limit has failed, and is not tried again. A
task that loses its worker is tried again, because another task on the node may have been the cause.
Its last tries run alone on a node, and only a task that still loses its worker there is given up.
"""

import time
from collections import deque
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from hydrotune.executors.tasks import EndedTask, Task, TaskResult, timeout_message

_MAX_DEATHS = 3
_MAX_EVICTIONS = 6
_ALONE_AFTER_DEATHS = 2
_ALONE_AFTER_EVICTIONS = 3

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
        setbacks: What happened to its earlier tries.
        not_before: When its pause ends, as `time.monotonic()` gives it.
        whole_node_cpus: The cores that it asked Ray for in order to run alone, or else 0.
        started: When a worker began it, as `time.time()` gives it. None until then.
        host: The name of that worker.
    """

    task: Task
    setbacks: Setbacks = Setbacks()
    not_before: float = 0
    whole_node_cpus: float = 0
    started: float | None = None
    host: str = ""

    def mark_started(self, host: str) -> None:
        """Note that a worker has begun the task. Its time limit counts from now."""
        self.started = time.time()
        self.host = host

    @property
    def overdue(self) -> bool:
        """Whether the task has run past its time limit."""
        limit = self.task.timeout
        return bool(limit and self.started and time.time() > self.started + limit)

    def failure(self, error: str, *, out_of_memory: bool = False) -> EndedTask:
        """Return the task with a result that says that it failed."""
        started = self.started or time.time()
        duration = time.time() - started
        return self.task, TaskResult(
            None, error, started, duration, host=self.host, out_of_memory=out_of_memory
        )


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
        self.sent[handle] = self._waiting.popleft()

    def put_back(self, handle: Handle) -> None:
        """Return a task that never started to the front of the queue. That is not a setback."""
        self._waiting.appendleft(self.sent.pop(handle))

    def finish(self, handle: Handle, result: TaskResult) -> EndedTask:
        """End a task with the result that its worker gave."""
        return self.sent.pop(handle).task, result

    def overdue(self) -> list[Handle]:
        """Return the handles of the tasks that have run past their time limit."""
        return [handle for handle, attempt in self.sent.items() if attempt.overdue]

    def time_out(self, handle: Handle) -> EndedTask:
        """End an overdue task, which the executor has killed."""
        attempt = self.sent.pop(handle)
        return attempt.failure(timeout_message(attempt.task.timeout or 0))

    def retry_or_give_up(self, handle: Handle, *, evicted: bool, cause: str) -> EndedTask | None:
        """Requeue a task that has lost its worker, or return its failure if it is given up.

        Args:
            handle: The task's key in `sent`.
            evicted: Whether the worker was killed for lack of memory.
            cause: How the worker died, for the error message.
        """
        attempt = self.sent.pop(handle)
        setbacks = attempt.setbacks.evicted() if evicted else attempt.setbacks.died()
        if setbacks.out_of_memory:
            return attempt.failure(
                f"its node ran out of memory {setbacks.evictions} times. Set resources.memory, "
                "or free some, and repeat the command",
                out_of_memory=True,
            )
        if setbacks.final:
            return attempt.failure(f"its worker died {setbacks.deaths} times ({cause})")
        retry = Attempt(attempt.task, setbacks, not_before=time.monotonic() + setbacks.pause)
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
