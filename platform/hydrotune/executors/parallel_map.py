"""Runs work other than trials on the workers: reading river data, making tables and plots."""

import itertools
import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol, TypeVar

from hydrotune.executors.lazy_pickle import LazyPickle
from hydrotune.executors.tasks import Executor, Task, TaskResult

T = TypeVar("T")

_POLL_SECONDS = 0.1


class ParallelMap(Protocol):
    """Calls argumentless functions, in this process or on workers, and yields values in order."""

    def __call__(self, calls: Iterable[Callable[[], T]], /) -> Iterator[T]: ...


def map_here(calls: Iterable[Callable[[], T]]) -> Iterator[T]:
    """Make the calls one at a time in this process. This is the simplest `ParallelMap`."""
    return (call() for call in calls)


def map_on_workers(executor: Executor, calls: Iterable[Callable[[], T]]) -> Iterator[T]:
    """Make the calls on the executor's workers, and yield their values in order.

    A call that cannot be pickled, or that fails on a worker, is made in this process. So its
    exception reaches the caller.
    """
    unsent = iter(calls)
    pending: deque[tuple[Callable[[], T], Task | None]] = deque()
    results: dict[Task, TaskResult] = {}
    while True:
        # Send enough that no worker waits, and few enough that the values do not fill the memory.
        room = max(0, 2 * executor.capacity_without_gpus + 2 - len(pending))
        for call in itertools.islice(unsent, room):
            pending.append((call, _submit(executor, call)))
        if not pending:
            return
        call, task = pending[0]
        if task and task not in results:
            results.update(executor.collect(_POLL_SECONDS))
            continue
        pending.popleft()
        result = results.pop(task) if task else None
        yield result.value if result and not result.error else call()


def _submit(executor: Executor, call: Callable[[], Any]) -> Task | None:
    """Submit a call and return its task, or return None if the call cannot be pickled."""
    try:
        task = Task(_make_call, None, LazyPickle(call), is_trial=False)
    except (TypeError, pickle.PicklingError):
        return None
    executor.submit(task)
    return task


def _make_call(_data: None, call: LazyPickle) -> Any:
    return call.open()()
