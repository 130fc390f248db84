"""The interface of a schedule."""

from abc import ABC, abstractmethod

from hydrotune.search.proposer import Proposer
from hydrotune.search.search import Search
from hydrotune.search.trial import PartialTrial, Trial


class Schedule(ABC):
    """Holds a search's trials in flight, and chooses which of them to tell the searcher next.

    Attributes:
        in_flight: The trials that have been proposed and not yet told, by their numbers.
    """

    proposer_class: type[Proposer] = Proposer
    max_trials_for_pruner: int | None = None
    """How many of the latest trials a pruner is shown. None shows all."""

    def __init__(self, search: Search) -> None:
        self.in_flight: dict[int, Trial] = {}

    def add_proposed(self, trial: Trial, original: Trial | None) -> None:
        """Take a trial that has been proposed. In a resumed search it may have a result already.

        `original` is the earlier trial with the same configuration, if there is one.
        """
        self.in_flight[trial.number] = trial
        if trial.result:
            self.add_result(trial)

    def add_progress(self, trial: Trial) -> None:  # noqa: B027
        """Note that a trial in flight has reported more. Only some schedules need to know."""

    def add_result(self, trial: Trial) -> None:  # noqa: B027
        """Note that a trial in flight now has its result. Only some schedules need to know."""

    @abstractmethod
    def take_next_to_tell(self, can_propose: bool) -> Trial | None:
        """Remove and return the trial that the searcher should be told now, if there is one.

        `can_propose` says that there is room for a new trial. A reproducible schedule then tells
        nothing, so that what the new trial knows does not depend on which results have arrived.
        """

    def partial_trials(self) -> list[PartialTrial]:
        """Return what the searcher and the pruner may know of the trials in flight.

        By default they know only the trials that have been told.
        """
        return []
