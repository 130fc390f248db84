"""The events by which a coordinator tells the driver what has happened in a search.

A coordinator runs the trials of some searches, and writes nothing itself. The driver, which is the
main loop, records each event. So only the driver writes to the journal, the file of all trials. An
event names its search, because it may come from another process. What a trial reports while it runs
goes to the driver directly (see trial_events.py).
"""

from dataclasses import dataclass
from typing import Any, Protocol

from hydrotune.executors.tasks import TaskResult
from hydrotune.search.steering import CallbacksCalled
from hydrotune.search.trial_events import TrialKey, TrialMessage


@dataclass(frozen=True, slots=True)
class TrialProposed:
    """A trial has its parameters, and is about to be sent to a worker.

    Attributes:
        search_name: The trial's search.
        journal_line: The line that creates the trial.
        foreign_id: The journal's id for the trial, if another program has created it already.
    """

    search_name: str
    journal_line: str
    foreign_id: int | None = None


@dataclass(frozen=True, slots=True)
class RunEnded:
    """One run of the objective has ended. Without `repeats`, a `TrialFinished` follows at once.

    Attributes:
        key: The run.
        last_message: Its events that were not sent while it ran.
        journal_line: Its result, if that is not the whole trial's: with `repeats` or `retest`.
        keeps_checkpoint: Whether its checkpoint is still wanted.
        timeout_error: Its error, if it reached a time limit.
    """

    key: TrialKey
    last_message: TrialMessage | None
    journal_line: str | None
    keeps_checkpoint: bool
    timeout_error: str | None

    @property
    def search_name(self) -> str:
        return self.key.search_name


@dataclass(frozen=True, slots=True)
class TrialFinished:
    """A trial has ended, in whatever way.

    Attributes:
        search_name: The trial's search.
        number: The trial's number.
        journal_lines: The result, as the journal stores it.
        finished_trials: How many of the search's trials have now ended.
        best_value: The search's best value so far.
        feasible_values: The trial's values, if it may be among the best.
        keeps_checkpoint: Whether its checkpoint is still wanted.
    """

    search_name: str
    number: int
    journal_lines: list[str]
    finished_trials: int
    best_value: float | None
    feasible_values: list[float] | None
    keeps_checkpoint: bool


@dataclass(frozen=True)
class CallbacksReturned:
    """The user's callbacks have been called for a trial, and may have set study attributes."""

    search_name: str
    called: CallbacksCalled
    study_attributes: dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class SearchEnded:
    """A search will run no more trials.

    Attributes:
        search_name: The search.
        done: False if `time_budget` or the user ended it before its trials were used up.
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


Event = TrialProposed | RunEnded | TrialFinished | CallbacksReturned | SearchEnded


class EventSink(Protocol):
    """Receives the events of searches, in the order in which they happened."""

    def record(self, event: Event) -> None: ...
