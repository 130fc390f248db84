"""What `asha` saves on the shipped network, beside sequential Optuna and Ray Tune's ASHA.

python pruning.py epochs [SEED ...] | wall [SEED ...] | cost
"""

import os
import statistics
import sys
import tempfile
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parents[1]))

import network
import optuna
import pandas as pd

import hydrotune
from common import print_table
from hydrotune.executors.ray_session import ray_session

TRIALS = 120
optuna.logging.set_verbosity(optuna.logging.ERROR)


def ours(objective, **options):
    with tempfile.TemporaryDirectory() as out:
        quiet = {"out": out, "quiet": True, "report": False, "tracking_uri": "none"}
        return hydrotune.run(objective, **{"trials": TRIALS, "workers": 0} | quiet | options)


def epochs():
    rows, full = [], TRIALS * network.EPOCHS
    for seed in map(int, sys.argv[2:] or range(8)):
        result = ours("network", seed=seed)
        study = optuna.create_study(
            sampler=optuna.samplers.TPESampler(seed=seed),
            pruner=optuna.pruners.SuccessiveHalvingPruner(min_resource=3, reduction_factor=3),
        )
        study.optimize(network.objective, TRIALS)
        spent = result.trials["last_step"].sum(), sum(trial.last_step for trial in study.trials)
        rows.append(
            [seed, *(f"{n / full:.1%}" for n in spent), result.best_value, study.best_value]
        )
    print_table(
        pd.DataFrame(rows, columns=["seed", "epochs spent", "by Optuna", "best loss", "Optuna's"])
    )


def define(trial):
    for n in range(trial.suggest_int("layers", 1, 2)):
        trial.suggest_int(f"units_{n}", 8, 64, log=True)
    trial.suggest_categorical("activation", ["relu", "tanh"])
    trial.suggest_float("rate", 1e-4, 1e-1, log=True)
    trial.suggest_float("decay", 1e-6, 1, log=True)


def with_hydrotune(seed):
    result = ours("network", workers=2, seed=seed)
    return result.trials["last_step"].sum(), result.best_value


def with_ray_tune(seed):
    with ray_session(None, 2), tempfile.TemporaryDirectory() as scratch:
        from ray import cloudpickle, tune
        from ray.tune.schedulers import ASHAScheduler
        from ray.tune.search.optuna import OptunaSearch

        class Reporting(optuna.trial.FixedTrial):
            def report(self, value, step):
                tune.report({"loss": value})

        cloudpickle.register_pickle_by_value(network)
        goal = {"metric": "loss", "mode": "min"}
        table = (
            tune.Tuner(
                lambda config: network.objective(Reporting(config)) and None,
                tune_config=tune.TuneConfig(
                    search_alg=OptunaSearch(define, seed=seed, **goal),
                    scheduler=ASHAScheduler(max_t=network.EPOCHS, reduction_factor=3, **goal),
                    num_samples=TRIALS,
                    max_concurrent_trials=2,
                    reuse_actors=True,
                ),
                run_config=tune.RunConfig(storage_path=scratch, verbose=0),
            )
            .fit()
            .get_dataframe()
        )
    best = table.query(f"training_iteration == {network.EPOCHS}")["loss"].min()
    return table["training_iteration"].sum(), best


def wall():
    """Each side starts and stops its own Ray, within the time that is measured."""
    rows = []
    for seed in map(int, sys.argv[2:] or range(8)):
        for name, search in (("hydrotune", with_hydrotune), ("Ray Tune", with_ray_tune)):
            started = time.perf_counter()
            epochs, best = search(seed)
            rows.append([name, seed, time.perf_counter() - started, epochs, best])
    table = pd.DataFrame(rows, columns=["search", "seed", "seconds", "epochs", "best loss"])
    print_table(table)
    print_table(table.drop(columns="seed").groupby("search").median().reset_index())


def timed(trial):
    """Every trial runs all its steps, so the pruner has the most to look through."""
    x, started = trial.suggest_float("x", 0, 1), time.perf_counter()
    for step in range(1, 28):
        trial.report(x + 1 / step, step)
        trial.should_prune()
    trial.set_user_attr("ms", 1000 * (time.perf_counter() - started) / 27)
    return x


def cost():
    rows = []
    for name, pruner in {
        "median": optuna.pruners.MedianPruner(),
        "asha": optuna.pruners.SuccessiveHalvingPruner(reduction_factor=3),
        "hyperband": optuna.pruners.HyperbandPruner(),
    }.items():
        own = ours(timed, pruner=name, searcher="random", trials=1020).trials["user_attrs_ms"]
        study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0), pruner=pruner)
        study.optimize(timed, 1020)
        theirs = statistics.median(trial.user_attrs["ms"] for trial in study.trials[-40:])
        rows.append([name, own.tail(40).median(), theirs])
    print_table(
        pd.DataFrame(
            rows, columns=["pruner", "ms for a report and should_prune at trial 1,000", "Optuna's"]
        )
    )


if __name__ == "__main__":
    {"epochs": epochs, "wall": wall, "cost": cost}[sys.argv[1]]()
