"""Tells the user when a search's schedule leaves workers idle, and how to use them.

A trial is *in flight* from when it is proposed until the searcher is told its result. A search has
at most `parallelism` trials in flight.
"""

import math
import time
from collections.abc import Callable, Sequence

from hydrotune.search.search import Search

_IN_FLIGHT_PER_WORKER = {"ordered": 4, "steps": 2}
"""How many trials in flight keep a worker busy. Some have ended, and wait for their turn."""
_SECONDS_FOR_CLUSTER_TO_SETTLE = 3
_LOW_BUSY_SHARE = 0.8
_SECONDS_TO_FIRST_VERDICT = 30
_MIN_SECONDS_MEASURED = 2


class ParallelismAdvice:
    """Suggests a higher `parallelism` if it is below the number of workers, as nodes join."""

    def __init__(self, searches: Sequence[Search], say: Callable[[str], None]) -> None:
        self._searches = searches
        self._say = say
        self._max_in_flight = math.inf
        if all(search.schedule != "async" for search in searches):
            self._max_in_flight = sum(search.parallelism or 0 for search in searches)
        self._workers_when_advised = 0
        self._workers_last_seen = -1
        self._workers_changed_at = -math.inf

    def check(self, workers: int) -> None:
        """Advise the user if there are now more workers than trials that may run at once."""
        if workers != self._workers_last_seen:
            self._workers_last_seen = workers
            if self._workers_when_advised:
                self._workers_changed_at = time.monotonic()
        has_settled = time.monotonic() > self._workers_changed_at + _SECONDS_FOR_CLUSTER_TO_SETTLE
        if has_settled and workers > max(self._max_in_flight, self._workers_when_advised):
            self._workers_when_advised = workers
            self._say(
                f"At most {self._max_in_flight} of {workers} workers will be busy. To use them "
                f"all, {_remedy(self._searches, workers)}."
            )


class IdleWorkerAdvice:
    """Measures how long workers wait under `schedule: ordered`, and says once if that is long.

    A worker counts as busy while there is a task for it. Only the middle of a run is measured.
    Until the first result the workers may still be starting. Once no trial is left to propose, no
    schedule could keep them busy.
    """

    def __init__(self, searches: Sequence[Search], say: Callable[[str], None]) -> None:
        self._searches = searches
        self._say = say
        self._is_measuring = bool(searches) and all(s.schedule == "ordered" for s in searches)
        self._seconds = 0.0
        self._busy_seconds = 0.0
        """The seconds measured, each weighted by the share of the workers that had a task."""
        self._next_verdict_seconds = _SECONDS_TO_FIRST_VERDICT
        self._last_sample: tuple[float, float] | None = None
        """When the workers were last counted, and the share of them that had a task."""
        self._workers = 0

    def measure(self, *, workers: int, open_tasks: int, is_mid_run: bool) -> None:
        """Note how many workers and tasks there are now. Call this after each batch of results."""
        now = time.monotonic()
        if self._last_sample:
            sampled_at, busy_share = self._last_sample
            self._seconds += now - sampled_at
            self._busy_seconds += (now - sampled_at) * busy_share
        self._last_sample = None
        if self._is_measuring and is_mid_run and workers > 1:
            self._last_sample = (now, min(1, open_tasks / workers))
            self._workers = workers
        if self._seconds > self._next_verdict_seconds:
            self._next_verdict_seconds *= 2
            self.say_if_idle()

    def say_if_idle(self) -> None:
        """Give the measured share and the remedy, if the share is low and has not been given."""
        if not self._is_measuring or self._seconds < _MIN_SECONDS_MEASURED:
            return
        busy_share = self._busy_seconds / self._seconds
        if busy_share < _LOW_BUSY_SHARE:
            self._is_measuring = False
            self._say(
                f"The {self._workers} workers have been busy {busy_share:.0%} of the time. Under "
                "`schedule: ordered`, new trials wait for the oldest one to end. To keep the "
                f"workers busy, {_remedy(self._searches, self._workers)}."
            )


def _remedy(searches: Sequence[Search], workers: int) -> str:
    """Return the settings that would use this many workers, as the end of a sentence."""
    first = searches[0]
    schedule = "steps" if first.pruner else first.schedule
    enough = math.ceil(_IN_FLIGHT_PER_WORKER[schedule] * workers / len(searches))
    in_flight = first.parallelism or 0
    if schedule == first.schedule:
        return (
            f"start a search with `parallelism: {max(enough, 2 * in_flight)}` or `schedule: async` "
            "(which is not reproducible)"
        )
    more_in_flight = f" and `parallelism: {enough}`" if enough > in_flight else ""
    return f"start a search with `schedule: steps`{more_in_flight}, which is reproducible too"
