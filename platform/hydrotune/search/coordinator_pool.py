"""The coordinators that run in other processes, for clusters that one process cannot keep busy.

A coordinator proposes the trials of some searches, sends them to workers, and collects the results.
The driver (driver.py) is the main loop in the user's process. It has one coordinator of its own,
and records the events of all of them.
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from hydrotune.search.events import Event, EventSink, SearchEnded
from hydrotune.search.search import Search
from hydrotune.search.steering import Command

MIN_SEARCHES_FOR_POOL = 64
_MAX_WORKERS_WITHOUT_POOL = 32
"""A run with up to this many workers, and fewer than `MIN_SEARCHES_FOR_POOL` searches, has no pool.

A remote coordinator takes seconds to start, which so small a run would not win back.
"""
_WORKERS_PER_COORDINATOR = 16
"""At 15 ms a proposal, one coordinator keeps this many workers busy with trials of 0.25 s."""
_MAX_WORKERS_FOR_LOCAL_COORDINATOR = 256
"""With more workers, searches go to the pool, as recording trials keeps the driver fully busy."""
_MAX_LOST_COORDINATORS = 3


class CoordinatorLost(Exception):
    """A remote coordinator has died, or cannot go on."""


@dataclass(frozen=True)
class CoordinatorUpdate:
    """What a remote coordinator sends to the driver a few times a second.

    Attributes:
        events: What has happened since its last update.
        open_tasks: How many of its tasks are running or waiting.
        searches_received: How many searches it has received since it started.
    """

    events: list[Event]
    open_tasks: int
    searches_received: int


class RemoteCoordinator(Protocol):
    """The driver's handle on a `Coordinator` in another process."""

    def add_search(self, search: Search) -> bool:
        """Send the coordinator a search. Return False if the search cannot be pickled."""

    def send(self, command: Command) -> None:
        """Send the coordinator a command about one of its searches, without waiting."""

    def poll(self, default_parallelism: int, stop_cause: str | None) -> list[CoordinatorUpdate]:
        """Return the updates that have arrived, without waiting. Raises `CoordinatorLost`.

        With a `stop_cause`, the coordinator is to call `conclude_all` with it.
        """

    def close(self) -> None: ...


@dataclass(eq=False)
class _Member:
    """What the pool knows of one remote coordinator."""

    coordinator: RemoteCoordinator
    search_names: list[str] = field(default_factory=list)
    expected_tasks: list[int] = field(default_factory=list)
    """For each search sent to the coordinator, in order, how many tasks the search begins with.

    These count as open tasks until the coordinator reports that it has received the search.
    """
    open_tasks: int = 0
    has_started: bool = False


class CoordinatorPool:
    """Starts remote coordinators as the cluster grows, and shares searches out among them.

    Args:
        spawn: Starts one coordinator. With None, the pool stays empty.
        search_count: How many searches there are to run.
        events: Receives the coordinators' events.
    """

    def __init__(
        self, spawn: Callable[[], RemoteCoordinator] | None, search_count: int, events: EventSink
    ) -> None:
        self._spawn = spawn
        self._search_count = search_count
        self._events = events
        self._members: list[_Member] = []
        self._times_lost: Counter[str] = Counter()
        """How often each search has lost its coordinator."""
        self._failed_starts = 0
        self._takes_all_searches = False

    @property
    def open_tasks(self) -> int:
        return sum(member.open_tasks for member in self._members)

    @property
    def is_busy(self) -> bool:
        return any(member.search_names for member in self._members)

    def grow(self, workers: int) -> None:
        """Start as many coordinators as a cluster with this number of workers needs."""
        self._takes_all_searches = workers > _MAX_WORKERS_FOR_LOCAL_COORDINATOR
        is_small = (
            workers <= _MAX_WORKERS_WITHOUT_POOL and self._search_count < MIN_SEARCHES_FOR_POOL
        )
        if is_small or not self._spawn or self._failed_starts >= _MAX_LOST_COORDINATORS:
            return
        # Unless the cluster is very large, the driver's own coordinator keeps one search.
        searches = self._search_count if self._takes_all_searches else self._search_count - 1
        wanted = min(math.ceil(workers / _WORKERS_PER_COORDINATOR), searches)
        while len(self._members) < wanted:
            self._members.append(_Member(self._spawn()))

    def add_search(
        self, search: Search, default_parallelism: int, only_running_coordinators: bool
    ) -> bool:
        """Send a search to the least busy coordinator, or return False if the driver must run it.

        A search that keeps losing its coordinator is left to the driver, where the user will see
        the error that causes it.

        Args:
            search: The search, with its earlier trials.
            default_parallelism: How many trials it may have open, if it has no `parallelism`.
            only_running_coordinators: Whether to pass over coordinators that are still starting.
                This is ignored on a cluster so large that the driver should run no search.
        """
        candidates = self._members
        if only_running_coordinators and not self._takes_all_searches:
            candidates = [member for member in candidates if member.has_started]
        keeps_getting_lost = self._times_lost[search.name] >= _MAX_LOST_COORDINATORS
        if not candidates or keeps_getting_lost or not search.can_be_coordinated_remotely:
            return False
        member = min(candidates, key=lambda member: (len(member.search_names), member.open_tasks))
        if not member.coordinator.add_search(search):
            return False
        first_tasks = min(search.parallelism or default_parallelism, search.trials)
        member.search_names.append(search.name)
        member.expected_tasks.append(first_tasks)
        member.open_tasks += first_tasks
        return True

    def send(self, command: Command) -> None:
        """Send a command to the coordinator that has its search, if one of the pool's does."""
        for member in self._members:
            if command.search_name in member.search_names:
                member.coordinator.send(command)

    def step(self, default_parallelism: int, stop_cause: str | None) -> list[str]:
        """Record the events that have arrived, and name the searches whose coordinator was lost."""
        lost_searches: list[str] = []
        for member in list(self._members):
            try:
                updates = member.coordinator.poll(default_parallelism, stop_cause)
            except CoordinatorLost:
                member.coordinator.close()
                self._members.remove(member)
                if not member.has_started:
                    self._failed_starts += 1
                lost_searches += member.search_names
                continue
            for update in updates:
                self._apply(member, update)
        self._times_lost.update(lost_searches)
        return lost_searches

    def close(self) -> None:
        for member in self._members:
            member.coordinator.close()

    def _apply(self, member: _Member, update: CoordinatorUpdate) -> None:
        member.has_started = True
        still_on_their_way = member.expected_tasks[update.searches_received :]
        member.open_tasks = update.open_tasks + sum(still_on_their_way)
        for event in update.events:
            self._events.record(event)
            if isinstance(event, SearchEnded):
                member.search_names.remove(event.search_name)
