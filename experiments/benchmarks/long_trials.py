"""Measures what the support for long trials costs, and how much work it saves after a kill.

python long_trials.py empty | report | kills

`empty` needs the repository's git history, from which it takes release 0.2.0.
"""

import contextlib
import json
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[2] / "tests"))

import optuna

from common import print_table, timed_command
from processes import Family

ROOT = Path(__file__).resolve().parents[2]
RELEASE_0_2_0 = "b4284f2"
FEW_TRIALS, MANY_TRIALS, ROUNDS = 20, 620, 3
KILLS, TRIALS, EPOCHS = 10, 6, 30
HYDROTUNE = ["-m", "hydrotune", "run", "e.yaml", "--workers", "2", "--out", "out"]
PEER = [str(Path(__file__).resolve().with_name("peer_restore.py")), str(TRIALS)]

REPORTING = """
import os, time

def objective(trial):
    steps, started = int(os.environ["STEPS"]), time.perf_counter()
    for step in range(steps):
        trial.report(1 / (1 + step), step)
    return 1000 * (time.perf_counter() - started) / steps
"""
TRAINING = f"""
import os, time

EPOCHS = {EPOCHS}

def train_one_epoch(configuration, epoch):
    with open(os.environ["EPOCH_LOG"], "a") as log:
        print(configuration, epoch, file=log)
    time.sleep(0.5)
    return configuration + 1 / (1 + epoch)

def objective(params, trial):
    state = trial.folder / "epoch"
    first_epoch = int(state.read_text()) if state.exists() else 0
    for epoch in range(first_epoch, EPOCHS):
        trial.report(train_one_epoch(params["configuration"], epoch), epoch)
        state.write_text(str(epoch + 1))
        trial.checkpoint()
    return params["configuration"]
"""


@contextlib.contextmanager
def fresh_folder(source, **experiment):
    """Work in a new folder that holds `source` as train.py, and `experiment` as e.yaml."""
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        Path("train.py").write_text(source)
        Path("e.yaml").write_text(json.dumps({"objective": "train.py:objective"} | experiment))
        yield


def empty_search_seconds(package_folder, trials):
    space = {name: {"low": 0, "high": 1} for name in "xyz"}
    source = "def objective(params):\n    return params['x']"
    with fresh_folder(source, space=space, trials=trials):
        return timed_command(*HYDROTUNE, env=os.environ | {"PYTHONPATH": str(package_folder)})


def empty():
    """Print the cost of one more empty trial of TPE, logged to SQLite, beside release 0.2.0's."""
    with tempfile.TemporaryDirectory() as release:
        archive = subprocess.check_output(["git", "archive", RELEASE_0_2_0, "platform"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)
        versions = {"0.2.0": Path(release, "platform"), "now": ROOT / "platform"}
        seconds = {(name, n): [] for name in versions for n in (FEW_TRIALS, MANY_TRIALS)}
        for _ in range(ROUNDS):
            for name, trials in seconds:
                seconds[name, trials].append(empty_search_seconds(versions[name], trials))
    rows = []
    for name in versions:
        few, many = (statistics.median(seconds[name, n]) for n in (FEW_TRIALS, MANY_TRIALS))
        each = 1000 * (many - few) / (MANY_TRIALS - FEW_TRIALS)
        rows.append({"version": name, "ms a trial": each, f"s for {MANY_TRIALS} trials": many})
    before, now = rows
    ratios = {key: now[key] / before[key] for key in now if key != "version"}
    print_table([before, now, {"version": "ratio"} | ratios], ".2f")


def optuna_report_ms(steps):
    """Return the milliseconds of one `report` in a plain Optuna study with a journal file."""
    backend = optuna.storages.journal.JournalFileBackend("optuna.log")
    trial = optuna.create_study(storage=optuna.storages.JournalStorage(backend)).ask()
    started = time.perf_counter()
    for step in range(steps):
        trial.report(1 / (1 + step), step)
    return 1000 * (time.perf_counter() - started) / steps


def report():
    """Print the cost of one `report` on a Ray worker, in trials of more and more steps."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    rows = []
    for steps in (1000, 10_000, 100_000):
        with fresh_folder(REPORTING, trials=1):
            whole = timed_command(*HYDROTUNE, env=os.environ | {"STEPS": str(steps)})
            [search] = json.loads(Path("out/summary.json").read_text())["searches"]
            rows.append(
                {
                    "steps": steps,
                    "ms a report": search["best_value"],
                    "Optuna's, over 1,000 steps": optuna_report_ms(1000),
                    "whole command, s": whole,
                    "journal, kB": Path("out/journal.log").stat().st_size // 1000,
                }
            )
    print_table(rows)


def epochs_after_kills(arguments):
    """Run `python ARGUMENTS` to its end, killing it and all its processes `KILLS` times."""
    rng, log = random.Random(0), Path("epochs").resolve()
    log.touch()
    started = time.perf_counter()
    for kill in range(KILLS + 1):
        epochs_before = len(log.read_text().splitlines())
        with Family([sys.executable, *arguments], {"EPOCH_LOG": str(log)}) as search:
            while len(log.read_text().splitlines()) == epochs_before:
                if search.process.poll() is not None:
                    sys.exit(f"It ended after {kill} kills:\n{search.log.read_text()[-3000:]}")
                time.sleep(0.05)
            if kill < KILLS:
                time.sleep(rng.uniform(1, 6))
            elif search.process.wait():
                sys.exit(search.log.read_text()[-3000:])
    begun = Counter(log.read_text().splitlines())
    return {
        "epochs needed": TRIALS * EPOCHS,
        "never run": TRIALS * EPOCHS - len(begun),
        "repeated": begun.total() - len(begun),
        "seconds": time.perf_counter() - started,
    }


def kills():
    """Print the epochs that are repeated after random kills, beside Ray Tune's `restore`."""
    space = {"configuration": {"choices": list(range(TRIALS))}}
    contestants = {
        "hydrotune": HYDROTUNE,
        "Ray Tune, by default": [*PEER, "auto"],
        "Ray Tune, saving its state every second": [*PEER, "1"],
    }
    rows = []
    for name, arguments in contestants.items():
        with fresh_folder(TRAINING, space=space, searcher="grid", trials=TRIALS, report=False):
            rows.append({"": name} | epochs_after_kills(arguments))
    print_table(rows, ".0f")


if __name__ == "__main__":
    {"empty": empty, "report": report, "kills": kills}[sys.argv[1]]()
