"""The driver: a run's main loop, which starts searches as the workers have room for them.

It runs in the user's process. It hands each search to a coordinator, which proposes the search's
trials and sends them to workers, and it records the events that the coordinators report. It
also takes the events of running trials, and passes on to their coordinators what those need.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, Protocol

from hydrotune.executors.tasks import Executor
from hydrotune.search.coordinator import Coordinator
from hydrotune.search.coordinator_pool import CoordinatorPool, RemoteCoordinator
from hydrotune.search.events import Event, EventSink, SearchEnded
from hydrotune.search.search import Search
from hydrotune.search.steering import Command
from hydrotune.search.trial_events import TrialMessage

_WAIT_SECONDS = 0.1
_WAIT_SECONDS_WITH_POOL = 0.04
_TASKS_PER_WORKER = 1.25
"""This is above 1, so that a worker that ends a task finds the next already queued."""
_MIN_OPEN_SEARCHES = 4
# The causes that end all searches early. Each completes the note "Stopped by ...".
_TIME_BUDGET = "time_budget"
_STOP_COMMAND = "the user"


class SearchStore(EventSink, Protocol):
    """Where the driver reads a search's earlier trials from, and records its events."""

    def open_search(self, search: Search) -> Search:
        """Return the search with the trials that are stored for it.

        This is called again if the search's coordinator is lost.
        """

    def receive(self, message: TrialMessage) -> Any:
        """Store a running trial's events, and return the reply to them."""

    def take_commands(self) -> list[Command]:
        """Return what the coordinators have not yet been told of trials' progress and of users."""

    @property
    def is_stop_requested(self) -> bool:
        """Whether the user has asked for all searches to stop."""


class Driver:
    """Runs searches to their ends, on its own coordinator and on any remote ones.

    Call `step` until `is_done`, and then `close`.

    Args:
        searches: The searches, in the order in which they should begin.
        executor: Runs the trials of the driver's own coordinator.
        store: Keeps the searches' trials.
        spawn_coordinator: Starts a coordinator in another process, where that is possible.
        time_budget: After this many seconds, every search ends with the trials that it has.
        periodic_work: What the caller does between two calls of `step`. While a trial in this
            process keeps `step` from returning, it is called from another thread.
    """

    def __init__(
        self,
        searches: Sequence[Search],
        executor: Executor,
        store: SearchStore,
        spawn_coordinator: Callable[[], RemoteCoordinator] | None = None,
        time_budget: float | None = None,
        periodic_work: Callable[[], None] = lambda: None,
    ) -> None:
        self._has_time_budget = bool(time_budget)
        self._deadline = time.monotonic() + (time_budget or math.inf)
        self._periodic_work = periodic_work
        self._executor = executor
        self._store = store
        self._waiting = deque(searches)
        self._not_ended = {search.name: search for search in searches}
        self._local = Coordinator(executor, self)
        self._pool = CoordinatorPool(spawn_coordinator, len(searches), self)
        executor.listen(self)

    @property
    def is_done(self) -> bool:
        return not self._not_ended

    @property
    def open_tasks(self) -> int:
        """How many tasks are running or waiting for a worker, over all coordinators."""
        return self._local.open_tasks + self._pool.open_tasks

    def step(self) -> None:
        """Begin any searches that there is room for, and handle one batch of results.

        It returns within about a tenth of a second, unless a trial runs in this process.
        """
        self._pass_on_commands()
        if self._store.is_stop_requested:
            while self._waiting:  # these searches are left as they are
                del self._not_ended[self._waiting.pop().name]
            if self.is_done:
                return
        wanted_tasks = math.ceil(_TASKS_PER_WORKER * max(1, self._executor.capacity))
        default_parallelism = math.ceil(wanted_tasks / len(self._not_ended))
        stop_cause = self._stop_cause
        if stop_cause != _STOP_COMMAND:
            self._local.set_default_parallelism(default_parallelism)
            self._pool.grow(self._executor.capacity)
        # Searches that share a time budget must all begin at once.
        while self._waiting and (self._has_time_budget or self._has_room(wanted_tasks)):
            self._begin_next_search(default_parallelism)

        if stop_cause:
            self._local.conclude_all(stop_cause)
        for lost_search in reversed(self._pool.step(default_parallelism, stop_cause)):
            self._waiting.appendleft(self._not_ended[lost_search])
        if self._pool.is_busy:  # its trials' events come through the driver's executor too
            self._local.step(_WAIT_SECONDS_WITH_POOL)
        elif self._local.open_tasks:
            self._local.step(_WAIT_SECONDS)

    def close(self) -> None:
        """End the remote coordinators, and stop listening to trials."""
        self._pool.close()
        self._executor.listen(None)

    def receive(self, message: TrialMessage) -> Any:
        """Store a running trial's events, and return the reply. The executor calls this."""
        reply = self._store.receive(message)
        self._pass_on_commands()
        return reply

    def while_task_runs(self) -> None:
        """Do what cannot wait until a trial in this process has ended. The executor calls this."""
        self._periodic_work()
        self._pass_on_commands()
        if self._store.is_stop_requested:
            self._local.interrupt()

    def record(self, event: Event) -> None:
        """Pass a coordinator's event on to the store."""
        self._store.record(event)
        if isinstance(event, SearchEnded):
            del self._not_ended[event.search_name]

    @property
    def _stop_cause(self) -> str | None:
        """Why all searches must end now, if they must."""
        if self._store.is_stop_requested:
            return _STOP_COMMAND
        return _TIME_BUDGET if time.monotonic() > self._deadline else None

    def _pass_on_commands(self) -> None:
        for command in self._store.take_commands():
            self._local.obey(command)
            self._pool.send(command)

    @property
    def _open_searches(self) -> int:
        return len(self._not_ended) - len(self._waiting)

    def _has_room(self, wanted_tasks: int) -> bool:
        """Return whether to begin another search. Only as many are open as keep workers busy."""
        if self._open_searches < _MIN_OPEN_SEARCHES:
            return True
        # The last few searches begin early. Otherwise they would end on a mostly idle cluster.
        if len(self._waiting) <= min(2 * self._open_searches, wanted_tasks / 2):
            return True
        return self.open_tasks <= wanted_tasks

    def _begin_next_search(self, default_parallelism: int) -> None:
        # The first few searches should not wait for a remote coordinator to start.
        is_among_first = self._open_searches < _MIN_OPEN_SEARCHES
        search = self._store.open_search(self._waiting.popleft())
        if not self._pool.add_search(
            search, default_parallelism, only_running_coordinators=is_among_first
        ):
            self._local.add_search(search)
