"""Searchers on shifted test functions: error beside mealpy's, bias to the centre, and cost.

Usage: searchers_synthetic.py PYTHON_OF_AN_ENVIRONMENT_WITH_MEALPY
"""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import optuna

from common import print_table
from functions import BOUND, DIMENSION, EVALUATIONS, FUNCTIONS, SEEDS, optimum, sphere
from hydrotune.search.searcher import Searcher
from hydrotune.search.space.space import Space

OURS = ("ga", "sa", "da", "pso", "gwo", "cs")
SPACE = Space({f"x{i}": {"low": -BOUND, "high": BOUND} for i in range(DIMENSION)})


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


optuna.logging.set_verbosity(optuna.logging.ERROR)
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
