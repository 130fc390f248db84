"""`schedule: steps` gives the same trials whatever the timing, and waits for no long trial."""

import contextlib
import itertools
import math
import os
import random
from pathlib import Path

import optuna
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from optuna.trial import TrialState
from random_timing import RandomTiming

import hydrotune
from hydrotune.experiment.loading import load
from hydrotune.running.workers import Workers
from hydrotune.searchers.registry import BUILT_IN
from support import PLANE, bowl, catchment, forecast, tune

EXAMPLES = int(os.environ.get("HYDROTUNE_EXAMPLES", 1))
"""How many searches each searcher and each pruner gets. Raise it after changing the schedule."""
FOLDERS = (f"out-{number}" for number in itertools.count())
PRUNERS = [
    "asha",
    {"name": "asha", "min_resource": 1},
    {"name": "median", "n_startup_trials": 1},
    "hyperband",
    {"name": "hyperband", "max_resource": 9},
    {"name": "optuna.pruners:PercentilePruner", "percentile": 25.0, "n_startup_trials": 1},
    None,
]
FEW_CHOICES = {"x": {"choices": [-2, 0, 1, 3]}, "y": {"low": -3, "high": 0, "type": "int"}}


def training(params, trial):
    """Some trials report nothing, and some fail part of the way."""
    rng = random.Random(trial.seed)
    loss, epochs, fails_at = bowl(params), rng.choice([0, 4, 10, 10, 10]), rng.randint(1, 60)
    for epoch in range(1, epochs + 1):
        trial.report(loss + 20 * rng.random() / epoch, epoch)
        if trial.should_prune():
            raise optuna.TrialPruned
        if epoch == fails_at:
            raise ArithmeticError("it diverged")
    return loss


def define_by_run(trial):
    """One parameter is suggested only after the training."""
    params = {"x": trial.suggest_float("x", -5, 5), "y": 0}
    if trial.suggest_categorical("has y", [True, False]):
        params["y"] = trial.suggest_float("y", -5, 5)
    return training(params, trial) + trial.suggest_float("late", 0, 1)


def table(keys, *executors):
    """Run the search on each executor in turn, in one folder. All but the last may be killed."""
    out = next(FOLDERS)
    for executor in executors:
        with pytest.MonkeyPatch.context() as patch, contextlib.suppress(KeyboardInterrupt):
            if executor:
                patch.setattr(Workers, "_start_in_process", lambda *_, made=executor: made)
            hydrotune.run(**keys, schedule="steps", out=out, workers=0, quiet=True, report=False)
    return Path(out, "trials.csv").read_text()


def assert_timing_plays_no_part(keys, seed, workers):
    killed = [RandomTiming(seed + n, workers, killed_after=5 + (seed * n) % 60) for n in (1, 2)]
    assert table(keys, *killed, RandomTiming(seed, workers)) == table(keys, None)


@pytest.mark.parametrize("searcher", BUILT_IN)
@settings(max_examples=EXAMPLES)
@given(seed=st.integers(0, 10**6))
def test_random_timings_and_kills_never_change_the_trials(searcher, seed):
    rng = random.Random(f"{searcher} {seed}")
    keys = {
        "experiment": training,
        "space": rng.choice([PLANE, PLANE, FEW_CHOICES]),
        "searcher": searcher,
        "pruner": rng.choice(PRUNERS),
        "parallelism": rng.randint(2, 7),
        "repeats": rng.choice([1, 1, 2]),
        "patience": rng.choice([None, None, 9]),
        "seed": rng.randrange(100),
        "trials": 24,
    }
    assert_timing_plays_no_part(keys, rng.randrange(1000), workers=rng.randint(1, 9))


@pytest.mark.parametrize("pruner", PRUNERS, ids=str)
@settings(max_examples=EXAMPLES)
@given(seed=st.integers(0, 10**6))
def test_nor_those_of_an_optuna_objective(pruner, seed):
    rng = random.Random(f"{pruner} {seed}")
    searcher = {"name": "tpe", "n_startup_trials": 3}
    keys = {"experiment": define_by_run, "searcher": searcher, "pruner": pruner, "seed": seed}
    assert_timing_plays_no_part(
        keys | {"repeats": rng.choice([1, 1, 2]), "trials": 26},
        rng.randrange(1000),
        workers=rng.randint(2, 9),
    )


def test_a_long_trial_is_told_after_the_short_ones_that_end_before_it():
    lengths, told = {0: 1, 1: 1, 2: 10, 3: 3, 4: 3, 5: 3, 6: 3}, []

    def objective(trial):
        for step in range(lengths[trial.number]):
            trial.report(1, step)
        return 1

    callbacks = [lambda study, trial: told.append(trial.number)]
    tune(objective, None, schedule="steps", parallelism=2, trials=7, callbacks=callbacks)
    assert told == [0, 1, 3, 4, 2, 5, 6]  # they end at 2, 2, 6, 10, 13, 14 and 17


def test_trials_that_report_nothing_are_those_of_ordered():
    ordered, steps = (
        tune(bowl, PLANE, trials=30, schedule=schedule, out=schedule).trials["value"]
        for schedule in ("ordered", "steps")
    )
    assert ordered.equals(steps)


def falling(trial, *, x=None):
    x = trial.suggest_float("x", 0, 1) if x is None else x
    for step in range(1, 28):
        trial.report(x + math.sin(20 * x) / step, step)
        if trial.should_prune():
            raise optuna.TrialPruned
    return x


def test_with_one_in_flight_it_prunes_as_optuna_does():
    def objective(trial):
        return falling(trial, x=random.Random(trial.number).random())

    study = optuna.create_study(pruner=optuna.pruners.SuccessiveHalvingPruner(reduction_factor=3))
    study.optimize(objective, 40)
    ours = tune(objective, None, trials=40, pruner="asha", schedule="steps", parallelism=1).trials
    assert list(ours["last_step"]) == [trial.last_step for trial in study.trials]


def test_the_pruner_sees_the_rungs_of_trials_in_flight():
    def objective(trial):
        others = trial.study.get_trials(deepcopy=False, states=[TrialState.RUNNING])
        trial.set_user_attr("rungs", sum(len(other.system_attrs) for other in others))
        return falling(trial)

    ordered, steps = (
        tune(objective, None, pruner="asha", trials=20, schedule=schedule, out=schedule).trials
        for schedule in ("ordered", "steps")
    )
    assert ordered["user_attrs_rungs"].max() == 0
    assert steps["user_attrs_rungs"][8] > 0


def test_tpe_is_shown_estimates_for_running_trials_but_none_is_stored():
    shown = {}

    class Watching(optuna.samplers.TPESampler):
        def sample_relative(self, study, trial, search_space):
            for other in study.get_trials(deepcopy=False, states=[TrialState.COMPLETE]):
                shown.setdefault(other.number, (other.params["x"], other.value))
            return super().sample_relative(study, trial, search_space)

    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        for step in range(1, 41):
            trial.report(2 * x + 1 / step, step)
        return x

    trials = tune(objective, None, searcher=Watching(seed=0), schedule="steps", trials=9).trials
    first = trials["params_x"][0]
    assert sorted(shown) == list(range(8))  # only trial 0 has been told
    for number, (x, estimate) in shown.items():
        assert x == trials["params_x"][number] == trials["value"][number]
        assert estimate == pytest.approx(first + 2 * (x - first))


def test_gp_proposes_near_the_best_running_trial():
    def objective(params, trial):
        for step in range(1, 41):
            trial.report(abs(params["x"] - 3), step)
        return abs(params["x"] - 3)

    space = {"x": PLANE["x"], "start_from": [{"x": x / 2} for x in range(-10, 10)]}
    keys = {"searcher": "gp", "schedule": "steps", "parallelism": 20, "trials": 21}
    assert tune(objective, space, **keys).trials["params_x"][20] == pytest.approx(3, abs=0.6)


def test_a_longer_budget_continues_as_if_never_stopped():
    keys = {"pruner": "asha", "schedule": "steps"}
    for trials in (5, 19, 40):
        staged = tune(falling, None, trials=trials, out="staged", **keys)
    straight = tune(falling, None, trials=40, out="straight", **keys)
    assert staged.trials["params_x"].equals(straight.trials["params_x"])
    assert staged.trials["last_step"].equals(straight.trials["last_step"])


def test_a_forecast_is_pruned_fold_by_fold():
    pruner = {"name": "median", "n_startup_trials": 1}
    result = forecast(
        catchment(), schedule="steps", pruner=pruner, folds=3, trials=16, parallelism=2
    )
    assert set(result.trials["state"]) == {"COMPLETE", "PRUNED"}


def test_a_failure_that_is_tried_again_on_resume_is_not_pruned_before_it_fails():
    def objective(params, trial):
        for step in range(1, 6):
            trial.report(params["x"], step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return 1 / (params["x"] != 1)

    pruner = {"name": "median", "n_startup_trials": 1}
    space = {"x": {"choices": [0, 1]}, "start_from": [{"x": 1}, {"x": 0}, {"x": 1}]}
    for trials in (2, 3):
        result = tune(objective, space, trials=trials, out="o", pruner=pruner, parallelism=1)
    assert list(result.trials["state"]) == ["FAIL", "COMPLETE", "FAIL"]


def test_the_shipped_network_uses_it_and_takes_another_pruner():
    assert load("network", {}).experiment.schedule == "steps"
    assert load("network", {"pruner.name": "median"}).experiment.pruner == {"name": "median"}
