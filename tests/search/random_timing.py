"""An executor in which each trial's reports and result reach the driver at random moments.

The objective, the driver and the journal are the real ones. Only time is invented: a trial is
computed at once, and its events are then handed over piece by piece, between those of other trials.
"""

import random
from collections import deque
from dataclasses import replace

from hydrotune.executors.tasks import run_task
from hydrotune.search.trial_events import Attempt, Reported, Started, TrialMessage


class RandomTiming:
    """With `killed_after`, the driver is interrupted after that many events."""

    def __init__(self, seed, workers, killed_after=None):
        self.capacity = self.capacity_without_gpus = workers
        self._rng, self._events_left = random.Random(seed), killed_after
        self._waiting, self._running = deque(), {}

    def listen(self, listener):
        self._listener = listener

    def submit(self, task):
        self._waiting.append(task)

    def collect(self, wait_seconds):
        while self._waiting and len(self._running) < self.capacity:
            task = self._waiting.popleft()
            self._running[task] = (self._life_of(task), 10 ** self._rng.uniform(-1, 1))
        if self._events_left is not None:
            self._events_left -= 1
            if self._events_left < 0:
                raise KeyboardInterrupt
        speeds = [speed for _, speed in self._running.values()]
        [task] = self._rng.choices(list(self._running), speeds)
        event = next(self._running[task][0])
        if isinstance(event, TrialMessage):
            self._listener.receive(event)
            return []
        del self._running[task]
        return [(task, event)]

    def _life_of(self, task):
        """Yield a trial's messages, from each worker that starts it, and then its result."""
        ended = run_task(task.function, task.data, task.argument, "host", link=None)
        result, (_, request) = ended.value, task.argument
        suggested = {"params": result.params or {}, "suggestions": result.suggestions or {}}
        for lost_workers in range(self._rng.choice([0, 1, 1, 1, 1, 3])):
            attempt = Attempt(request.generation, lost_workers)
            yield TrialMessage(request.key, attempt, 1, [Started(1e9, "host", False)])
            sent, serial, last = 0, 1, self._rng.randint(0, 3 * len(result.curve))
            while points := result.curve[sent : min(last, sent + self._rng.randint(1, 4))]:
                news = Reported(curve=list(points))
                if not sent:
                    news = replace(news, first_params=list(result.first_params), **suggested)
                sent, serial = sent + len(points), serial + 1
                yield TrialMessage(request.key, attempt, serial, [news])
        yield ended

    def note_progress(self, task, *, saved):
        pass

    def cancel_all(self):
        self._waiting.clear()
        self._running.clear()

    def forget(self, *shared):
        pass
