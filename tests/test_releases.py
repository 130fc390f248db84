"""Programs written against a release keep working, and what it stored still opens."""

import json
import shutil
import sys
from pathlib import Path

import mlflow
import numpy as np
import optuna
import pandas as pd
import pytest

import hydrotune
from stored_files import assert_includes, fill_store
from support import ROOT, assert_reproduces, invoke, mlflow_runs, script

FLOW, FUNCTION, SCRIPT = (
    Path("results", name) for name in ("flow-050a4387", "function-427fee67", "loss-a2c0b835")
)


@pytest.fixture(autouse=True)
def _stored(tmp_path):
    shutil.copytree(ROOT / "tests/stored/format-1", tmp_path, dirs_exist_ok=True)


@pytest.fixture
def used_store(store, tmp_path, monkeypatch):
    """The release's runs and registered model, in this version's tables."""
    rows = Path("mlflow-rows.jsonl").read_text().replace("/tmp/format-1", str(tmp_path))
    fill_store("store.db", rows)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", store)
    return store


def test_a_program_gets_what_it_got():
    now = json.loads(script("program.py")[0])
    then = json.loads(Path("program.json").read_text())
    for table, names in then.pop("columns").items():
        assert [name for name in now["columns"][table] if name in names] == names
    for bound in ("lower", "upper"):  # a new search has today's intervals
        assert len(now["predict"][bound]) == len(then["predict"].pop(bound))
    # The objective adds noise from 0 to 1, seeded by its parameters, which new searches round.
    calls, best, value, states = now["run"]
    calls_then, best_then, _, states_then = then.pop("run")
    assert (calls, list(best), len(states)) == (calls_then, list(best_then), len(states_then))
    assert 0 <= value - (best["x"] - 1) ** 2 - best["n"] < 1
    assert set(states) <= set(states_then)
    assert set(now["compare"]) == set(then.pop("compare"))
    assert all(1 <= median < 10 for median in now["compare"].values())
    assert_includes(now, then)


def test_every_kind_of_model_predicts_and_the_folder_resumes_and_syncs(store):
    stored = pd.read_csv("out/predictions.csv", parse_dates=["time"])
    for variant, rows in stored.groupby("variant"):
        again = hydrotune.predict("out", "record.csv", every_origin=True, variant=variant)
        assert_reproduces(rows, again)
    assert invoke("sync", "out", "--tracking-uri", store).exit_code == 0
    before = pd.read_csv("out/trials.csv")
    assert len(mlflow_runs(store, "stored")[1]) == len(before)
    after = hydrotune.run("stored.yaml", out="out", trials=3, workers=0).trials
    assert np.allclose(after.query("number < 2")["value"], before["value"])
    assert len(after) > len(before)


def optunas_proposals(scores, in_flight=8):
    """What TPE proposes for function.yaml, when its trials get these scores in turn."""
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0))
    for number in range(len(scores)):
        if (oldest := number - in_flight) >= 0:
            if np.isnan(scores[oldest]):
                study.tell(oldest, state=optuna.trial.TrialState.FAIL)
            else:
                study.tell(oldest, scores[oldest])
        trial = study.ask()
        trial.suggest_float("x", -5, 5)
        trial.suggest_float("rate", 0, 1, step=0.1)
        trial.suggest_categorical("kind", ["a", "bb"])
    return pd.DataFrame(trial.params for trial in study.trials).add_prefix("params_")


@pytest.mark.parametrize("share", [1, 0.6], ids=["finished", "killed"])
def test_a_function_goes_on_to_the_trials_that_the_release_would_have_made(share):
    journal = (FUNCTION / "journal.log").read_bytes()
    (FUNCTION / "journal.log").write_bytes(journal[: int(share * len(journal))])
    assert hydrotune.run("function.yaml", trials=40, workers=0).out == FUNCTION
    now, then = pd.read_csv(FUNCTION / "trials.csv"), pd.read_csv("function-40.csv")
    # The first trials are random. After them the release's TPE depends on the processor, so the
    # reference is Optuna's own TPE, run here as the release ran it.
    pd.testing.assert_frame_equal(now[then.columns].head(18), then.head(18))
    expected = optunas_proposals(list(now["value"]))
    pd.testing.assert_frame_equal(now[expected.columns], expected)


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="its digest is of Python 3.11's code")
def test_a_function_from_python_resumes_with_a_warning_and_is_watched_from_then_on():
    before = pd.read_csv(SCRIPT / "trials.csv")
    printed, said = script("script.py", 9)
    assert printed == f"{SCRIPT} 9"
    assert said.count("Warning") == 1 and "earlier release" in said
    pd.testing.assert_frame_equal(pd.read_csv(SCRIPT / "trials.csv").head(6), before)
    Path("script.py").write_text(Path("script.py").read_text().replace("2.0", "3.0"))
    assert script("script.py", 9)[0] == f"{SCRIPT}-2 9"


def test_stations_and_comparisons_resume_and_predict():
    before = pd.read_csv("network/predictions.csv")
    options = {"data": "gauges/*.csv", "seeds": 1, "workers": 0, "out": "network"}
    assert len(hydrotune.predict("network", "record.csv", station="upper")) == 1
    hydrotune.compare("flow.yaml", ["ga"], **options)
    pd.testing.assert_frame_equal(pd.read_csv("network/predictions.csv")[before.columns], before)


def test_runs_in_mlflow_are_continued_and_not_doubled(used_store):
    assert invoke("sync", FUNCTION).exit_code == 0
    hydrotune.run("function.yaml", trials=16, workers=0)
    [parent], children = mlflow_runs(used_store, "function")
    assert (parent.info.status, len(children)) == ("FINISHED", 16)
    assert all("val_loss" in run.data.metrics for run in children if run.info.status == "FINISHED")


def test_a_registered_model_answers_as_it_did_after_a_new_winner(used_store):
    def answers(uri):
        record = pd.read_csv("record.csv").rename(columns={"date": "time"})
        answer = mlflow.pyfunc.load_model(uri).predict(record, {"every_origin": True})
        return answer.astype({"time": "datetime64[s]"})

    def files():
        return {p: p.read_bytes() for p in Path("mlruns").glob("*/*/artifacts/model/**/*.*")}

    stored, before = pd.read_csv(FLOW / "predictions.csv", parse_dates=["time"]), files()
    result = hydrotune.run("flow.yaml", trials=25, workers=0)
    [search] = result.summary["searches"]
    assert result.out == FLOW and search["best_trial"] > 1
    assert files() == before != {}
    assert_reproduces(stored, answers("models:/river/1"))
    assert_reproduces(result.predictions, answers(f"runs:/{search['mlflow_run_id']}/model"))
    assert_reproduces(result.predictions, answers(search["model_uri"]))
