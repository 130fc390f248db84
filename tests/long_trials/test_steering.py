"""Enqueueing, stopping and callbacks: each is honoured or refused, and a resume repeats it."""

import json
import shutil
import threading
import time
from pathlib import Path

import optuna
import pytest
from optuna.trial import TrialState

import hydrotune
from hydrotune.results import requests
from hydrotune.search.journal import Journal
from hydrotune.searchers.registry import BUILT_IN
from support import MIXED, PLANE, bowl, catchment, forecast, invoke, mixed_loss, tune, wait_for
from training import disturb, optuna_study, run, status, table, undisturbed, write_training


def open_bowl(trial):
    return bowl({name: trial.suggest_float(name, -5, 5) for name in "xy"})


def objective_for(space):
    return bowl if space else open_bowl


both_kinds = pytest.mark.parametrize("space", [PLANE, None], ids=["declared", "define-by-run"])


def cut_journal(out, after_text, extra_lines=0):
    """Leave the journal as a kill would, just after the first line that has some text."""
    lines = Path(out, "journal.log").read_text().splitlines(keepends=True)
    end = next(n for n, line in enumerate(lines) if after_text in line) + 1 + extra_lines
    Path(out, "journal.log").write_text("".join(lines[:end]))


class Meanwhile(threading.Thread):
    """Does something once a condition holds, while the test's own thread runs a search."""

    def __init__(self, condition, action):
        super().__init__(name="hydrotune-test", daemon=True)  # its files are not the trial's
        self._condition, self._action = condition, action
        self.start()

    def run(self):
        wait_for(self._condition)
        self.answer = self._action()


def running(out="o"):
    from hydrotune.results.status import status_if_any

    progress = status_if_any(Path(out)) if Path(out, "journal.log").exists() else None
    return progress.running if progress else []


@pytest.mark.parametrize("searcher", BUILT_IN)
def test_an_enqueued_configuration_is_next_and_a_resume_gives_the_same_trials(searcher):
    keys = {"searcher": searcher, "out": "o"}
    tune(mixed_loss, MIXED, trials=10, **keys)
    done = invoke("enqueue", "o", "x=1.25", "kind=b", "extra=0", "c=1e1", "n=3", "kept=[3,1]")
    assert "when the search is resumed" in done.stdout
    assert invoke("enqueue", "o", "x=-2").exit_code == 0
    trials = tune(mixed_loss, MIXED, trials=24, **keys).trials
    assert len(trials) == 24 and list(trials["params_x"][10:12]) == [1.25, -2]
    assert trials["value"][10] == 0.25**2
    expected = table("o")
    cut_journal("o", '"x":-2.0},"user_attrs"', extra_lines=14)
    tune(mixed_loss, MIXED, trials=24, **keys)
    assert table("o") == expected


@both_kinds
@pytest.mark.parametrize("keys", [{}, {"stop_at": 50}, {"schedule": "async", "parallelism": 32}])
def test_a_search_that_has_ended_grows_by_what_is_enqueued(space, keys):
    result = tune(objective_for(space), space, trials=12, **keys)
    result.study.enqueue_trial({"x": 1, "y": -2}, user_attrs={"by": "me"})
    result.study.enqueue_trial(result.best_params, skip_if_exists=True)
    for _ in range(2):
        again = tune(objective_for(space), space, trials=12, **keys)
        assert len(again.trials) == len(result.trials) + 1
    assert again.best_value == 0 and again.study.best_trial.user_attrs == {"by": "me"}


@pytest.mark.parametrize(
    ("assignments", "message"),
    [
        (["z=1"], "unknown parameter 'z'"),
        (["x=9"], "x cannot be 9. It takes a number from -5 to 5"),
        (["x=much"], "x cannot be 'much'"),
        (["x=true"], "x cannot be True"),
        (["n=2.5"], "in steps of 1"),
        (["kind=c"], "one of: a, b"),
        (["extra=0.5"], "extra depends on kind"),
        (["extra=0.5", "kind=a"], "extra cannot be 0.5 with that value of kind"),
        (["n=2", "kept=[3]"], "kept cannot be [3]"),
        (["x"], "NAME=VALUE"),
        (["x=1", "x=2"], "given twice"),
        (["x=1", "--search", "4"], "unknown search"),
    ],
)
def test_a_configuration_that_no_trial_could_have_is_refused(assignments, message):
    tune(mixed_loss, MIXED, trials=1, out="o")
    done = invoke("enqueue", "o", *assignments)
    assert done.exit_code == 2 and message in done.stderr
    assert not requests.request_files(Path("o"))


def test_a_damaged_request_is_dropped_with_a_warning(warned):
    tune(bowl, PLANE, trials=1, out="o")
    invoke("enqueue", "o", "x=1")
    [file] = requests.request_files(Path("o"))
    file.write_text(file.read_text()[:30])
    assert len(tune(bowl, PLANE, trials=1, out="o").trials) == 1
    assert "is damaged" in warned()


def test_one_or_all_of_several_searches_take_a_configuration():
    forecast(catchment(), leads=[1, 2], trials=2, out="o")
    name = next(n for n in hydrotune.load("o").best_params if n.endswith("lags"))
    assert "in each of 2 searches" in invoke("enqueue", "o", f"{name}=7").stdout
    assert invoke("enqueue", "o", f"{name}=8", "--search", 2).exit_code == 0
    trials = forecast(catchment(), leads=[1, 2], trials=2, out="o").trials.query("number > 1")
    assert trials[["lead", f"params_{name}"]].to_numpy().tolist() == [[1, 7], [2, 7], [2, 8]]


@pytest.mark.parametrize("method", ["ask", "tell", "add_trial", "optimize"])
def test_the_results_study_refuses_what_would_not_reach_the_search(method):
    with pytest.raises(hydrotune.InputError, match=f"study.{method} would not reach the search"):
        getattr(tune(bowl, PLANE, trials=1).study, method)(None)


@both_kinds
def test_what_optuna_enqueues_or_tells_through_the_journal_becomes_a_trial(space):
    tune(objective_for(space), space, trials=5, out="o")
    study = optuna_study()
    asked = study.ask()
    study.tell(asked, open_bowl(asked) - 1000)
    study.enqueue_trial({"x": 1.0, "y": 2.0})
    result = tune(objective_for(space), space, trials=12, out="o")
    assert (result.best_trial, result.best_params) == (5, asked.params)
    assert result.trials["host"][5] == "optuna" and result.trials["value"][6] == 16
    assert [trial.value for trial in optuna_study().trials] == list(result.trials["value"])
    expected = table("o")
    cut_journal("o", '"adopted"', extra_lines=9)
    tune(objective_for(space), space, trials=12, out="o")
    assert table("o") == expected


def test_what_optuna_adds_outside_the_space_is_refused_once(warned):
    tune(bowl, PLANE, trials=3, out="o")
    study = optuna_study()
    asked = study.ask()
    study.tell(asked, -asked.suggest_float("x", 0, 1))
    study.enqueue_trial({"x": 99})
    result = tune(bowl, PLANE, trials=5, out="o")
    assert "it has no value for y" in (said := warned()) and "x cannot be 99" in said
    assert len(result.trials) == 5 and result.best_value > 0
    assert TrialState.WAITING not in {trial.state for trial in optuna_study().trials}
    tune(bowl, PLANE, trials=6, out="o")
    assert not warned()


def test_a_score_that_optuna_tells_for_an_unfinished_trial_is_taken():
    tune(bowl, PLANE, trials=4, out="o")
    cut_journal("o", '"outcome"', extra_lines=1)
    study = optuna_study()
    study.tell(study.ask(), -7)  # this takes the first trial that waits
    result = tune(bowl, PLANE, trials=4, out="o")
    assert (result.best_trial, result.best_value, len(result.trials)) == (1, -7, 4)


def steer(study, trial):
    if trial.number == 3:
        study.enqueue_trial({"x": study.best_params["x"] / 2})
        study.set_user_attr("best at 3", study.best_value)
    if len(study.trials) >= 12:
        study.stop()


@both_kinds
def test_callbacks_see_each_trial_once_in_order_and_steer_alike_after_a_kill(space):
    seen = []

    def note(study, trial):
        assert trial == study.trials[-1] and trial.value == bowl(trial.params)
        seen.append(trial.number)

    keys = {"callbacks": [note, steer], "trials": 50, "parallelism": 4}
    result = tune(objective_for(space), space, out="calm", **keys)
    trials = result.trials
    assert seen == list(range(15)) == list(trials["number"])
    best_at_3 = trials.head(4).nsmallest(1, "value").iloc[0]
    assert trials["params_x"][7] == best_at_3["params_x"] / 2
    assert (
        result.study.user_attrs
        == optuna_study("calm").user_attrs
        == {"best at 3": best_at_3["value"]}
    )
    assert "a callback stopped it" in str(result.summary["searches"][0]["notes"])
    for number in (2, 3, 11, 14):
        shutil.copytree("calm", out := f"killed-{number}")
        cut_journal(out, f'"called_back":{number},')
        seen.clear()
        tune(objective_for(space), space, out=out, **keys)
        assert table(out) == table("calm") and seen == list(range(number + 1, 15))
    assert len(tune(objective_for(space), space, out="calm", trials=20, parallelism=4).trials) == 20


def test_optunas_own_callback_works_and_an_error_in_one_loses_nothing():
    enough = optuna.study.MaxTrialsCallback(6)
    assert len(tune(bowl, PLANE, callbacks=[enough], parallelism=1).trials) == 6
    with pytest.raises(ZeroDivisionError):
        tune(bowl, PLANE, out="o", callbacks=[lambda study, trial: 1 / (trial.number - 3)])
    assert len(hydrotune.load("o").trials) >= 4
    with pytest.raises(hydrotune.InputError, match="a callback's enqueue_trial: x cannot be 7"):
        tune(bowl, PLANE, out="o", callbacks=[lambda study, _: study.enqueue_trial({"x": 7})])
    with pytest.raises(hydrotune.InputError, match="list of functions"):
        tune(bowl, PLANE, callbacks=["stop"])


def test_a_callback_cannot_enqueue_beyond_the_budget():
    result = tune(
        bowl, PLANE, trials=10, callbacks=[lambda study, _: study.enqueue_trial({"x": 1})]
    )
    assert len(result.trials) == 10
    assert "have not been tried: 8" in str(result.summary["searches"][0])


def test_a_running_trial_is_shown_and_can_be_stopped_and_the_search_goes_on(monkeypatch):
    write_training(monkeypatch, trials=12, parallelism=2)
    disturb("hang-1-3")

    def act():
        [shown] = running()
        requests.enqueue(Path("o"), {"rate": 0.5, "kind": "A"})
        return shown, requests.stop_trial(Path("o"), 1)

    helper = Meanwhile(lambda: [(t.number, t.step) for t in running()] == [(1, 2)], act)
    result = run()
    helper.join()
    shown, answer = helper.answer
    stopped = result.study.trials[1]
    assert (shown.params, shown.value) == (stopped.params, stopped.intermediate_values[2])
    assert "Stopped trial 1" in answer and stopped.state == TrialState.PRUNED
    assert result.trials["error"][1] == "stopped by the user"
    assert result.study.trials[3].params == {"rate": 0.5, "kind": "a"}
    assert Path("o/trials/search-1/1/checkpoint-3").exists()
    assert "already ended" in invoke("stop", "o", "--trial", 1).stderr
    assert "does not exist" in invoke("stop", "o", "--trial", 99).stderr

    expected = table("o")
    cut_journal("o", '{"stop":true}')
    run()
    assert table("o") == expected


def test_a_stopped_search_returns_what_it_has_and_resumes_to_the_same_trials(monkeypatch):
    write_training(monkeypatch, report=True)
    disturb("hang-2-3")
    helper = Meanwhile(
        lambda: [(t.number, t.step) for t in running()] == [(2, 2)],
        lambda: requests.stop_searches(Path("o")),
    )
    began = time.monotonic()
    result = run()
    helper.join()
    assert helper.answer and time.monotonic() - began < 300  # the trial sleeps for 600 s
    assert len(result.trials) == 2 and Path("o/report.html").exists()
    assert "Stopped by the user after 2 of 4" in str(result.summary["searches"][0]["notes"])
    assert (status()["state"], status()["running"]) == ("stopped", [])
    assert "stopped_by_user" in Path("o/journal.log").read_text()
    assert "nothing to stop" in invoke("stop", "o").stdout
    run()
    assert table("o") == undisturbed()


def test_stopping_a_run_of_many_searches_leaves_those_that_have_not_begun(monkeypatch):
    def stop_soon(study, trial):
        requests._write_request(Path("o"), requests.Request("stop"), "stop.json")
        time.sleep(0.3)

    keys = {"leads": list(range(1, 16)), "trials": 3, "out": "o"}
    result = forecast(catchment(), callbacks=[stop_soon], **keys)
    assert 0 < len(result.trials) < 20 and status()["state"] == "stopped"
    assert not all(log.ids for log in Journal(Path("o")).studies().values())
    assert len(forecast(catchment(), **keys).trials) == 45


def test_watching_ends_with_the_search():
    tune(bowl, PLANE, trials=2, out="o")
    [line] = invoke("status", "o", "--watch", "--json").stdout.splitlines()
    assert json.loads(line)["state"] == "finished"
    assert "finished: 2 of 2" in invoke("status", "o", "--watch").stdout
