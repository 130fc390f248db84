import itertools
import math
import time
from pathlib import Path

import numpy as np
import optuna
import pytest
from optuna.storages.journal import JournalFileBackend

import hydrotune
from support import MIXED, PLANE, bowl, mixed_loss, tune, write


def test_one_trial_at_a_time_is_optunas_own_search_to_within_rounding():
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=3))
    study.optimize(lambda t: bowl({name: t.suggest_float(name, -5, 5) for name in "xy"}), 25)
    result = tune(bowl, PLANE, trials=25, seed=3, parallelism=1)
    assert list(result.trials["value"]) == pytest.approx([t.value for t in study.trials], abs=1e-6)
    assert result.best_params == pytest.approx(study.best_params, abs=1e-7)


@pytest.mark.parametrize("searcher", ["tpe", "cmaes", "optuna.samplers:QMCSampler"])
def test_a_longer_budget_continues_as_if_never_stopped(searcher):
    calls = []

    def counted(params):
        calls.append(params)
        return mixed_loss(params)

    straight = tune(counted, MIXED, searcher=searcher, trials=40, out="straight")
    calls.clear()
    for trials in (15, 40, 40):
        tune(counted, MIXED, searcher=searcher, trials=trials, out="staged")
    assert len(calls) == straight.trials["repeat_of"].isna().sum()
    assert (straight.out / "trials.csv").read_text() == Path("staged/trials.csv").read_text()


def test_cmaes_searches_choices_too():
    space = {f"k{i}": {"choices": ["a", "b"]} for i in range(8)}
    result = tune(lambda p: list(p.values()).count("a"), space, searcher="cmaes", trials=120)
    assert result.trials["value"].tail(30).mean() < 2  # chance gives 4


def test_grid_visits_each_configuration_once_and_stops():
    space = {"n": {"low": 1, "high": 3, "type": "int"}, "kept": {"subset_of": "n"}}
    trials = tune(lambda params: params["n"], space, searcher="grid", trials=100).trials
    assert len(trials) == 1 + 3 + 7
    assert trials["repeat_of"].isna().all()


def test_grid_cuts_ranges_to_fit_the_budget():
    trials = tune(bowl, PLANE, searcher="grid", trials=25).trials
    points = set(zip(trials["params_x"], trials["params_y"], strict=True))
    assert points == set(itertools.product([-5, -2.5, 0, 2.5, 5], repeat=2))
    more = tune(bowl, PLANE, searcher="grid", trials=49).trials
    assert more["value"].head(25).equals(trials["value"])
    assert len(more) == 49
    assert more["repeat_of"].isna().all()


def test_grid_samples_a_space_too_large_to_list():
    trials = tune(lambda p: len(p["kept"]), {"kept": {"subset_of": 40}}, searcher="grid").trials
    assert trials["params_kept"].map(tuple).nunique() == 100


def test_an_exhaustive_optuna_sampler_ends_the_search():
    space = {"n": {"low": 1, "high": 12, "type": "int"}}
    result = tune(lambda p: p["n"], space, searcher="optuna.samplers:BruteForceSampler", trials=99)
    assert set(result.trials["params_n"]) == set(range(1, 13))
    assert len(result.trials) < 30


def test_bad_trials_fail_alone_with_their_reasons():
    def moody(params):
        if params["n"] == 1:
            raise ZeroDivisionError("no water")
        if params["n"] == 2:
            raise SystemExit(3)
        return {3: math.nan, 4: -math.inf, 5: None}.get(params["n"], 1.0)

    result = tune(moody, {"n": {"low": 1, "high": 6, "type": "int"}}, searcher="grid")
    trials = result.trials.set_index("params_n").sort_index()
    assert list(trials["state"]) == ["FAIL"] * 5 + ["COMPLETE"]
    for n, reason in enumerate(["no water", "SystemExit", "nan", "-inf", "None"], 1):
        assert reason in trials["error"][n]
    assert result.best_params == {"n": 6}


def test_a_slow_trial_times_out_in_process():
    space = {"pause": {"choices": [0, 60]}}
    result = tune(lambda p: time.sleep(p["pause"]) or 1, space, searcher="grid", trial_timeout=0.5)
    assert list(result.trials.sort_values("params_pause")["state"]) == ["COMPLETE", "FAIL"]
    assert "timed out" in result.trials["error"].dropna().item()


def test_a_named_metric_can_be_maximised():
    def both(params):
        return {"height": -bowl(params), "x (twice)": 2 * params["x"]}

    result = tune(both, PLANE, metric="height", direction="maximize", trials=20)
    assert result.best_value == result.trials["metrics_height"].max()
    assert np.allclose(result.trials["metrics_x (twice)"], 2 * result.trials["params_x"])


def test_a_repeat_is_marked_and_not_evaluated():
    calls = []
    space = {"kind": {"choices": ["a", "b"]}, "x": {"low": 0, "high": 1, "when": {"kind": "b"}}}
    trials = tune(lambda p: calls.append(p) or p.get("x", 2), space, searcher="random").trials
    plain = trials[trials["params_kind"] == "a"]
    assert calls.count({"kind": "a"}) == 1
    assert list(plain["repeat_of"].dropna()) == [plain["number"].iloc[0]] * (len(plain) - 1)
    assert (plain["value"] == 2).all()


def test_an_objective_that_draws_random_numbers_is_reproducible():
    def noisy(params):
        return np.random.random()

    first, second = (tune(noisy, PLANE, trials=5, out=out).trials["value"] for out in "ab")
    assert first.equals(second)
    assert first.nunique() == 5


def test_plain_optuna_opens_the_journal():
    result = tune(bowl, PLANE, trials=6)
    storage = optuna.storages.JournalStorage(JournalFileBackend(str(result.out / "journal.log")))
    study = optuna.load_study(study_name=None, storage=storage)
    assert study.best_params == result.best_params


def test_a_file_objective_brings_its_helpers_and_a_sampler_beside_it():
    write("lab/tools/shift.py", "CENTRE = 2")
    write("lab/loss.py", "from tools import shift\nloss = lambda p: abs(p['x'] - shift.CENTRE)")
    write("lab/own_sampler.py", "from optuna.samplers import RandomSampler as Mine")
    path = write(
        "lab/e.yaml",
        "{objective: 'loss.py:loss', searcher: 'own_sampler:Mine', space: {x: {low: 0, high: 1}}}",
    )
    first = hydrotune.run(path, workers=0, trials=3)
    assert np.allclose(first.trials["value"], 2 - first.trials["params_x"])
    write("lab/tools/shift.py", "CENTRE = 3")
    second = hydrotune.run(path, workers=0, trials=3)
    assert second.out != first.out
    assert np.allclose(second.trials["value"], 3 - second.trials["params_x"])


def test_the_default_folder_follows_the_settings_but_not_the_budget():
    def out(function=bowl, **options):
        return tune(function, PLANE, **{"trials": 2, "name": "n"} | options).out

    assert out() == out(trials=3)
    assert len({out(), out(searcher="random"), out(seed=1), out(lambda params: 0)}) == 4
