import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import permutation_test, rankdata

import hydrotune
from hydrotune.report.comparison import paired_tests
from support import PLANE, bowl, catchment, forecast, invoke, mlflow_runs, write


@given(st.integers(0, 999), st.integers(3, 12))
def test_one_pair_gets_the_exact_p_of_scipys_permutation_test(seed, seeds):
    losses = pd.DataFrame(np.random.default_rng(seed).normal([0, 1], size=(seeds, 2)))
    ranks = rankdata(losses).reshape(losses.shape)
    theirs = permutation_test([ranks[:, 0] - ranks[:, 1]], np.mean, permutation_type="samples")
    assert paired_tests(losses)[0]["p"] == pytest.approx(theirs.pvalue)


def test_ten_seeds_can_separate_one_searcher_from_eight():
    losses = pd.DataFrame(np.random.default_rng(0).normal([0] * 8 + [5], size=(10, 9)))
    assert sum(test["better"] is not None for test in paired_tests(losses) if test["b"] == 8) >= 5


def test_equal_searchers_are_rarely_told_apart_however_many():
    rng = np.random.default_rng(0)
    rounds = [paired_tests(pd.DataFrame(rng.normal(size=(10, 6)))) for _ in range(200)]
    assert np.mean([any(test["better"] is not None for test in tests) for tests in rounds]) < 0.09


def test_a_clear_winner_is_named():
    options = {"space": PLANE, "trials": 100, "workers": 0, "quiet": True}
    result = hydrotune.compare(bowl, ["gwo"], seeds=7, **options)
    assert result.summary["comparisons"][0]["winner"] == "gwo"
    assert set(result.trials.groupby(["searcher", "seed"]).size()) == {100}
    best = result.trials.query("searcher == 'random'").groupby("seed")["value"].min()
    assert result.comparison.set_index("searcher")["best_median"]["random"] == best.median()
    alone = hydrotune.run(bowl, searcher="gwo", seed=3, **options).trials["value"]
    assert list(result.trials.query("searcher == 'gwo' and seed == 3")["value"]) == list(alone)


def test_too_few_seeds_name_no_winner_and_sit_side_by_side_in_mlflow(store):
    write("f.py", "loss = lambda p: p['x'] ** 2")
    write("e.yaml", json.dumps({"objective": "f.py:loss", "space": PLANE, "trials": 5}))
    options = ["--seeds", 2, "--workers", 0, "--tracking-uri", store, "--out", "o"]
    assert "No winner" in invoke("compare", "e.yaml", "--searchers", "pso,sa", *options).stdout
    parents, children = mlflow_runs(store, "e")
    tags = {(run.data.tags["searcher"], run.data.tags["seed"]) for run in parents}
    assert tags == {(name, seed) for name in ("pso", "sa", "random") for seed in "01"}
    assert all("best_so_far" in run.data.metrics for run in parents)
    assert len(children) == 30
    assert len(pd.read_csv("o/comparison.csv")) == 3
    assert list(Path("o").rglob("convergence*.png"))


def test_each_lead_is_compared_apart_with_its_test_scores():
    result = forecast(catchment(), "compare", searchers=["ga"], seeds=2, leads=[1, 2])
    medians = result.comparison.groupby("lead")["test_median"].mean()
    assert medians[1] > medians[2] > 0
