"""What becomes of a job whose worker is taken from under it."""

import time
from dataclasses import dataclass, replace

from hydrotune.executors.tasks import Task, TaskResult

_MOST_DEATHS, _MOST_EVICTIONS = 3, 6
_ALONE_AFTER_DEATHS, _ALONE_AFTER_EVICTIONS = 2, 3


@dataclass(frozen=True)
class Setbacks:
    """They also befall a guilty job's neighbours. So the last tries have a node to themselves,
    and only a job that still fails there is given up."""

    deaths: int = 0
    """Of its worker, or of its node."""
    evictions: int = 0
    """By Ray, from a node that was short of memory."""
    pause: float = 0
    """Seconds before the next try."""

    def died(self) -> "Setbacks":
        return replace(self, deaths=self.deaths + 1, pause=0)

    def evicted(self) -> "Setbacks":
        return replace(self, evictions=self.evictions + 1, pause=2**self.evictions)

    @property
    def alone(self) -> bool:
        return self.deaths >= _ALONE_AFTER_DEATHS or self.evictions >= _ALONE_AFTER_EVICTIONS

    @property
    def crowded_out(self) -> bool:
        return self.evictions >= _MOST_EVICTIONS

    @property
    def final(self) -> bool:
        return self.deaths >= _MOST_DEATHS or self.crowded_out


@dataclass
class Attempt:
    job: Task
    setbacks: Setbacks = Setbacks()
    not_before: float = 0
    cpus: float = 0
    """Where it was sent to have a whole node."""
    started: float | None = None
    host: str = ""

    @property
    def overdue(self) -> bool:
        limit = self.job.timeout
        return bool(limit and self.started and time.time() > self.started + limit)

    def after_setback(self, evicted: bool) -> "Attempt":
        setbacks = self.setbacks.evicted() if evicted else self.setbacks.died()
        if setbacks.final:
            return replace(self, setbacks=setbacks)
        return Attempt(self.job, setbacks, time.monotonic() + setbacks.pause)

    def given_up(self, how_it_died: str) -> tuple[Task, TaskResult]:
        if not self.setbacks.crowded_out:
            return self.failed(f"its worker died {self.setbacks.deaths} times ({how_it_died})")
        return self.failed(
            f"its node ran out of memory {self.setbacks.evictions} times. Set resources.memory, "
            "or free some, and repeat the command"
        )

    def failed(self, reason: str) -> tuple[Task, TaskResult]:
        started, crowded_out = self.started or time.time(), self.setbacks.crowded_out
        return self.job, TaskResult(
            None, reason, started, time.time() - started, self.host, None, crowded_out
        )
