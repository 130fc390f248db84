"""The three schedules with the pruner `asha`, on invented learning curves of up to 81 epochs.

    python schedules.py busy WORKERS TRIALS SECONDS_PER_EPOCH [SEEDS [SCHEDULE ...]]
    python schedules.py savings [SEARCHER [SEEDS]]
    python schedules.py traffic

`busy` runs sleeping trials on a real Ray, with twice as many in flight as there are workers.
`savings` counts epochs and finds the best loss, beside sequential Optuna. It needs no workers, as
the trials do not depend on them. `traffic` counts the bytes that cross the loopback interface.
"""

import math
import random
import statistics
import sys
import time

import optuna
import psutil

from common import busy_share, print_table, run_once
from hydrotune.executors.ray_session import ray_session
from hydrotune.startup import collect_seldom

EPOCHS = 81
optuna.logging.set_verbosity(optuna.logging.ERROR)


def noisy_curve(trial):
    """Return the loss at each epoch. A high rate starts well, and a middling one ends best."""
    rate = math.log10(trial.suggest_float("rate", 1e-4, 1, log=True))
    width, decay = trial.suggest_float("width", 0, 1), trial.suggest_float("decay", 0, 1)
    rng = random.Random(repr(trial.params))
    floor = 0.1 * (rate + 2) ** 2 + (width - 0.7) ** 2 + 0.3 * (decay - 0.2) ** 2
    floor += rng.gauss(0, 0.005)
    speed = 0.7 + 0.1 * rate
    return [floor + (1 + rng.gauss(0, 0.1)) / epoch**speed for epoch in range(1, EPOCHS + 1)]


def smooth_curve(trial):
    """Return the loss at each epoch. Early epochs tell much, so most good proposals survive."""
    *position, speed = (trial.suggest_float(name, 0, 1) for name in "abcd")
    rng = random.Random(repr(trial.params))
    floor = sum((x - 0.3) ** 2 for x in position) + 0.02 * speed
    return [
        floor + 0.5 * math.exp(-(0.05 + 0.3 * speed) * epoch) + rng.gauss(0, 0.02) / epoch**0.5
        for epoch in range(1, EPOCHS + 1)
    ]


def training(curve_of, mean_seconds=0):
    """Return an objective. The time of an epoch differs between trials by up to a factor of 3."""

    def objective(trial):
        curve = curve_of(trial)
        seconds = mean_seconds * 3 ** random.Random(trial.number).random() * math.log(3) / 2
        for epoch, loss in enumerate(curve, 1):
            time.sleep(seconds)
            trial.report(loss, epoch)
            if trial.should_prune():
                raise optuna.TrialPruned
        return loss

    return objective


def start_workers(workers):
    """Have each worker run a trial, so that no search is timed while they load their libraries."""
    run_once(
        lambda trial: time.sleep(1 + workers / 2) or 0, trials=2 * workers, parallelism=2 * workers
    )


def busy(workers, trials, seconds, seeds=1, *schedules):
    workers = int(workers)
    objective = training(noisy_curve, float(seconds))
    collect_seldom()
    with ray_session(None, workers):
        start_workers(workers)
        for seed in range(int(seeds)):
            rows = []
            for schedule in schedules or ("ordered", "steps", "async"):
                keys = {"schedule": schedule, "parallelism": 2 * workers, "trials": int(trials)}
                table = run_once(objective, pruner="asha", seed=seed, **keys).trials
                to_end, span = busy_share(table, workers)
                left = (table["started"].max() - table["started"]).dt.total_seconds()
                cut = table.assign(duration=table["duration"].clip(upper=left))
                row = {"seed": seed, "schedule": schedule, "seconds": f"{span:.0f}"}
                row["busy to the last start"] = f"{busy_share(cut, workers)[0]:.1%}"
                row["to the end"] = f"{to_end:.1%}"
                rows.append(row | {"epochs": int(table["last_step"].sum())})
            print_table(rows)


def sequential_optuna(objective, seed, trials):
    study = optuna.create_study(
        sampler=optuna.samplers.TPESampler(seed=seed),
        pruner=optuna.pruners.SuccessiveHalvingPruner(reduction_factor=3),
    )
    study.optimize(objective, trials)
    return sum(trial.last_step for trial in study.trials), study.best_value


def savings(searcher="tpe", seeds=8, trials=240):
    rows = []
    for curve_of in (noisy_curve, smooth_curve):
        objective = training(curve_of)
        found = {}
        if searcher == "tpe":
            found["Optuna"] = [sequential_optuna(objective, n, trials) for n in range(int(seeds))]
        for schedule in ("ordered", "steps"):
            keys = {"searcher": searcher, "schedule": schedule, "parallelism": 16, "workers": 0}
            results = (
                run_once(objective, pruner="asha", trials=trials, seed=seed, **keys)
                for seed in range(int(seeds))
            )
            found[schedule] = [(r.trials["last_step"].sum(), r.best_value) for r in results]
        for name, runs in found.items():
            epochs, losses = zip(*runs, strict=True)
            row = {"curves": curve_of.__name__, "search": name}
            row["epochs"] = round(statistics.fmean(epochs))
            row["times fewer"] = f"{trials * EPOCHS / statistics.fmean(epochs):.1f}"
            row["best loss"] = statistics.fmean(losses)
            rows.append(row | {"standard error": statistics.stdev(losses) / len(losses) ** 0.5})
    print_table(rows, ".4f")


def traffic():
    rows = []
    with ray_session(None, 2):
        start_workers(2)
        for trials in (500, 1000, 2000):
            before = psutil.net_io_counters(pernic=True)["lo"].bytes_sent
            run_once(training(noisy_curve), searcher="random", pruner="asha", trials=trials)
            sent = psutil.net_io_counters(pernic=True)["lo"].bytes_sent - before
            rows.append({"trials": trials, "MB": sent / 1e6, "kB a trial": sent / trials / 1e3})
    print_table(rows, ".1f")


if __name__ == "__main__":
    {"busy": busy, "savings": savings, "traffic": traffic}[sys.argv[1]](*sys.argv[2:])
