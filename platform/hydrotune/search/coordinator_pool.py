"""The coordinators besides the driver's own: how many there are, and which has which search."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from hydrotune.search.events import Assignment, Ended, News

_WORKERS_EACH = 16
"""At 15 ms a proposal, one keeps so many busy with trials of a quarter of a second."""
_FEW_WORKERS, MANY_SEARCHES = 32, 64
_MANY_WORKERS = 256
"""With more, the journal alone is work enough for the driver."""
_MOST_LOSSES = 3


class CoordinatorLost(Exception):
    """A coordinator has died, or could not go on."""


@dataclass(frozen=True)
class CoordinatorUpdate:
    news: list[News]
    load: int
    taken: int
    """How many searches it had been given in all."""


class RemoteCoordinator(Protocol):
    """A `Coordinator` in another process."""

    def take(self, assignment: Assignment) -> bool:
        """False if the search cannot be sent."""

    def poll(self, share: int, out_of_time: bool) -> list[CoordinatorUpdate]:
        """What has arrived from it, without waiting. Raises `CoordinatorLost`."""

    def close(self) -> None: ...


@dataclass(eq=False)
class _Member:
    hired: RemoteCoordinator
    searches: dict[str, None] = field(default_factory=dict)
    given: list[int] = field(default_factory=list)
    """The jobs that each of its searches was expected to begin with."""
    load: int = 0
    ready: bool = False


class CoordinatorPool:
    def __init__(
        self,
        hire: Callable[[], RemoteCoordinator] | None,
        searches: int,
        note: Callable[[News], None],
    ) -> None:
        self._hire, self._searches, self._note = hire, searches, note
        self._members: list[_Member] = []
        self._losses: Counter[str] = Counter()
        self._never_ready, self._vast = 0, False

    @property
    def load(self) -> int:
        return sum(member.load for member in self._members)

    @property
    def busy(self) -> bool:
        return any(member.searches for member in self._members)

    def grow(self, capacity: int) -> None:
        """One takes seconds to start, so a few searches on a few workers do without."""
        worthwhile = capacity > _FEW_WORKERS or self._searches >= MANY_SEARCHES
        self._vast = capacity > _MANY_WORKERS
        others = self._searches if self._vast else self._searches - 1
        wanted = min(math.ceil(capacity / _WORKERS_EACH), others) * worthwhile
        while self._hire and len(self._members) < wanted and self._never_ready < _MOST_LOSSES:
            self._members.append(_Member(self._hire()))

    def take(self, assignment: Assignment, share: int, only_if_ready: bool) -> bool:
        """A search that keeps losing its coordinator is left to the driver, which can say why."""
        search = assignment.search
        able = [m for m in self._members if m.ready or self._vast or not only_if_ready]
        if not (able and search.travels and self._losses[search.name] < _MOST_LOSSES):
            return False
        member = min(able, key=lambda member: (len(member.searches), member.load))
        if not member.hired.take(assignment):
            return False
        member.searches[search.name] = None
        member.given.append(min(search.parallelism or share, search.trials))
        member.load += member.given[-1]
        return True

    def step(self, share: int, out_of_time: bool) -> list[str]:
        """Pass on the news. Gives the searches whose coordinator was lost."""
        lost: list[str] = []
        for member in list(self._members):
            try:
                bulletins = member.hired.poll(share, out_of_time)
            except CoordinatorLost:
                member.hired.close()
                self._members.remove(member)
                self._never_ready += not member.ready
                lost += member.searches
                continue
            for bulletin in bulletins:
                member.ready = True
                member.load = bulletin.load + sum(member.given[bulletin.taken :])
                for news in bulletin.news:
                    self._note(news)
                    if isinstance(news, Ended):
                        del member.searches[news.search]
        self._losses.update(lost)
        return lost

    def close(self) -> None:
        for member in self._members:
            member.hired.close()
