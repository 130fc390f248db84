"""The loop that lets searches in as workers have room, and spreads them over coordinators."""

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import Protocol

from hydrotune.executors.tasks import Executor
from hydrotune.search.coordinator import Coordinator
from hydrotune.search.coordinator_pool import CoordinatorPool, RemoteCoordinator
from hydrotune.search.events import Assignment, Ended, News
from hydrotune.search.search import Search

_TICK_SECONDS, _CREW_SECONDS = 0.1, 0.04
_SLACK = 1.25
"""Jobs for each worker, so that one that ends finds the next already queued."""
_FEWEST_OPEN = 4


class Books(Protocol):
    """The one writer of the journal."""

    def open(self, search: Search) -> Assignment:
        """As the search stands. It is asked again if the search's coordinator is lost."""

    def note(self, news: News) -> None: ...


def drive(
    searches: Sequence[Search],
    executor: Executor,
    books: Books,
    *,
    hire: Callable[[], RemoteCoordinator] | None = None,
    time_budget: float | None = None,
    tick: Callable[[], None] = lambda: None,
    pause: Callable[[float], None] = time.sleep,
) -> None:
    """Run the searches to their budgets, or for `time_budget` seconds, then conclude each.

    Only as many are open as keep the workers busy, unless they must share a `time_budget`. `tick`
    is called after each batch of results, and several times a second in between.
    """
    deadline = time.monotonic() + (time_budget or math.inf)
    waiting, unended = deque(searches), {search.name: search for search in searches}

    def note(news: News) -> None:
        books.note(news)
        if isinstance(news, Ended):
            del unended[news.search]

    own = Coordinator(executor, note)
    with closing(CoordinatorPool(hire, len(searches), note)) as crew:
        while unended:
            jobs = math.ceil(_SLACK * max(1, executor.capacity))
            own.allow(share := math.ceil(jobs / len(unended)))
            crew.grow(executor.capacity)
            while waiting:
                few = len(unended) - len(waiting) < _FEWEST_OPEN
                # A last few that began late would run on alone, on a cluster that is mostly idle.
                last = len(waiting) <= min(2 * (len(unended) - len(waiting)), jobs / 2)
                if not (few or last or time_budget or own.load + crew.load <= jobs):
                    break
                assignment = books.open(waiting.popleft())
                if not crew.take(assignment, share, only_if_ready=few):
                    own.take(assignment)
            if out_of_time := time.monotonic() > deadline:
                own.wind_up()
            lost = crew.step(share, out_of_time)
            waiting.extendleft(unended[name] for name in reversed(lost))
            if own.load:
                own.step(_CREW_SECONDS if crew.busy else _TICK_SECONDS)
            elif crew.busy:
                pause(_CREW_SECONDS)
            tick()
