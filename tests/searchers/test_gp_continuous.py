"""The Gaussian process's setting `continuous`, and when `searcher: auto` chooses it."""

import json
import math
from pathlib import Path

import numpy as np
import optuna
import pytest
from scipy.optimize import approx_fprime

import hydrotune
from hydrotune.search.searcher import Searcher
from hydrotune.search.space.space import Space
from hydrotune.searchers import GaussianProcessSampler
from hydrotune.searchers.gp.continuous import compressed
from hydrotune.searchers.gp.rotated_process import RotatedKernel
from support import tune, write

RANGE = {"low": -5.0, "high": 5.0}
WHOLE = {"low": -5, "high": 5, "type": "int"}
SPACE = dict.fromkeys("abcd", RANGE)
CONTINUOUS = {"name": "gp", "continuous": True, "n_startup_trials": 12}


def ridge(params):
    a, b, c, d = (params[name] for name in "abcd")
    return 30 * (a + b - 1) ** 2 + 30 * (c - d + b) ** 2 + (a - 3) ** 2 + (d + 1) ** 2


def values(searcher, function=ridge, space=SPACE, **keys):
    return list(tune(function, space, searcher=searcher, **{"trials": 26} | keys).trials["value"])


def test_the_gradient_is_that_of_the_likelihood():
    rng = np.random.default_rng(0)
    X, y, extra_noise = rng.uniform(-1, 1, (20, 3)), rng.normal(size=20), rng.random(20) / 10
    vector = np.append(rng.normal(size=9) / 3, -3)

    def likelihood(vector):
        kernel = RotatedKernel.from_vector(vector)
        K = kernel.between(X, X) + np.diag(kernel.noise + extra_noise)
        return -(len(y) * math.log(y @ np.linalg.solve(K, y)) + np.linalg.slogdet(K)[1]) / 2

    gradient = RotatedKernel.from_vector(vector).likelihood_gradient(X, y, extra_noise)
    np.testing.assert_allclose(gradient, approx_fprime(vector, likelihood, 1e-6), atol=1e-4)


def test_compressed_losses_keep_their_order_whatever_the_unit_and_the_penalty():
    losses = np.array([0.3, 0.1, 0.2, 0.2, 0.5, 0.4, 0.9, 1e9])
    found = compressed(losses)
    assert list(np.argsort(found, kind="stable")) == list(np.argsort(losses, kind="stable"))
    np.testing.assert_allclose(compressed(1000 * losses - 7), found)
    np.testing.assert_allclose(compressed(np.append(losses[:-1], 1e308)), found)
    assert np.isfinite(compressed(np.array([-np.inf, -1e308, 0, 1, 1e308, np.inf]))).all()


def test_auto_follows_a_ridge_far_better_than_the_plain_process():
    def best(searcher):
        return np.median([min(values(searcher, trials=70, seed=seed)) for seed in range(3)])

    assert best("auto") < best("gp") / 5


@pytest.mark.parametrize(
    ("space", "is_continuous"),
    [
        (SPACE, True),
        (SPACE | {"n": WHOLE, "fixed": "text"}, True),
        (SPACE | {"n": WHOLE, "m": WHOLE}, False),
        (dict.fromkeys("abc", RANGE), False),
        (SPACE | {"kind": {"choices": ["x", "y"]}}, False),
        (SPACE | {"n": WHOLE, "e": RANGE | {"when": {"n": 1}}}, False),
        ({}, False),
    ],
)
def test_auto_chooses_it_for_mostly_continuous_spaces(space, is_continuous):
    searcher = Searcher.automatic(
        Space(space), metrics=1, trials=100, in_flight=None, allows_continuous=True
    )
    assert searcher.name == "gp"
    assert searcher.settings.get("continuous", False) == is_continuous


def test_auto_is_the_named_setting_unless_there_is_a_pruner():
    def reporting(params, trial):
        trial.report(ridge(params), 0)
        return ridge(params)

    assert values("auto") == values(CONTINUOUS) != values("gp")
    assert values("auto", reporting, pruner="median") == values("gp", reporting, pruner="median")


def test_a_resume_and_other_workers_give_the_same_trials():
    whole = values("auto", trials=32, out="whole")
    values("auto", trials=23, out="parts")
    assert values("auto", trials=32, out="parts") == whole
    assert values("auto", trials=32, out="workers", workers=2) == whole


@pytest.mark.parametrize("names_folder", [False, True])
def test_a_folder_of_an_earlier_release_goes_on_with_the_plain_process(names_folder):
    write("f.py", "def loss(params): return sum((x - 1) ** 2 for x in params.values())")
    write("e.yaml", json.dumps({"objective": "f.py:loss", "space": SPACE, "searcher": "auto"}))
    options = {"workers": 0, "report": False, "quiet": True}
    # The first trial is the same with either choice. Earlier releases did not store this key.
    folder = hydrotune.run("e.yaml", trials=1, **options).out
    stored = Path(folder, "definitions.json")
    definitions = json.loads(stored.read_text())
    del definitions["auto_chooses_continuous"]
    stored.write_text(json.dumps(definitions))

    resumed = hydrotune.run("e.yaml", trials=20, out=folder if names_folder else None, **options)
    plain = hydrotune.run("e.yaml", trials=20, searcher="gp", out="plain", **options)
    assert resumed.out == folder
    assert resumed.trials["value"].equals(plain.trials["value"])


@pytest.mark.parametrize("trouble", ["failures", "ties", "pruning", "choices", "condition"])
def test_it_searches_a_study_that_is_not_smooth(trouble):
    def objective(trial):
        x, y = trial.suggest_float("x", -5, 5), trial.suggest_float("y", -5, 5)
        loss = (x - 1) ** 2 + (y + 2) ** 2
        if trouble == "failures" and x > 2:
            raise RuntimeError
        if trouble == "ties":
            return loss // 1 if loss < 20 else 20
        if trouble == "pruning" and loss > 20:
            trial.report(loss, 0)
            raise optuna.TrialPruned
        if trouble == "choices":
            loss += trial.suggest_categorical("kind", ["a", "b", "c"]) != "b"
        if trouble == "condition" and x > 2:
            loss += trial.suggest_float("z", 0, 1)
        return loss

    study = optuna.create_study(sampler=GaussianProcessSampler(seed=0, continuous=True))
    study.optimize(objective, 40, catch=RuntimeError)
    assert study.best_value < 0.5


def test_the_setting_is_checked_and_adds_no_attribute_unless_it_is_true():
    with pytest.raises(hydrotune.InputError, match="continuous must be true or false"):
        values({"name": "gp", "continuous": "yes"})
    assert "_continuous" not in vars(GaussianProcessSampler())
