"""Programs written against release 0.2.0 keep working, and what it stored still opens."""

import json
import os
import shutil
import sys
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pytest

import hydrotune
from stored_files import assert_includes, fill_store
from support import ROOT, assert_reproduces, invoke, mlflow_runs, script, write

WEATHER = Path("results/weather-f1730b2e")
FUNCTION = Path("results/function-bf6e56a4")
PRUNED = Path("results/pruned-e68365c0")
SCRIPT = Path("results/loss-cd4db764")
SLURM_JOB, RAY_JOB = "function-fb2a8ebae7", "pruned-794b8e15ab"
MADE_IN = "/tmp/format-2"


@pytest.fixture(autouse=True)
def _stored(tmp_path):
    shutil.copytree(ROOT / "tests/stored/format-2", tmp_path, dirs_exist_ok=True)
    for record in Path(".hydrotune/jobs").glob("*/job.json"):
        record.write_text(record.read_text().replace(MADE_IN, str(tmp_path)))


@pytest.fixture
def used_store(store, tmp_path, monkeypatch):
    fill_store("store.db", Path("mlflow-rows.jsonl").read_text().replace(MADE_IN, str(tmp_path)))
    monkeypatch.setenv("MLFLOW_TRACKING_URI", store)
    return store


def test_a_program_gets_what_it_got():
    now = json.loads(script("program.py")[0])
    then = json.loads(Path("program.json").read_text())
    for table, names in then.pop("columns").items():
        assert [name for name in now["columns"][table] if name in names] == names
    assert_includes(now, then)


@pytest.mark.parametrize("folder", [WEATHER, Path("refitted")], ids=str)
def test_a_model_with_weather_predicts_what_it_stored(folder):
    stored = pd.read_csv(WEATHER / "predictions.csv", parse_dates=["time"])
    again = hydrotune.predict(folder, "record.csv", weather="weather.csv", every_origin=True)
    if folder == WEATHER:
        assert_reproduces(stored, again)
    assert {"q0.25", "p_above_8"} < set(again) and set(again["lead"]) == {1, 2}
    assert invoke("report", folder).exit_code == 0


def test_a_forecast_with_weather_resumes():
    before = pd.read_csv(WEATHER / "trials.csv")
    result = hydrotune.run("weather.yaml", trials=5, workers=0)
    assert result.out == WEATHER and len(result.trials) == 10
    assert np.allclose(result.trials.query("number < 4")["value"], before["value"])


def test_a_network_predicts_and_resumes():
    stored = pd.read_csv("network/predictions.csv", parse_dates=["time"])
    again = hydrotune.predict("network", "gauges/*.csv", every_origin=True)
    for station, rows in stored.groupby("station"):
        assert_reproduces(rows, again[again["station"] == station])
    result = hydrotune.run("flow.yaml", data="gauges/*.csv", out="network", trials=3, workers=0)
    assert len(result.trials) == 6


@pytest.mark.parametrize("killed", [False, True], ids=["finished", "killed"])
@pytest.mark.parametrize(
    ("experiment", "folder", "more_trials"), [("function", FUNCTION, 40), ("pruned", PRUNED, 30)]
)
def test_a_search_goes_on_to_the_trials_that_the_release_would_have_made(
    experiment, folder, more_trials, killed
):
    if killed:
        journal = (folder / "journal.log").read_bytes()
        (folder / "journal.log").write_bytes(journal[: len(journal) // 2])
    then = pd.read_csv(folder / "trials.csv" if killed else f"{experiment}-{more_trials}.csv")
    shutil.rmtree(Path("results", SLURM_JOB))  # the same search, as a job
    assert hydrotune.run(f"{experiment}.yaml", trials=len(then), workers=0).out == folder
    pd.testing.assert_frame_equal(pd.read_csv(folder / "trials.csv")[then.columns], then)


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="its digest is of Python 3.11's code")
@pytest.mark.parametrize(
    ("file", "old", "new"), [("script.py", "2.0", "3.0"), ("offset.txt", "5", "7")]
)
def test_a_function_from_python_resumes_unless_it_was_edited(file, old, new):
    before = pd.read_csv(SCRIPT / "trials.csv")
    original = Path(file).read_text()
    Path(file).write_text(original.replace(old, new))
    assert script("script.py", 9)[0] == f"{SCRIPT}-2 9"
    Path(file).write_text(original)
    printed, said = script("script.py", 9)
    assert printed == f"{SCRIPT} 9" and "no full record of what its trials read" in said
    assert "Warning" not in script("script.py", 9)[1]
    pd.testing.assert_frame_equal(pd.read_csv(SCRIPT / "trials.csv").head(6), before)


def test_runs_in_mlflow_are_continued_and_not_doubled(used_store):
    assert invoke("sync", WEATHER).exit_code == 0
    assert [len(runs) for runs in mlflow_runs(used_store, "weather")] == [2, 8]
    hydrotune.run("pruned.yaml", trials=16, workers=0)
    [parent], children = mlflow_runs(used_store, "pruned")
    assert (parent.info.status, len(children)) == ("FINISHED", 16)


def test_a_registered_model_answers_as_it_did(used_store):
    model = mlflow.pyfunc.load_model("models:/river/1")
    answer = model.predict(model.input_example)
    stored = hydrotune.predict(WEATHER, "record.csv", weather="weather.csv", every_origin=True)
    both = answer.astype({"time": "datetime64[s]"}).merge(stored, on=["time", "lead"])
    assert len(both) == 1 and np.allclose(both["predicted_x"], both["predicted_y"])


def test_a_slurm_job_is_found_fetched_and_submitted_again_under_its_id(monkeypatch):
    write("bin/squeue", "#!/bin/sh\n").chmod(0o755)  # Slurm has long forgotten the job
    monkeypatch.setenv("PATH", f"{Path('bin').absolute()}{os.pathsep}{os.environ['PATH']}")
    job = hydrotune.Job(SLURM_JOB)
    assert (job.status().state, job.status().finished) == ("finished", 14)
    assert "14/14 trials" in job.logs()
    assert len(pd.read_csv(job.fetch("fetched") / "trials.csv")) == 14
    assert hydrotune.submit("function.yaml", slurm=True, print_script=True).id == SLURM_JOB


def test_a_ray_job_keeps_its_record_its_id_and_its_folder():
    assert hydrotune.Job(RAY_JOB).id == RAY_JOB
    assert hydrotune.submit("pruned.yaml", slurm=True, print_script=True).id == RAY_JOB
    result = hydrotune.run("pruned.yaml", out=f"head/{RAY_JOB}", trials=30, workers=0)
    assert list(result.trials["state"]) == list(pd.read_csv("pruned-30.csv")["state"])
