"""The schedule `ordered`, which is the default."""

from hydrotune.search.schedules.base import Schedule
from hydrotune.search.trial import Trial


class OrderedSchedule(Schedule):
    """Tells results in the order of trial numbers, and only when nothing more can be proposed.

    Trial n is then proposed knowing trials 0 to n - parallelism, and no others. So neither timing,
    the number of workers nor a restart can change what is proposed.
    """

    def take_next_to_tell(self, can_propose: bool) -> Trial | None:
        oldest = next(iter(self.in_flight.values()), None)
        if can_propose or oldest is None or oldest.result is None:
            return None
        return self.in_flight.pop(oldest.number)
