"""The second promise: the same seed gives the same trials with any number of workers."""

import random
import time
from pathlib import Path

import pytest

import hydrotune
from hydrotune.searchers.registry import BUILT_IN
from support import MIXED


@pytest.mark.system
def test_workers_and_delays_change_no_trial_of_any_searcher():
    def delayed(params):
        time.sleep(random.SystemRandom().choice([0, 0, 0.002, 0.03]))
        if params["x"] > 4:
            raise ValueError("too far")
        return (params["x"] - 1) ** 2 + len(params["kept"]) + params.get("extra", 0.5)

    options = {"space": MIXED, "seeds": 1, "trials": 30, "quiet": True}
    for workers in (0, 1, 2):
        result = hydrotune.compare(delayed, BUILT_IN, workers=workers, out=str(workers), **options)
    assert (result.trials["state"] == "COMPLETE").mean() > 0.5
    assert set(result.trials["searcher"]) == set(BUILT_IN)
    assert len({Path(f"{workers}/trials.csv").read_text() for workers in (0, 1, 2)}) == 1
