"""The schedules, which decide when a trial's result is told to the searcher (Optuna's `tell`).

A trial is *in flight* from when it is proposed until the searcher has been told its result. A
search proposes a new trial whenever it has fewer in flight than its `parallelism`.
"""

from abc import ABC, abstractmethod
from collections import deque

from hydrotune.search.async_proposer import AsyncProposer
from hydrotune.search.proposer import Proposer
from hydrotune.search.trial import Trial


class Schedule(ABC):
    """Holds a search's trials in flight, and chooses which of them to tell next."""

    proposer_class: type[Proposer] = Proposer
    max_trials_for_pruner: int | None = None
    """How many of the latest trials a pruner is shown. None shows all."""

    def __init__(self) -> None:
        self.in_flight: dict[int, Trial] = {}

    def add_proposed(self, trial: Trial) -> None:
        """Take a trial that has been proposed. In a resumed search it may have a result already."""
        self.in_flight[trial.number] = trial
        if trial.result:
            self.add_result(trial)

    @abstractmethod
    def add_result(self, trial: Trial) -> None:
        """Note that a trial in flight now has its result."""

    @abstractmethod
    def take_next_to_tell(self, can_propose: bool) -> Trial | None:
        """Remove and return the trial that the searcher should be told now, if there is one."""


class OrderedSchedule(Schedule):
    """Tells results in the order of trial numbers, and only when nothing more can be proposed.

    Trial n is then proposed knowing trials 0 to n - parallelism, and no others. So neither timing,
    the number of workers nor a restart can change what is proposed.
    """

    def add_result(self, trial: Trial) -> None:
        """Do nothing, because the order of arrival plays no part."""

    def take_next_to_tell(self, can_propose: bool) -> Trial | None:
        oldest = next(iter(self.in_flight.values()), None)
        if can_propose or oldest is None or oldest.result is None:
            return None
        return self.in_flight.pop(oldest.number)


class AsyncSchedule(Schedule):
    """Tells each result as soon as it arrives. No worker waits, but the trials depend on timing."""

    proposer_class = AsyncProposer
    max_trials_for_pruner = 500

    def __init__(self) -> None:
        super().__init__()
        self._arrived: deque[Trial] = deque()

    def add_result(self, trial: Trial) -> None:
        self._arrived.append(trial)

    def take_next_to_tell(self, can_propose: bool) -> Trial | None:
        if not self._arrived:
            return None
        return self.in_flight.pop(self._arrived.popleft().number)


SCHEDULES: dict[str, type[Schedule]] = {"ordered": OrderedSchedule, "async": AsyncSchedule}
