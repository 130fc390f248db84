"""What users and callbacks ask of a search while it runs, and how the journal remembers it.

To *steer* is to enqueue a configuration, or to stop a trial or the search. The driver, which is the
main loop, first writes each request to the journal. It then sends a `Command` to the search's
*coordinator*, which proposes its trials and may be in another process. A resumed search reads the
same requests from the journal instead.
"""

from dataclasses import dataclass, field
from typing import Any

from hydrotune.search.journal_records import enqueued_record, read_enqueued
from hydrotune.search.progress import ProgressEvent
from hydrotune.search.trial import Enqueued, TrialResult
from hydrotune.search.trial_events import TrialKey

# What the journal stores.


@dataclass(frozen=True)
class EnqueueRefused:
    """The configuration with this id cannot be tried, and the user has been told why."""

    id: str


@dataclass(frozen=True)
class CallbacksCalled:
    """The callbacks have been called for a trial, and have asked for these things.

    Attributes:
        number: The trial.
        enqueued: The configurations that they enqueued.
        stopped_at_budget: If they stopped the search: the value of its `trials` at the time.
    """

    number: int
    enqueued: list[Enqueued]
    stopped_at_budget: int | None


@dataclass(frozen=True)
class StoppedByUser:
    """The user has stopped the search, at this time in seconds since 1970. A resume goes on."""

    at: float


SteeringRecord = Enqueued | EnqueueRefused | CallbacksCalled | StoppedByUser


def steering_record(record: SteeringRecord) -> dict[str, Any]:
    """Return a record as JSON, which `SteeringHistory.add` reads."""
    match record:
        case Enqueued():
            return {"enqueued": [enqueued_record(record)]}
        case EnqueueRefused():
            return {"refused": record.id}
        case StoppedByUser():
            return {"stopped_by_user": record.at}
        case CallbacksCalled():
            return {
                "called_back": record.number,
                "enqueued": list(map(enqueued_record, record.enqueued)),
                "stopped_at_budget": record.stopped_at_budget,
            }


@dataclass
class SteeringHistory:
    """All that has been asked of one search.

    Attributes:
        enqueued: The configurations that were enqueued and not refused, in order, by their ids.
        refused: The ids of those that were refused.
        called_back: The trials for which the callbacks have been called.
        stopped_at_budget: The value of `trials` when a callback last stopped the search.
    """

    enqueued: dict[str, Enqueued] = field(default_factory=dict)
    refused: set[str] = field(default_factory=set)
    called_back: set[int] = field(default_factory=set)
    stopped_at_budget: int | None = None

    def add(self, record: dict[str, Any]) -> None:
        for enqueued in map(read_enqueued, record.get("enqueued", ())):
            self.enqueued[enqueued.id] = enqueued
        if "refused" in record:
            self.refused.add(record["refused"])
            self.enqueued.pop(record["refused"], None)
        if "called_back" in record:
            self.called_back.add(record["called_back"])
        self.stopped_at_budget = record.get("stopped_at_budget") or self.stopped_at_budget

    def knows(self, enqueued_id: str) -> bool:
        return enqueued_id in self.enqueued or enqueued_id in self.refused


# What the driver sends to a coordinator.


@dataclass(frozen=True)
class Enqueue:
    """Try a configuration next."""

    search_name: str
    enqueued: Enqueued


@dataclass(frozen=True)
class EndTrial:
    """End an unfinished trial at once: as stopped by the user, or with another program's score."""

    search_name: str
    number: int
    result: TrialResult


@dataclass(frozen=True)
class NoteProgress:
    """A running trial has sent a message.

    Attributes:
        key: The trial.
        events: What the journal has stored of the message.
        is_progress: Whether the message shows that the trial has not hung.
        saved: Whether it has saved a checkpoint that differs from its last one.
    """

    key: TrialKey
    events: list[ProgressEvent]
    is_progress: bool
    saved: bool

    @property
    def search_name(self) -> str:
        return self.key.search_name


Command = Enqueue | EndTrial | NoteProgress
