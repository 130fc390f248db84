"""Searchers on shifted test functions: error beside mealpy's, bias to the centre, and cost.

Usage: searchers_synthetic.py PYTHON_OF_AN_ENVIRONMENT_WITH_MEALPY

With `auto` as its argument, it compares that searcher with `gp` instead, and needs no mealpy.
"""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import optuna

from common import print_table, run_once
from functions import BOUND, DIMENSION, EVALUATIONS, FUNCTIONS, SEEDS, optimum, sphere
from hydrotune.search.searcher import Searcher
from hydrotune.search.space.space import Space

OURS = ("ga", "sa", "da", "pso", "gwo", "cs")
RANGES = {f"x{i}": {"low": -BOUND, "high": BOUND} for i in range(DIMENSION)}
SPACE = Space(RANGES)


def search(name, function, shift, seed=0, trials=EVALUATIONS, **settings):
    """The least error, and the seconds that each proposal took."""
    study = optuna.create_study(sampler=Searcher(name, settings).create(SPACE, seed, trials))
    seconds = []
    for _ in range(trials):
        start = time.perf_counter()
        trial = study.ask(SPACE.distributions)
        seconds.append(time.perf_counter() - start)
        study.tell(trial, function(np.array(list(trial.params.values())) - shift))
    return study.best_value, seconds


def median_error(name, function, shifted=True, **settings):
    runs = [search(name, function, optimum(s) * shifted, s, **settings) for s in range(SEEDS)]
    return float(np.median([error for error, _ in runs]))


def errors_of_run(name, function, seed):
    """Return the least error after each of 100 trials of `hydrotune.run`."""
    # The optimum may lie near a bound. Its random numbers must differ from every trial's.
    shift = np.random.default_rng([seed, 10**6]).uniform(-BOUND, BOUND, DIMENSION)

    def loss(params):
        return function(np.array(list(params.values())) - shift)

    result = run_once(loss, space=RANGES, searcher=name, trials=100, seed=seed, workers=0)
    return np.minimum.accumulate(result.trials["value"].to_numpy())


def auto_beside_gp():
    for function in FUNCTIONS:
        for name in ("gp", "auto"):
            errors = np.median([errors_of_run(name, function, s) for s in range(SEEDS)], axis=0)
            row = {"function": function.__name__, "searcher": name}
            yield row | {f"{trials} trials": errors[trials - 1] for trials in (25, 50, 100)}


optuna.logging.set_verbosity(optuna.logging.ERROR)
if sys.argv[1] == "auto":
    print_table(auto_beside_gp(), ".3g")
    sys.exit()
peer = subprocess.check_output([sys.argv[1], Path(__file__).with_name("mealpy_peer.py")])
mealpy = {  # at the best of its three population sizes
    name: float(min(np.median(errors, axis=2).prod(axis=1) ** (1 / 3)))
    for name, errors in json.loads(peer).items()
}
rows = []
for name in (*OURS, "tpe", "cmaes", "random"):
    errors = {function.__name__: median_error(name, function) for function in FUNCTIONS}
    mean = float(np.prod(list(errors.values())) ** (1 / 3))
    rows.append(
        {"searcher": name, **errors, "geometric mean": mean, "mealpy": mealpy.get(name, "")}
    )
print_table(rows, ".3g")

rows = []
for name, settings in [
    *((n, {}) for n in OURS),
    *((n, {"published": True}) for n in ("da", "gwo")),
]:
    centred, shifted = (median_error(name, sphere, moved, **settings) for moved in (False, True))
    _, seconds = search(name, sphere, optimum(0), trials=5100, **settings)
    costs = {f"ms at {n}": 1000 * np.median(seconds[n - 100 : n + 100]) for n in (500, 5000)}
    label = f"{name}, published" if settings else name
    rows.append(
        {"searcher": label, "centred": centred, "shifted": shifted, "ratio": shifted / centred}
        | costs
    )
print_table(rows, ".2g")
