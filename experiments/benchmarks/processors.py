"""Counts the searches whose trials change when NumPy and OpenBLAS use other instructions.

Run it on an x86-64 processor with AVX-512: python experiments/benchmarks/processors.py [SEEDS]
Each objective adds noise from its trial's seed, so one differing bit of a parameter shows.
"""

import json
import os
import random
import subprocess
import sys
import tempfile

import hydrotune
from hydrotune.searchers.registry import BUILT_IN

TRIALS = 100
NO_AVX_512 = "X86_V4 AVX512_ICL AVX512_SPR"
PROCESSORS = {
    "NumPy without AVX-512": {"NPY_DISABLE_CPU_FEATURES": NO_AVX_512},
    "NumPy and OpenBLAS without AVX2": {
        "NPY_DISABLE_CPU_FEATURES": f"X86_V3 {NO_AVX_512}",
        "OPENBLAS_CORETYPE": "Nehalem",
    },
}
CONTINUOUS = {f"x{n}": {"low": -5.0, "high": 5.0} for n in range(6)}
MIXED = {
    "x": {"low": -5.0, "high": 5.0},
    "c": {"low": 1e-3, "high": 1e3, "log": True},
    "n": {"low": 1, "high": 5, "type": "int"},
    "kind": {"choices": ["a", "b"]},
    "extra": {"low": 0.0, "high": 1.0, "when": {"kind": "b"}},
    "kept": {"subset_of": "n"},
}


def loss(params):
    numbers = [value for value in params.values() if isinstance(value, int | float)]
    return sum(abs(value - 1) for value in numbers) + 0.1 * random.random()


def define_by_run(trial):
    params = {"x": trial.suggest_float("x", -5, 5), "n": trial.suggest_int("n", 1, 9)}
    if trial.suggest_categorical("kind", ["a", "b"]) == "b":
        params["c"] = trial.suggest_float("c", 1e-3, 1e3, log=True)
    return loss(params)


def scores(seeds):
    """Return the scores of each search's trials, by searcher."""
    found = {searcher: [] for searcher in BUILT_IN}
    options = {"trials": TRIALS, "workers": 0, "tracking_uri": "none", "report": False}
    for objective, space in ((loss, CONTINUOUS), (loss, MIXED), (define_by_run, None)):
        searchers = [name for name in BUILT_IN if space or name != "grid"]
        with tempfile.TemporaryDirectory() as out:
            result = hydrotune.compare(
                objective, searchers, seeds, space=space, out=out, quiet=True, **options
            )
        for (searcher, _), trials in result.trials.groupby(["searcher", "seed"]):
            found[searcher].append(list(trials["value"]))
    return found


def scores_with(variables, seeds):
    command = [sys.executable, __file__, seeds, "--scores"]
    return json.loads(subprocess.check_output(command, env=os.environ | variables))


def main(seeds="3", scores_only=None):
    if scores_only:
        print(json.dumps(scores(int(seeds))))
        return
    native = scores_with({}, seeds)
    for processor, variables in PROCESSORS.items():
        print(processor)
        for searcher, searches in scores_with(variables, seeds).items():
            differing = sum(a != b for a, b in zip(searches, native[searcher], strict=True))
            print(f"  {searcher}: {differing} of {len(searches)} searches differ", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
