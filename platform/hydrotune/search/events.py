"""The events by which a coordinator tells the driver what has happened in a search.

A coordinator runs the trials of some searches, and writes nothing itself. The driver, which is the
main loop, records each event. So only the driver writes to the journal, the file of all trials. An
event names its search, because it may come from another process.
"""

from dataclasses import dataclass
from typing import Protocol

from hydrotune.executors.tasks import TaskResult
from hydrotune.search.trial import TrialResult


@dataclass(frozen=True, slots=True)
class TrialProposed:
    """A trial has its parameters, and is about to be sent to a worker."""

    search_name: str
    journal_line: str


@dataclass(frozen=True, slots=True)
class TrialFinished:
    """A trial has ended, in whatever way.

    Attributes:
        search_name: The trial's search.
        number: The trial's number.
        journal_lines: The result, as the journal stores it.
        finished_trials: How many of the search's trials have now ended.
        best_value: The search's best value so far.
        result_with_attachments: The result itself, if it has files to be stored.
    """

    search_name: str
    number: int
    journal_lines: list[str]
    finished_trials: int
    best_value: float | None
    result_with_attachments: TrialResult | None = None


@dataclass(frozen=True, kw_only=True)
class SearchEnded:
    """A search will run no more trials.

    Attributes:
        search_name: The search.
        done: False if `time_budget` ended it before its trials were used up.
        budget: The search's number of trials, which is lower than planned if it stopped early.
        notes: Sentences for the user on how it ended.
        gave_up: Whether it stopped because its first trials all failed for one reason.
        failed_in_earlier_runs: How many of its trials had failed before it was resumed.
        conclusion: The result of the objective's `conclude` function, which runs after the last
            trial. None if there is no such function, or no trial succeeded.
    """

    search_name: str
    done: bool
    budget: int
    notes: list[str]
    gave_up: bool
    failed_in_earlier_runs: int
    conclusion: TaskResult | None


Event = TrialProposed | TrialFinished | SearchEnded


class EventSink(Protocol):
    """Receives the events of searches, in the order in which they happened."""

    def record(self, event: Event) -> None: ...
