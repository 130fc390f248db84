"""The schedule `async`."""

from collections import deque

from hydrotune.search.async_proposer import AsyncProposer
from hydrotune.search.schedules.base import Schedule
from hydrotune.search.search import Search
from hydrotune.search.trial import Trial


class AsyncSchedule(Schedule):
    """Tells each result as soon as it arrives. No worker waits, but the trials depend on timing."""

    proposer_class = AsyncProposer
    max_trials_for_pruner = 500

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._arrived: deque[Trial] = deque()

    def add_result(self, trial: Trial) -> None:
        self._arrived.append(trial)

    def take_next_to_tell(self, can_propose: bool) -> Trial | None:
        if not self._arrived:
            return None
        return self.in_flight.pop(self._arrived.popleft().number)
