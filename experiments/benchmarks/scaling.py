"""Real fits on 1 and 2 workers; then the real driver against simulated workers."""

import heapq
import itertools
import random
import tempfile
import time
from collections import deque
from contextlib import closing
from pathlib import Path

import optuna

from common import basin_experiment, busy_share, print_table, run_once
from hydrotune.experiment.loading import load
from hydrotune.running.plan import make_plan
from hydrotune.search.driver import drive
from hydrotune.search.executors.jobs import Report
from hydrotune.search.journal import Journal
from hydrotune.search.progress import Progress
from hydrotune.search.tickets import Answer

EXPERIMENT = basin_experiment("leaf_river_ms") | {"space": "ssa-svr"}


class SimulatedWorkers:
    """Each job takes one of the measured times, on the real clock, and no processor."""

    def __init__(self, capacity, durations):
        self.capacity, self._durations = capacity, durations
        self._rng, self._ids = random.Random(0), itertools.count()
        self._queue, self._running = deque(), []
        self._free = deque([time.monotonic()] * capacity)
        self.busy, self.last_start = [], 0.0

    def submit(self, job):
        self._queue.append((time.monotonic(), job))
        self._start()

    def collect(self, patience):
        time.sleep(max(0, min(patience, self._running[0][0] - time.monotonic())))
        ended = []
        while self._running and self._running[0][0] <= time.monotonic():
            end, _, job = heapq.heappop(self._running)
            self._free.append(end)
            ended.append(
                (job, Report(Answer({"value": self._rng.random()}), None, 0, 0, "simulated"))
            )
            self._start()
        return ended

    def _start(self):
        while self._queue and self._free:
            submitted, job = self._queue.popleft()
            self.last_start = start = max(submitted, self._free.popleft())
            self.busy.append((start, start + self._rng.choice(self._durations)))
            heapq.heappush(self._running, (self.busy[-1][1], next(self._ids), job))


def simulate(space, workers, durations, **keys):
    """Utilisation until the last trial starts, and the trials started in a second."""
    keys |= {"objective": print, "space": space, "searcher": "pso", "trials": max(600, 8 * workers)}
    [(_, search)] = make_plan(load(keys, {})).searches
    pool = SimulatedWorkers(workers, durations)
    with (
        tempfile.TemporaryDirectory() as out,
        closing(Journal(Path(out), writable=True)) as journal,
    ):
        drive([Progress(search, journal.study("s", ["minimize"]))], pool, tick=journal.sync)
    span = pool.last_start - pool.busy[0][0]
    used = sum(
        min(end, pool.last_start) - start for start, end in pool.busy if start < pool.last_start
    )
    return f"{used / workers / span:.0%}, {len(pool.busy) / span:.0f}/s"


rows = []
for workers in (1, 2):
    trials = run_once(EXPERIMENT, trials=100, workers=workers).trials
    busy, span = busy_share(trials, workers)
    rows.append(
        {"workers": workers, "seconds": span, "in trials": trials["duration"].sum(), "busy": busy}
    )
print_table(row | {"speed-up": rows[0]["seconds"] / row["seconds"]} for row in rows)

optuna.logging.set_verbosity(optuna.logging.ERROR)
times = list(trials["duration"])
print(trials["duration"].describe().to_string(), end="\n\n")
space = {"extends": "ssa-svr", "variables": None} | {
    f"{name}_{key}": entry
    for name in ("flow", "rain")
    for key, entry in {
        "lags": {"low": 1, "high": 10, "type": "int"},
        "window": {"low": 2, "high": 10, "type": "int"},
        "components": {"subset_of": 10},
    }.items()
}
print_table(
    {
        "workers": workers,
        "ordered, parallelism = workers": simulate(space, workers, times, parallelism=workers),
        "ordered, 4 x workers": simulate(space, workers, times, parallelism=4 * workers),
        "async": simulate(space, workers, times, schedule="async"),
    }
    for workers in (16, 128, 1024)
)
