"""Real fits on 1 and 2 workers; then their times on 1,024 simulated ones."""

import tempfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import optuna

from common import basin_experiment, busy_share, print_table, run_once
from hydrotune.experiment.loading import load
from hydrotune.running.plan import make_plan
from hydrotune.search.driver import Driver
from hydrotune.search.events import TrialFinished, TrialProposed
from hydrotune.search.journal import Journal
from hydrotune.search.search import WorkerFunctions
from hydrotune.startup import collect_seldom
from simulated_cluster import Cluster

EXPERIMENT = basin_experiment("leaf_river_ms") | {"space": "ssa-svr"}
WORKERS = 1024


class JournalOnly:
    """A store for the driver that writes the journal, and nothing else of an output folder."""

    is_stop_requested = False

    def __init__(self, journal):
        self._journal, self._logs = journal, {}

    def open_search(self, search):
        self._logs[search.name] = self._journal.study(search.name, ["minimize"])
        return search

    def record(self, event):
        if isinstance(event, TrialProposed):
            self._logs[event.search_name].add_proposal(event.journal_line)
        elif isinstance(event, TrialFinished):
            self._logs[event.search_name].add_lines(event.number, event.journal_lines)

    def take_commands(self):
        return []


def simulate(durations, count, task_ms, **keys):
    [(_, search)] = make_plan(load(EXPERIMENT | keys, {})).searches
    search = replace(search, goals={"value": "minimize"}, functions=WorkerFunctions(print))
    searches = [replace(search, name=str(seed), seed=seed) for seed in range(count)]
    cluster = Cluster(WORKERS, durations, task_ms / 1000)
    with tempfile.TemporaryDirectory() as out, closing(Journal(Path(out), writable=True)) as log:
        store, process = JournalOnly(log), cluster.driver
        driver = Driver(searches, process, store, cluster.spawn)
        while not driver.is_done:
            driver.step()
    (steady, rate), (whole, _) = cluster.busy(0.2, 0.7), cluster.busy(0, 1)
    return {
        "searches": count,
        **{key: keys.get(key, "") for key in ("schedule", "parallelism", "trials")},
        "ms a task": task_ms,
        "coordinators": 1 + len(cluster.coordinators),
        "busy, under way": f"{steady:.0%}",
        "trials/s": round(rate),
        "first start to last": f"{whole:.0%}",
    }


collect_seldom()
rows = []
for workers in (1, 2):
    trials = run_once(EXPERIMENT, trials=100, workers=workers).trials
    busy, span = busy_share(trials, workers)
    rows.append({"workers": workers, "seconds": span, "busy": busy})
print_table(row | {"speed-up": rows[0]["seconds"] / row["seconds"]} for row in rows)
print(trials["duration"].describe().to_string(), end="\n\n")

optuna.logging.set_verbosity(optuna.logging.ERROR)
times = list(trials["duration"])
for count, task_ms, keys in (
    (1, 0, {"schedule": "async", "trials": 30_000}),
    (1, 0.7, {"schedule": "async", "trials": 30_000}),
    (400, 0.7, {"schedule": "ordered", "trials": 60, "parallelism": 8}),
):
    print_table([simulate(times, count, task_ms, **keys)])
