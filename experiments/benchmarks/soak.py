"""Kills a search 20 times at random moments, then checks that nothing is lost or doubled."""

import contextlib
import json
import os
import random
import subprocess
import sys
import tempfile
import time
import uuid
from collections import Counter
from pathlib import Path

import psutil

from common import print_table, timed_command

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
KILLS, TRIALS = 20, 600
OBJECTIVE = """
import json, os, time
def loss(params):
    time.sleep(float(os.environ.get("PAUSE", 0)) * params["x"])
    with open("calls", "a") as calls:
        print(json.dumps(params, sort_keys=True), file=calls)
    return (params["x"] - 0.3) ** 2 + len(params["kept"])
"""


def still_running(tag: str) -> int:
    count = 0
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            count += process.environ().get("SOAK") == tag
    return count


def main() -> None:
    from mlflow import MlflowClient

    from hydrotune.search.journal import Journal

    def finished() -> list[str]:
        studies = Journal(Path("out")).studies() if Path("out/journal.log").exists() else {}
        trials = [trial for log in studies.values() for trial in log.trials() if trial.outcome]
        return [json.dumps(trial.params, sort_keys=True) for trial in trials]

    space = {"x": {"low": 0, "high": 1}, "kept": {"subset_of": 6}}
    Path("f.py").write_text(OBJECTIVE)
    Path("e.yaml").write_text(
        json.dumps({"objective": "f.py:loss", "space": space, "trials": TRIALS, "searcher": "ga"})
    )
    Path("calls").touch()
    run, store = ["-m", "hydrotune", "run", "e.yaml"], f"sqlite:///{Path.cwd()}/m.db"
    command = [*run, "--workers", "2", "--out", "out", "--tracking-uri", store]
    rng, tag, refitted, left, kills = random.Random(0), uuid.uuid4().hex, 0, 0, 0
    for attempt in range(KILLS + 1):
        before, calls = set(finished()), len(Path("calls").read_text().splitlines())
        environment = os.environ | {"SOAK": tag, "PAUSE": "0.5" if attempt < KILLS else "0"}
        with subprocess.Popen(
            [sys.executable, *command],
            env=environment,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        ) as driver:
            # A third of the kills fall in the start-up, and the rest while trials are running.
            while attempt % 3 and len(finished()) <= len(before) and driver.poll() is None:
                time.sleep(0.3)
            try:
                driver.wait(rng.uniform(0, 4) if attempt < KILLS else None)
            except subprocess.TimeoutExpired:
                driver.kill()
                kills += 1
        time.sleep(2)
        left += still_running(tag)
        refitted += len(before.intersection(Path("calls").read_text().splitlines()[calls:]))

    timed_command(*run, "--workers", 0, "--out", "calm", "--tracking-uri", "none")
    client = MlflowClient(store)
    runs = client.search_runs([client.get_experiment_by_name("e").experiment_id], max_results=5000)
    seen = Counter(run.data.tags.get("hydrotune.trial") for run in runs)
    outcome = {
        "kills": kills,
        "trials finished before the last start": len(before),
        "trials.csv as undisturbed": Path("out/trials.csv").read_text()
        == Path("calm/trials.csv").read_text(),
        "finished trials fitted again": refitted,
        "missing from MLflow": sum(str(number) not in seen for number in range(TRIALS)),
        "doubled in MLflow": sum(count > 1 for count in seen.values()),
        "RUNNING": sum(run.info.status == "RUNNING" for run in runs),
        "processes left": left,
    }
    print_table([outcome])


with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
    main()
