"""Work other than trials that the driver hands to workers: reading records, tables, plots."""

import itertools
import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol, TypeVar

from hydrotune.executors.lazy_pickle import LazyPickle
from hydrotune.executors.tasks import Executor, Task, TaskResult

T = TypeVar("T")


class ParallelMap(Protocol):
    """Makes calls, somewhere, and gives their values in the same order."""

    def __call__(self, calls: Iterable[Callable[[], T]], /) -> Iterator[T]: ...


def map_here(calls: Iterable[Callable[[], T]]) -> Iterator[T]:
    return (call() for call in calls)


def map_on_workers(executor: Executor, calls: Iterable[Callable[[], T]]) -> Iterator[T]:
    """A call that cannot be sent, or that fails there, is made here, where it can raise."""
    unsent = iter(calls)
    sent: deque[tuple[Callable[[], T], Task | None]] = deque()
    reports: dict[Task, TaskResult] = {}
    while True:
        for call in itertools.islice(unsent, max(0, 2 * executor.capacity + 2 - len(sent))):
            try:
                sent.append((call, new := Task(_make, None, LazyPickle(call))))
            except (TypeError, pickle.PicklingError):
                sent.append((call, None))
            else:
                executor.submit(new)
        if not sent:
            return
        call, job = sent[0]
        if job and job not in reports:
            reports.update(executor.collect(0.1))
            continue
        sent.popleft()
        report = reports.pop(job) if job else None
        yield report.value if report and not report.error else call()


def _make(_: None, call: LazyPickle) -> Any:
    return call.open()()
