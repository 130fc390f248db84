"""What the driver gives a coordinator, and what it hears back. Searches go by their names."""

from dataclasses import dataclass

from hydrotune.executors.tasks import TaskResult
from hydrotune.search.search import Search, Trial
from hydrotune.search.tickets import Answer


@dataclass(frozen=True)
class Assignment:
    search: Search
    earlier: list[Trial]
    """Those that the journal holds."""
    format_version: int


@dataclass(frozen=True, slots=True)
class Proposed:
    search: str
    line: str


@dataclass(frozen=True, slots=True)
class Kept:
    """A trial's files, which are stored before the journal has it as finished."""

    search: str
    trial: Trial
    answer: Answer


@dataclass(frozen=True, slots=True)
class Finished:
    search: str
    number: int
    lines: list[str]
    finished: int
    best: float | None
    """How far the search now is."""


@dataclass(frozen=True)
class Ended:
    search: str
    done: bool
    """False if it was out of time."""
    budget: int
    notes: list[str]
    hopeless: bool
    failed_before: int
    conclusion: TaskResult | None


News = Proposed | Kept | Finished | Ended
