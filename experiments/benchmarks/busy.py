"""3,000 sleeping trials (lognormal, mean 0.27 s) on 32 workers of a real Ray, beside Ray Tune.

Usage: busy.py [SEARCHER | ordered | tune ...]. The workers have started before the clock does.
"""

import random
import sys
import tempfile
import time

import pandas as pd

from common import busy_share, print_table, run_once
from hydrotune.executors.ray_session import ray_session
from hydrotune.searchers.registry import BUILT_IN
from hydrotune.startup import collect_seldom

WORKERS, TRIALS = 32, 3000
SPACE = {name: {"low": 0.0, "high": 1.0} for name in "abcde"}


def loss(params):
    time.sleep(0.27 * random.Random(repr(params)).lognormvariate(-0.5, 1))
    return sum((value - 0.3) ** 2 for value in params.values())


def with_tune():
    from ray import tune
    from ray.tune.search.optuna import OptunaSearch

    def trainable(config):
        started, value = time.time(), loss(config)
        return {"value": value, "started": started, "duration": time.time() - started}

    with tempfile.TemporaryDirectory() as scratch:
        found = tune.Tuner(
            trainable,
            param_space={name: tune.uniform(0, 1) for name in SPACE},
            tune_config=tune.TuneConfig(
                metric="value",
                mode="min",
                search_alg=OptunaSearch(seed=0),
                num_samples=TRIALS,
                time_budget_s=120,
                reuse_actors=True,
            ),
            run_config=tune.RunConfig(storage_path=scratch, verbose=0),
        ).fit()
        trials = pd.DataFrame(result.metrics for result in found).dropna(subset="value")
    return trials.assign(started=pd.to_datetime(trials["started"], unit="s"), repeat_of=None)


def trials_of(name):
    if name == "tune":
        return with_tune()
    keys = {"searcher": name, "schedule": "async"}
    keys = {"searcher": "pso", "parallelism": 128} if name == "ordered" else keys
    return run_once(loss, space=SPACE, trials=TRIALS, **keys).trials


collect_seldom()
with ray_session(None, WORKERS):
    run_once(lambda _: time.sleep(8) or 0, space=SPACE, trials=3 * WORKERS, schedule="async")
    for name in sys.argv[1:] or [*BUILT_IN, "ordered", "tune"]:
        trials = trials_of(name)
        busy, _ = busy_share(trials, WORKERS)
        # After the last start there is nothing left to give a worker that falls idle.
        left = (trials["started"].max() - trials["started"]).dt.total_seconds()
        fed, _ = busy_share(trials.assign(duration=trials["duration"].clip(upper=left)), WORKERS)
        found = {"trials": len(trials), "to the last start": f"{fed:.0%}", "end": f"{busy:.0%}"}
        print_table([{"searcher": name, **found, "best": f"{trials['value'].min():.1e}"}], ".1f")
