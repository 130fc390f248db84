"""What hydrotune adds to each run of a user's program, beside a wrapper written by hand.

    python programs.py small    # a model folder of 10 files
    python programs.py large    # a model folder of 500 MB and 10,000 files

The peer is the usual wrapper for Optuna: for each trial it copies the model folder, fills in the
template, runs the program and deletes the copy. It keeps its trials in SQLite, so that both sides
can resume. The program is a shell script that does no work, and its own time is subtracted.
"""

import contextlib
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import optuna
import pandas as pd

import hydrotune
from common import print_table

COMMAND = ["sh", "model/run.sh"]
DAYS = pd.date_range("1981-01-01", "2000-12-31", name="date")
CALIBRATION = {"simulated": "flow.csv", "data": {"file": "observed.csv"}, "metric": "nse"}
SIZES = {"small": (10, 5_000, 50, 350), "large": (10_000, 50_000, 2, 32)}
"""The number of files and the bytes of each, and the trials of a short and of a long search."""


def write_model(files: int, size: int) -> None:
    for number in range(files):
        path = Path(f"model/part-{number % 100}/{number}.dat")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(os.urandom(size))
    Path("model/params.txt").write_text("{x:10.6f}\n")
    Path("model/run.sh").write_text("read x < model/params.txt\necho loss=$x\n")
    for name in ("model/flow.csv", "observed.csv"):
        pd.Series(np.random.gamma(2, 3, len(DAYS)).round(3), DAYS, name="Q").to_csv(name)


def with_hydrotune(trials: int, **keys: Any) -> None:
    usual = {"command": COMMAND, "metric": "loss", "tracking_uri": "none", "workers": 0}
    with tempfile.TemporaryDirectory() as out:
        if keys.pop("mlflow", False):
            usual["tracking_uri"] = f"sqlite:///{out}/mlflow.db"
        hydrotune.run(
            files="model",
            templates="model/params.txt",
            space={"x": {"low": 0, "high": 1}},
            searcher="random",
            trials=trials,
            report=False,
            quiet=True,
            out=f"{out}/search",
            **usual | keys,
        )


def with_wrapper(trials: int) -> None:
    def objective(trial: optuna.Trial) -> float:
        with tempfile.TemporaryDirectory() as folder:
            shutil.copytree("model", f"{folder}/model")
            template = Path(folder, "model/params.txt")
            template.write_text(template.read_text().format(x=trial.suggest_float("x", 0, 1)))
            done = subprocess.run(COMMAND, cwd=folder, capture_output=True, text=True, check=True)
        return float(done.stdout.partition("=")[2])

    with tempfile.TemporaryDirectory() as out:
        sampler = optuna.samplers.RandomSampler(0)
        study = optuna.create_study(storage=f"sqlite:///{out}/study.db", sampler=sampler)
        study.optimize(objective, n_trials=trials)


def alone(trials: int) -> None:
    for _ in range(trials):
        subprocess.run(COMMAND, capture_output=True, check=True)


def seconds(search: Callable[[int], None], trials: int) -> float:
    began = time.perf_counter()
    search(trials)
    return time.perf_counter() - began


def measure(search: Callable[[int], None], few: int, many: int) -> tuple[float, float]:
    """Return the seconds of the short search and of each further trial, as medians of three."""
    pairs = [(seconds(search, few), seconds(search, many)) for _ in range(3)]
    per_trial = statistics.median((long - short) / (many - few) for short, long in pairs)
    return statistics.median(short for short, _ in pairs), per_trial


def main(size: str) -> None:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    files, file_bytes, few, many = SIZES[size]
    copy_flow = ["cp", "model/flow.csv", "flow.csv"]
    searches: dict[str, Callable[[int], None]] = {
        "A wrapper for Optuna": with_wrapper,
        "hydrotune": with_hydrotune,
    }
    if size == "small":
        searches |= {
            "hydrotune, logged to MLflow": lambda trials: with_hydrotune(trials, mlflow=True),
            "hydrotune, scoring 20 years of days": lambda trials: with_hydrotune(
                trials, command=copy_flow, set=CALIBRATION
            ),
        }
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_model(files, file_bytes)
        _, program = measure(alone, few, many)
        times = {name: measure(search, few, many) for name, search in searches.items()}
    peer = times["A wrapper for Optuna"][1] - program
    print_table(
        [
            {
                "Search": name,
                f"The first {few} trials (s)": start,
                "Each further trial (ms)": 1000 * (per_trial - program),
                "Ratio": (per_trial - program) / peer,
            }
            for name, (start, per_trial) in times.items()
        ],
        ".2f",
    )


if __name__ == "__main__":
    main(sys.argv[1])
