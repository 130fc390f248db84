"""`repeats` scores a trial by the mean of some runs, and `retest` picks the winner by new ones."""

from collections import defaultdict
from pathlib import Path

import numpy as np
import optuna
import pytest
from scipy import stats

import hydrotune
from support import catchment, forecast, tune
from training import table

LINE = {"x": {"low": -1.0, "high": 1.0}}


class Noisy:
    """An objective that notes the seed and the score of each of its runs, by trial."""

    def __init__(self):
        self.runs = defaultdict(dict)

    def declared(self, params, trial):
        self.runs[trial.number][trial.seed] = score = params["x"] ** 2 + np.random.normal()
        (trial.folder / "seed").write_text(str(trial.seed))
        return score

    def suggested(self, trial):
        trial.set_user_attr("x", x := trial.suggest_float("x", -1, 1))
        self.runs[f"x of {trial.number}"][x] = None
        return self.declared({"x": x}, trial)


@pytest.mark.parametrize("kind", ["declared", "suggested"])
def test_a_trial_is_the_mean_of_its_repeats_and_the_winner_is_picked_by_new_seeds(kind):
    noisy, space = Noisy(), LINE if kind == "declared" else None
    keys = {"repeats": 3, "retest": {"best": 4, "repeats": 6}, "trials": 15, "out": "o"}
    result = tune(getattr(noisy, kind), space, report=True, **keys)
    scores = {number: list(noisy.runs[number].values()) for number in range(15)}
    assert all(len(runs) == 1 for key, runs in noisy.runs.items() if isinstance(key, str))
    assert list(result.trials["value"]) == pytest.approx([np.mean(s[:3]) for s in scores.values()])
    assert list(result.trials["standard_error"]) == pytest.approx(
        [stats.sem(s[:3]) for s in scores.values()]
    )

    best = list(result.trials.nsmallest(4, "value")["number"])
    assert {number: len(runs) for number, runs in scores.items() if len(runs) > 3} == dict.fromkeys(
        best, 9
    )
    winner = min(best, key=lambda number: np.mean(scores[number][3:]))
    retest = result.summary["searches"][0]["retest"]
    assert result.best_trial == winner and result.best_params == {
        "x": result.trials["params_x"][winner]
    }
    assert retest["mean"] == pytest.approx(np.mean(scores[winner][3:]))
    assert retest["standard_error"] == pytest.approx(stats.sem(scores[winner][3:]))
    assert retest["search_value"] == result.best_value == result.trials["value"][winner]
    assert "retested mean" in Path("o/report.html").read_text()
    assert int((result.best_folder / "seed").read_text()) == result.trials["trial_seed"][winner]
    assert len(list(Path("o").rglob("seed"))) == 4 * 3

    noisy.runs.clear()
    assert tune(getattr(noisy, kind), space, **keys).summary["searches"][0]["retest"] == retest
    assert not noisy.runs
    assert result.rerun() == result.best_value


def test_the_retested_mean_is_honest_where_the_selecting_score_is_not():
    def only_noise(params):
        return np.random.normal()

    keys = {"searcher": "random", "trials": 30, "retest": {"best": 1, "repeats": 10}}
    found = [
        tune(only_noise, LINE, seed=seed, **keys).summary["searches"][0]["retest"]
        for seed in range(8)
    ]
    assert np.mean([each["search_value"] for each in found]) < -1.5
    assert abs(np.mean([each["mean"] for each in found])) < 3 / np.sqrt(80)


def test_one_failed_repeat_fails_its_trial_and_is_the_only_one_run_again():
    calls = []

    def objective(params, trial):
        calls.append(trial.seed)
        if len(calls) == 5 and not Path("mended").exists():
            raise OSError("no licence")
        return np.random.normal()

    assert list(tune(objective, LINE, trials=3, repeats=3, out="o").trials["state"]) == [
        "COMPLETE",
        "FAIL",
        "COMPLETE",
    ]
    Path("mended").touch()
    tune(objective, LINE, trials=3, repeats=3, out="o", retry_failed=True)
    assert calls[9:] == [calls[4]]
    tune(objective, LINE, trials=3, repeats=3, out="calm")
    assert table("o") == table("calm")


def test_a_trial_whose_retest_fails_does_not_win():
    calls = []

    def objective(params):
        calls.append(params["n"])
        if params["n"] == 1 and calls.count(1) == 3:
            raise FloatingPointError
        return params["n"]

    keys = {"searcher": "grid", "retest": {"best": 2, "repeats": 3}, "out": "o"}
    result = tune(objective, {"n": {"choices": [1, 2, 3]}}, **keys)
    assert result.best_params == {"n": 2}
    assert "1 runs of the retest failed" in str(result.summary["searches"][0]["notes"])
    assert tune(objective, {"n": {"choices": [1, 2, 3]}}, retry_failed=True, **keys).best_value == 1


def test_repeats_are_pruned_and_a_retest_is_not():
    def objective(params, trial):
        for step in range(1, 10):
            trial.report(loss := params["x"] ** 2 + np.random.normal(0, 0.1) + 1 / step, step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return loss

    result = tune(objective, LINE, trials=30, repeats=2, pruner="asha", retest={"repeats": 4})
    assert set(result.trials["state"]) == {"COMPLETE", "PRUNED"}
    candidates = result.summary["searches"][0]["retest"]["candidates"]
    assert [len(each["values"]) for each in candidates] == [4, 4, 4]


def test_repeats_belong_to_a_folder_and_a_forecast_refuses_them():
    tune(lambda params: 0, LINE, trials=1, out="o", repeats=2)
    with pytest.raises(hydrotune.InputError, match="repeats was 2"):
        tune(lambda params: 0, LINE, trials=1, out="o", repeats=3)
    with pytest.raises(hydrotune.InputError, match="use `folds`"):
        forecast(catchment(), repeats=2)
    with pytest.raises(hydrotune.InputError, match=r"retest\.repeats"):
        tune(lambda params: 0, LINE, retest={"repeats": 1})
