"""The real driver, coordinators and journal, with simulated workers and a clock for each process.

A process's clock moves on by the processor time that its code takes here, so one machine can stand
for many. Ray is left out, besides a fixed cost to the sender of each task.
"""

import contextlib
import heapq
import itertools
import pickle
import random
import time

import cloudpickle

from hydrotune.executors.tasks import TaskResult
from hydrotune.search.coordinator import Coordinator
from hydrotune.search.coordinator_pool import CoordinatorUpdate
from hydrotune.search.trial import TrialResult

START_SECONDS, UPDATE_SECONDS = 4.0, 0.25


class Cluster:
    def __init__(self, workers, durations, task_seconds):
        self.workers, self.task_seconds, self.spans = workers, task_seconds, []
        self._durations, self._rng, self._free = durations, random.Random(0), [0.0] * workers
        self.driver, self.coordinators = Process(self, self._catch_up), []

    def run(self, sent):
        """When a trial that is sent then will end."""
        start = max(sent, heapq.heappop(self._free))
        heapq.heappush(self._free, end := start + self._rng.choice(self._durations))
        self.spans.append((start, end))
        return end

    def spawn(self):
        self.coordinators.append(SimulatedCoordinator(self))
        return self.coordinators[-1]

    def busy(self, first_share, last_share):
        """Between the starts of the trials at those shares of all, and the trials a second."""
        starts = sorted(start for start, _ in self.spans)
        begin, stop = (starts[int(s * (len(starts) - 1))] for s in (first_share, last_share))
        used = sum(max(0, min(end, stop) - max(start, begin)) for start, end in self.spans)
        rate = (last_share - first_share) * len(starts) / (stop - begin)
        return used / self.workers / (stop - begin), rate

    def _catch_up(self, now):
        for coordinator in self.coordinators:
            coordinator.run_until(now)


class Process:
    """A clock, and the executor of the coordinator that runs by it."""

    def __init__(self, cluster, while_waiting=lambda now: None):
        self.capacity, self._cluster, self._while_waiting = cluster.workers, cluster, while_waiting
        self.clock, self._since = 0.0, time.process_time()
        self._jobs, self._ids = [], itertools.count()

    @property
    def now(self):
        return self.clock + time.process_time() - self._since

    @contextlib.contextmanager
    def running(self):
        self._since = time.process_time()
        yield
        self.clock = self.now

    def wait(self, seconds):
        self.clock = self.now + max(0, seconds)
        self._while_waiting(self.clock)
        self._since = time.process_time()

    def submit(self, job):
        self.clock += self._cluster.task_seconds
        heapq.heappush(self._jobs, (self._cluster.run(self.now), next(self._ids), job))

    def collect(self, patience):
        self.wait(min(patience, self._jobs[0][0] - self.now) if self._jobs else patience)
        ended = []
        while self._jobs and self._jobs[0][0] <= self.clock:
            answer = TrialResult({"value": random.random()})
            ended.append(
                (heapq.heappop(self._jobs)[2], TaskResult(answer, None, 0, 0, "simulated"))
            )
        return ended

    def listen(self, listener):
        pass

    def forget(self, *shared):
        pass


class SimulatedCoordinator:
    def __init__(self, cluster):
        self._driver, self._process = cluster.driver, Process(cluster)
        self._process.clock = self._due = self._driver.now + START_SECONDS
        self._events, self._inbox, self._outbox, self._share, self._taken = [], [], [], 1, 0
        self._coordinator = Coordinator(self._process, self)

    def record(self, event):
        self._events.append(event)

    def add_search(self, search):
        self._inbox.append(cloudpickle.dumps(search))
        return True

    def poll(self, share, stop_cause):
        self._share, now = share, self._driver.now
        arrived = [pickle.loads(update) for sent, update in self._outbox if sent <= now]
        del self._outbox[: len(arrived)]
        return arrived

    def run_until(self, now):
        coordinator, process = self._coordinator, self._process
        while process.clock < now:
            with process.running():
                if process.clock >= self._due:
                    update = CoordinatorUpdate(self._events, coordinator.open_tasks, self._taken)
                    self._outbox.append((process.now, pickle.dumps(update)))
                    self._events.clear()
                    coordinator.set_default_parallelism(self._share)
                    while self._inbox:
                        coordinator.add_search(pickle.loads(self._inbox.pop(0)))
                        self._taken += 1
                    self._due = process.now + UPDATE_SECONDS
                (coordinator.step if coordinator.open_tasks else process.wait)(0.02)

    def close(self):
        pass
