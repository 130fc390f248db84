"""Tells the user when a search cannot keep all the workers of its cluster busy."""

import math
import time
from collections.abc import Sequence

from hydrotune.running.progress_display import ProgressDisplay
from hydrotune.search.search import Search

_TRIALS_IN_FLIGHT_PER_WORKER = 4
"""The advice asks for this many trials in flight (proposed, but not yet told) for each worker.

One is too few, because under `schedule: ordered` a slow trial holds back those after it.
"""
_SECONDS_FOR_CLUSTER_TO_SETTLE = 3


class IdleWorkerAdvice:
    """Suggests a higher `parallelism` if workers will idle: at the start, and when nodes join."""

    def __init__(self, searches: Sequence[Search], display: ProgressDisplay) -> None:
        self._search_count = len(searches)
        self._display = display
        self._max_in_flight = math.inf
        if all(search.schedule == "ordered" for search in searches):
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
            enough = math.ceil(_TRIALS_IN_FLIGHT_PER_WORKER * workers / self._search_count)
            self._display.say(
                f"At most {self._max_in_flight} of {workers} workers will be busy. To use them "
                f"all, start a search with `parallelism: {enough}` or `schedule: async`."
            )
