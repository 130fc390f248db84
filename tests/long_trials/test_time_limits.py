"""A hung trial is stopped, a healthy long one is not, and a timed-out one can go on."""

import time
from pathlib import Path

import optuna
import pytest

import hydrotune
from hydrotune.executors.in_process import InProcessExecutor
from hydrotune.experiment.loading import load
from support import PLANE, bowl, invoke, tune
from training import disturb, epochs_begun, optuna_study, run, table, undisturbed, write_training

LINE = {"x": {"low": 0.0, "high": 1.0}}


@pytest.mark.parametrize(
    ("keys", "limits"),
    [
        ({}, (None, 600)),
        ({"trial_timeout": 60}, (60, None)),
        ({"trial_timeout": "none"}, (None, None)),
        ({"progress_timeout": 5}, (None, 5)),
        ({"trial_timeout": 60, "progress_timeout": 5}, (60, 5)),
    ],
)
def test_the_default_limit_counts_from_the_last_report_unless_trial_timeout_is_given(keys, limits):
    experiment = load({"objective": bowl} | keys, {}).experiment
    assert (experiment.trial_timeout, experiment.progress_timeout_in_force) == limits


@pytest.mark.parametrize("sign", ["report", "checkpoint", "print"])
def test_only_a_report_or_a_checkpoint_shows_that_a_trial_is_healthy(sign, warned):
    def objective(params, trial):
        for step in range(25 * trial.number):
            time.sleep(0.1)
            {
                "report": lambda n: trial.report(1, n),
                "checkpoint": lambda _: trial.checkpoint(),
            }.get(sign, print)(step)
        return 1

    state = tune(objective, LINE, trials=2, progress_timeout=1.5).trials["state"][1]
    assert state == ("FAIL" if sign == "print" else "COMPLETE")


def test_a_timed_out_trial_is_announced_at_once_keeps_its_work_and_is_continued(
    monkeypatch, warned
):
    write_training(monkeypatch)
    disturb("hang-1-3")
    result = run(progress_timeout=1)
    said = warned()
    assert "trial 1 timed out after 1 s without a report or a checkpoint" in said
    assert "`trial_timeout`" in said and "retry_failed=True" in said
    timed_out = result.trials.iloc[1]
    assert (timed_out["state"], timed_out["last_step"]) == ("FAIL", 2)
    assert 0.1 <= timed_out["params_rate"] <= 1
    assert Path("o/trials/search-1/1/output.txt").read_text().endswith("epoch 2\n")
    assert run().trials["state"][1] == "FAIL"

    done = invoke("run", "e.yaml", "--out", "o", "--workers", 0, "--retry-failed")
    assert "1 failed trial" in done.stderr
    assert {key for key, count in epochs_begun().items() if count > 1} == {(1, 3)}
    assert table("o") == undisturbed()
    assert {trial.state for trial in optuna_study().trials} == {optuna.trial.TrialState.COMPLETE}
    assert not Path("o/failures.txt").exists()


def test_the_warning_of_a_timeout_comes_before_the_next_trial(recwarn):
    def objective(params, trial):
        time.sleep(60 if trial.number == 0 else 0)
        return len([each for each in recwarn if "timed out" in str(each.message)])

    assert tune(objective, LINE, trials=2, trial_timeout=0.2).best_value == 1


@pytest.mark.parametrize("space", [PLANE, None], ids=["declared", "define-by-run"])
def test_all_the_failed_trials_are_run_again_at_once_with_their_parameters(space, monkeypatch):
    def loss(params):
        if params["x"] > 0 and not Path("mended").exists():
            raise OSError("no licence")
        return bowl(params)

    def objective(trial):
        return loss({name: trial.suggest_float(name, -5, 5) for name in "xy"})

    keys = {"searcher": "random", "trials": 40, "out": "o"}
    before = tune(loss if space else objective, space, **keys).trials
    Path("mended").touch()
    queued, collect = [], InProcessExecutor.collect
    monkeypatch.setattr(
        InProcessExecutor,
        "collect",
        lambda self, s: queued.append(len(self._queue)) or collect(self, s),
    )
    after = tune(loss if space else objective, space, retry_failed=True, **keys).trials
    assert queued[0] == len(queued) == (before["state"] == "FAIL").sum() > 10
    assert set(after["state"]) == {"COMPLETE"}
    assert after["params_x"].equals(before["params_x"])
    assert optuna_study().best_value == after["value"].min()
    assert hydrotune.load("o").summary["searches"][0]["failed"] == 0
