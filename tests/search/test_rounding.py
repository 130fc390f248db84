"""A new search does not depend on the last bits of a sampler's arithmetic."""

import math
import os
import random
from pathlib import Path

import numpy as np
import optuna
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from optuna.distributions import FloatDistribution

from hydrotune import InputError
from hydrotune.search import journal
from hydrotune.search.rounding import rounded
from support import MIXED, PLANE, bowl, mixed_loss, script, tune, write

RANGES = {
    "x": {"low": -5.0, "high": 5.0},
    "c": {"low": 1e-12, "high": 1e3, "log": True},
    "narrow": {"low": 1e-20, "high": 3e-20},
    "far": {"low": 1000.0, "high": 1001.0},
    "stepped": {"low": 0.0, "high": 1.0, "step": 0.1},
}


class OneBitOff(optuna.samplers.RandomSampler):
    def sample_independent(self, *arguments):
        return math.nextafter(super().sample_independent(*arguments), 0)


def noise(params):
    return random.random()


def noise_by_run(trial):
    values = [trial.suggest_float(name, **keys) for name, keys in RANGES.items()]
    return random.Random(repr(values)).random()


def trials_text(function, space, out, **keys):
    return (tune(function, space, out=out, **keys).out / "trials.csv").read_text()


@given(st.floats(-1e12, 1e12), st.floats(1e-30, 1e12), st.floats(0, 1), st.booleans())
def test_rounding_stays_in_bounds_and_moves_a_value_by_a_billionth(low, width, share, log):
    low = abs(low) + 1e-30 if log else low
    high = low + width
    assume(high > low)
    distribution = FloatDistribution(low, high, log=log)
    value = min(low + share * (high - low), high)
    result = rounded(value, distribution)
    assert low <= result <= high
    assert abs(result - value) <= 1e-9 * (min(high - low, value) if log else high - low)
    assert rounded(result, distribution) == result
    assert (rounded(low, distribution), rounded(high, distribution)) == (low, high)


@pytest.mark.parametrize(("function", "space"), [(noise, RANGES), (noise_by_run, None)])
def test_a_proposal_that_is_one_bit_off_changes_no_trial(function, space):
    samplers = {"exact": optuna.samplers.RandomSampler(1), "off": OneBitOff(1)}
    exact, off = (
        tune(function, space, trials=30, searcher=sampler, out=out).trials
        for out, sampler in samplers.items()
    )
    assert exact["value"].equals(off["value"])
    assert exact["params_narrow"].nunique() == exact["params_far"].nunique() == 30


def test_the_users_own_values_stay_exact():
    space = {"x": {"low": 1 / 7, "high": math.e}}
    starts = {"start_from": [{"x": 1 / 3}]}
    assert tune(noise, space | starts, trials=1).best_params == {"x": 1 / 3}
    by_run = tune(lambda trial: trial.suggest_float("x", 0, 1), starts, trials=1)
    assert by_run.best_params == {"x": 1 / 3}
    grid = tune(noise, space, trials=4, searcher="grid").trials["params_x"]
    assert (grid.min(), grid.max(), grid.nunique()) == (1 / 7, math.e, 4)
    listed = optuna.samplers.GridSampler({"x": [1 / 3, 2 / 3]}, seed=0)
    assert set(tune(noise, space, searcher=listed).trials["params_x"]) == {1 / 3, 2 / 3}


def test_rounding_lets_cmaes_converge():
    assert tune(bowl, PLANE, searcher="cmaes", trials=500, parallelism=1).best_value < 1e-11


def test_tpe_does_not_depend_on_how_equal_values_are_sorted(monkeypatch):
    first = trials_text(mixed_loss, MIXED, "first", trials=40)
    argsort = np.argsort

    def last_equal_first(values, **keys):
        if keys:
            return argsort(values, **keys)
        return len(values) - 1 - argsort(values[::-1], kind="stable")

    monkeypatch.setattr(np, "argsort", last_equal_first)
    assert trials_text(mixed_loss, MIXED, "second", trials=40) == first


def test_cmaes_does_not_depend_on_which_eigenvectors_are_found(monkeypatch):
    first = trials_text(bowl, PLANE, "first", trials=40, searcher="cmaes")
    eigh = np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda matrix: (eigh(matrix)[0], -eigh(matrix)[1]))
    assert trials_text(bowl, PLANE, "second", trials=40, searcher="cmaes") == first


EVERY_SEARCHER = f"""
import random, sys, hydrotune
from hydrotune.searchers.registry import BUILT_IN

def loss(params):
    return abs(params["x"] - 1) + params["n"] + random.random()

options = dict(space={MIXED}, trials=50, workers=0, quiet=True, report=False, out=sys.argv[1])
hydrotune.compare(loss, BUILT_IN, seeds=1, **options)
"""


@pytest.mark.system
def test_every_searcher_makes_the_same_trials_without_avx_512():
    """On a processor that lacks AVX-512, the two runs use the same instructions."""
    write("main.py", EVERY_SEARCHER)
    for out, disabled in (("with", ""), ("without", "X86_V4 AVX512_ICL AVX512_SPR")):
        script("main.py", out, env=os.environ | {"NPY_DISABLE_CPU_FEATURES": disabled})
    assert Path("with/trials.csv").read_text() == Path("without/trials.csv").read_text()


def test_a_search_of_format_2_goes_on_without_rounding(monkeypatch):
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0))
    study.optimize(lambda t: bowl({name: t.suggest_float(name, -5, 5) for name in "xy"}), 15)
    with monkeypatch.context() as earlier:
        earlier.setattr(journal, "SEARCH_FORMAT", 2)
        tune(bowl, PLANE, trials=5, parallelism=1)
    result = tune(bowl, PLANE, trials=15, parallelism=1)
    assert list(result.trials["value"]) == [trial.value for trial in study.trials]


def test_a_grid_of_format_2_resumes_where_its_points_differ_in_the_last_bit(monkeypatch):
    space, keys = {"c": RANGES["c"]}, {"searcher": {"name": "grid", "points": 9}, "out": "o"}
    geomspace = np.geomspace
    with monkeypatch.context() as earlier:
        earlier.setattr(journal, "SEARCH_FORMAT", 2)
        earlier.setattr(np, "geomspace", lambda *given: np.nextafter(geomspace(*given), 1))
        before = tune(noise, space, trials=5, **keys).trials
    after = tune(noise, space, trials=20, **keys).trials
    assert after["value"].head(5).equals(before["value"])
    assert len(after) == np.log(after["params_c"]).round(6).nunique() == 9


def test_a_search_of_a_later_format_is_refused():
    tune(bowl, PLANE, trials=2, out="o")
    path = Path("o/journal.log")
    path.write_text(path.read_text().replace('{"format_version":3}', '{"format_version":99}'))
    with pytest.raises(InputError, match="Upgrade hydrotune"):
        tune(bowl, PLANE, trials=3, out="o")
