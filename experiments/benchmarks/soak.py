"""Kills the driver of 64 searches, their coordinators and their nodes at random moments, then
checks that nothing is lost, doubled or changed. Every trial checkpoints after each of its epochs.
It needs root, for a network namespace."""

import contextlib
import json
import os
import random
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

sys.path += [str(Path(__file__).resolve().parents[2] / f) for f in ("tests", "tests/system")]
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"

from cluster import ADDRESS, Cluster, ended

from common import print_table, timed_command
from hydrotune.search.journal import Journal
from processes import finished
from support import COMMAND, mlflow_runs

KILLS, SEEDS, TRIALS, EPOCHS, WORKERS = 24, 32, 20, 3, 4
OBJECTIVE = f"""
import json, os, time
def loss(params, trial):
    state = trial.folder / "state.json"
    first_epoch, total = json.loads(state.read_text()) if state.exists() else (0, 0.0)
    for epoch in range(first_epoch, {EPOCHS}):
        with open(os.environ.get("CALLS", os.devnull), "a") as calls:
            print(trial.study.study_name, trial.number, epoch, file=calls)
        time.sleep(float(os.environ.get("PAUSE", 0)) * params["x"])
        total += (params["x"] - 0.3) ** 2 / (1 + epoch)
        trial.report(total, epoch)
        state.write_text(json.dumps([epoch + 1, total]))
        trial.checkpoint()
    return total + len(params["kept"])
"""


def journalled() -> set[str]:
    studies = Journal(Path("out")).studies() if finished("out") else {}
    return {f"{n} {t.number}" for n, log in studies.items() for t in log.trials() if t.result}


def went_back(epochs: list[str]) -> set[str]:
    """Return the trials that began an epoch after a later one, and so had lost a checkpoint."""
    latest, found = {}, set()
    for line in epochs:
        trial, _, epoch = line.rpartition(" ")
        if int(epoch) < latest.get(trial, 0):
            found.add(trial)
        latest[trial] = int(epoch)
    return found


def main(cluster: Cluster) -> None:
    space = {"x": {"low": 0, "high": 1}, "kept": {"subset_of": 6}}
    Path("f.py").write_text(OBJECTIVE)
    keys = {"objective": "f.py:loss", "space": space, "trials": TRIALS, "report": False}
    Path("e.yaml").write_text(json.dumps(keys))
    (calls := Path("calls").resolve()).touch()
    compare = ["compare", "e.yaml", "--searchers", "ga", "--seeds", SEEDS]
    store = f"sqlite:///{Path.cwd()}/m.db"
    command = [*COMMAND, *compare, "--address", ADDRESS, "--out", "out", "--tracking-uri", store]

    def add_node():
        return cluster.add_worker(f"--num-cpus={WORKERS // 2}", PAUSE="0.2", CALLS=str(calls))

    head = cluster.start_ray()
    nodes, driver = [add_node(), add_node()], cluster.spawn("driver", command)
    rng, kills, moments = random.Random(0), Counter(), []
    while kills.total() < KILLS and driver.process.poll() is None:
        count = finished("out")
        while kills.total() % 4 and finished("out") < count + 20 and driver.process.poll() is None:
            time.sleep(0.3)  # the other kills may fall in a start-up
        time.sleep(rng.uniform(0, 2))
        members = [process for family in (head, *nodes) for process in family.members()]
        coordinators = [p for p in members if p.name().startswith("ray::SearchCoo")]
        victim = rng.choice(["driver", "node", *["coordinator"] * 2 * bool(coordinators)])
        moments.append((journalled(), len(calls.read_text().splitlines())))
        kills[victim] += 1
        if victim == "coordinator":
            coordinators[0].kill()
        elif victim == "node":
            nodes.pop(0).kill()
            nodes.append(add_node())
        else:
            driver.process.kill()
            driver.process.wait()
            driver = cluster.spawn("driver", command)
    ended(driver)

    timed_command(*COMMAND[1:], *compare, "--workers", 0, "--out", "calm", "--tracking-uri", "none")
    parents, children = mlflow_runs(store, "e")
    seen = Counter((r.data.tags["mlflow.parentRunId"], r.info.run_name) for r in children)
    epochs, same = calls.read_text().splitlines(), Path("calm/trials.csv").read_text()
    made = [epoch.rpartition(" ")[0] for epoch in epochs]
    outcome = {
        "killed": dict(kills),
        "trials finished by the last kill": len(moments[-1][0]),
        "trials.csv as undisturbed": Path("out/trials.csv").read_text() == same,
        "journalled trials fitted again": sum(len(done & set(made[n:])) for done, n in moments),
        "epochs repeated": len(epochs) - len(set(epochs)),
        "trials that went back before a checkpoint": len(went_back(epochs)),
        "missing from MLflow": 2 * SEEDS * TRIALS - len(seen),
        "doubled in MLflow": sum(count > 1 for count in seen.values()),
        "RUNNING": sum(run.info.status == "RUNNING" for run in parents + children),
    }
    print_table([outcome])


with (
    tempfile.TemporaryDirectory() as scratch,
    contextlib.chdir(scratch),
    Cluster(apart=False, hidden=scratch) as hosts,
):
    main(hosts)
