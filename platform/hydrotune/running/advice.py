"""What a user is told when a search cannot fill its cluster."""

import math
import time
from collections.abc import Callable, Sequence

from hydrotune.search.search import Search

_TRIALS_A_WORKER = 4
"""In flight under `ordered`, where a slow trial holds back those after it."""
_SETTLING_SECONDS = 3


class Advice:
    """Given at the start, and again once nodes that have been arriving are all in."""

    def __init__(self, searches: Sequence[Search], say: Callable[[str], None]) -> None:
        self._searches, self._say = searches, say
        ordered = all(search.schedule == "ordered" for search in searches)
        self._in_flight = sum(s.parallelism or 0 for s in searches) if ordered else math.inf
        self._advised, self._seen, self._changed_at = 0, -1, -math.inf

    def on(self, capacity: int) -> None:
        if capacity != self._seen:
            self._changed_at = time.monotonic() if self._advised else -math.inf
            self._seen = capacity
        settled = time.monotonic() > self._changed_at + _SETTLING_SECONDS
        if settled and capacity > max(self._in_flight, self._advised):
            self._advised = capacity
            enough = math.ceil(_TRIALS_A_WORKER * capacity / len(self._searches))
            self._say(
                f"At most {self._in_flight} of {capacity} workers will be busy. To use them all, "
                f"start a search with `parallelism: {enough}` or `schedule: async`."
            )
