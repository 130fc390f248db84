import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from hydrotune.running.workers import Workers
from support import catchment, invoke, write

MINE = ["run", "quickstart", "--data", "mine.csv", "--target", "flow"]


@pytest.mark.parametrize(
    ("frame", "arguments", "message"),
    [
        (None, [], "mine.csv: No such file"),
        (catchment(), ["--target", "flwo"], "Did you mean 'flow'"),
        (catchment(40), [], "too short for this space"),
        (catchment().assign(flow=3.0), [], "'flow' is constant"),
        (catchment(), ["--set", "split.test=2050-01-01"], "test period is empty"),
        (catchment(), ["--set", "split.validation=0.8"], "train period is empty"),
        (catchment(), ["--set", "split.test=31/12/1960"], "not a date"),
        (catchment(), ["--set", "data.period=[2050,2060]"], "outside `data.period`"),
        (catchment(), ["--searcher", "tpee"], "Did you mean 'tpe'"),
        (catchment(), ["--searcher", "nowhere:Sampler"], "cannot be loaded"),
        (catchment(), ["--set", "searcher.n_startup=3"], "Did you mean 'n_startup_trials'"),
        (catchment(), ["--set", "trails=3"], "Did you mean 'trials'"),
        (catchment(), ["--set", "space=ssa-svm"], "Did you mean 'ssa-svr'"),
        (catchment(), ["--set", "space.sigmma=1"], "Did you mean 'sigma'"),
        (catchment(), ["--set", "space.model=svm"], "Did you mean 'svr'"),
        (catchment(), ["--set", "space.C=-1"], "greater than 0"),
        (catchment(), ["--set", "space.lags=3"], "under `variables:`"),
        (catchment(), ["--set", "metric=rsme"], "Did you mean 'rmse'"),
        (catchment(), ["--trials", "0"], "trials: it should be greater than 0"),
        (catchment(), ["--tracking-uri", "./mlruns"], "sqlite:///"),
    ],
)
def test_bad_input_gets_one_message_before_any_work(frame, arguments, message, monkeypatch):
    monkeypatch.setattr(Workers, "executor", lambda *_: pytest.fail("workers were started"))
    if frame is not None:
        frame.to_csv("mine.csv")
    result = invoke(*MINE, *arguments)
    assert result.exit_code == 2
    assert message in result.stderr
    assert len(result.stderr.splitlines()) == 1
    assert not Path("results").exists()


def test_a_mistake_in_a_file_gets_its_line():
    write("e.yaml", "space: ssa-svr\ndata:\n  file: example:fulda\n  targte: Q\n")
    assert "e.yaml, line 4: data: unknown key 'targte'" in invoke("run", "e.yaml").stderr


def test_quickstart_takes_a_users_file_and_finds_its_rain():
    catchment().to_csv("mine.csv")
    result = invoke(*MINE, "--workers", 0, "--trials", 2, "--out", "o")
    assert result.exit_code == 0
    assert "params_rain.lags" in pd.read_csv("o/trials.csv")
    summary = json.loads(Path("o/summary.json").read_text())
    assert summary["format_version"] == 1
    assert set(summary["searches"][0]["scores"]) == {
        "model",
        "persistence",
        "climatology",
        "linear",
    }


def test_no_successful_trial_is_exit_1():
    write("f.py", "def loss(params):\n    return params['z']")
    write("e.yaml", "objective: f.py:loss\nspace: {x: {low: 0, high: 1}}")
    result = invoke("run", "e.yaml", "--workers", 0)
    assert result.exit_code == 1
    assert "KeyError: 'z' (f.py, line 2)" in result.stderr


def test_init_writes_an_experiment_that_runs_and_overwrites_nothing():
    assert invoke("init").exit_code == 0
    assert invoke("run", "experiment.yaml", "--workers", 0, "--trials", 1).exit_code == 0
    write("experiment.yaml", "mine")
    assert invoke("init").exit_code == 2
    assert Path("experiment.yaml").read_text() == "mine"


def test_list_names_what_is_shipped():
    printed = invoke("list").stdout
    assert all(name in printed for name in ("quickstart", "ssa-ann", "cmaes", "example:fulda"))


def test_inspect_counts_what_is_missing_between_the_first_and_last_value():
    write("r.csv", "date,rain\n2001-01-01,\n2001-01-02,1.5\n2001-01-03,\n2001-01-05,2\n")
    described = json.loads(invoke("inspect", "r.csv", "--json").stdout)
    assert described["step"] == "day"
    expected = {"first": "2001-01-02", "last": "2001-01-05", "count": 2, "missing": 2, "sum": 3.5}
    assert described["columns"][0].items() >= expected.items()
    assert "rain" in invoke("inspect", "r.csv").stdout


def test_ui_says_when_there_is_no_store():
    assert "Run a search" in invoke("ui", "--tracking-uri", "sqlite:///absent.db").stderr


def test_help_imports_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "hydrotune", "run", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "sklearn", "mlflow", "ray", "optuna"}
