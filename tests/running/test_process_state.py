"""A search and its objective leave the user's process, and each other, as they found them."""

import errno
import json
import os
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import hydrotune
from hydrotune.executors.module_sources import ModuleSources
from hydrotune.results.files import disk_errors
from support import PLANE, bowl, invoke, mlflow_runs, tune, write

EXPERIMENT = "{objective: 'f.py:loss', trials: 3, space: {x: {low: 0, high: 1}}}"


def test_an_objective_that_changes_folder_leaves_one_output_folder(tmp_path):
    def loss(params):
        os.chdir("model")
        return bowl(params)

    Path("model").mkdir()
    result = tune(loss, PLANE, trials=3)
    assert set(result.trials["state"]) == {"COMPLETE"}
    assert Path.cwd() == tmp_path and not list(Path("model").iterdir())
    assert (result.out / "summary.json").exists()


def test_a_file_that_changes_folder_on_import_runs_its_trials_there(tmp_path):
    write("model/level", "7")
    write("f.py", "import os\nos.chdir('model')\nloss = lambda params: int(open('level').read())")
    write("e.yaml", EXPERIMENT)
    result = hydrotune.run("e.yaml", workers=0, report=False)
    assert (result.best_value, Path.cwd()) == (7, tmp_path)
    assert (result.out / "summary.json").exists()


def test_imports_are_as_they_were_after_a_search():
    write("f.py", "from shift import SHIFT\nloss = lambda params: SHIFT")
    write("shift.py", "SHIFT = 1")
    write("e.yaml", EXPERIMENT)
    path_before = list(sys.path)
    assert hydrotune.run("e.yaml", workers=0, report=False).best_value == 1
    assert sys.path == path_before
    assert not [finder for finder in sys.meta_path if isinstance(finder, ModuleSources)]
    with pytest.raises(ModuleNotFoundError):
        __import__("shift")


@pytest.mark.system
def test_searches_in_threads_keep_their_output_and_their_mlflow_runs_apart(store):
    both_ready = threading.Barrier(2)

    def search(name):
        def loss(params):
            print(name)
            time.sleep(0.02)
            return bowl(params)

        both_ready.wait()
        return tune(loss, PLANE, trials=4, name=name, tracking_uri=store)

    stdout = sys.stdout
    with ThreadPoolExecutor(2) as pool:
        results = dict(zip("ab", pool.map(search, "ab"), strict=True))
    assert sys.stdout is stdout
    for name, result in results.items():
        printed = [path.read_text() for path in result.out.rglob("output.txt")]
        assert printed == [f"{name}\n"] * 4
        assert [len(runs) for runs in mlflow_runs(store, name)] == [1, 4]


def test_a_file_name_that_is_not_utf_8_is_kept_in_the_table_and_the_report():
    def loss(params, trial):
        trial.set_user_attr("file", os.fsdecode(b"d\xe9bit.csv"))
        return bowl(params)

    out = tune(loss, PLANE, trials=2, report=True).out
    assert "bit.csv" in (out / "trials.csv").read_text()
    assert json.loads((out / "summary.json").read_text())["searches"][0]["best_trial"] is not None


@pytest.mark.parametrize(
    ("number", "remedy"),
    [
        (errno.ENOSPC, "free some space"),
        (errno.EACCES, "permissions"),
        (errno.EMFILE, "ulimit"),
        (errno.ECONNRESET, "ConnectionResetError"),
    ],
)
def test_only_a_full_disk_is_reported_as_one(number, remedy):
    with pytest.raises(hydrotune.InputError, match=remedy) as refusal, disk_errors(Path("o")):
        raise OSError(number, os.strerror(number), "o/trials.csv")
    assert ("free some space" in str(refusal.value)) == (number == errno.ENOSPC)


def test_a_warning_is_typed_in_python_printed_by_the_command_and_stored_by_both():
    write("f.py", "loss = lambda params: {'auc': params['x']}")
    write("e.yaml", EXPERIMENT)
    with pytest.warns(hydrotune.HydrotuneWarning, match="'auc' is minimised") as caught:
        result = hydrotune.run("e.yaml", metric="auc", workers=0, report=False)
    assert caught[0].filename == __file__
    assert result.summary["warnings"] == [str(caught[0].message)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        command = invoke("run", "e.yaml", "--set", "metric=auc", "--workers", 0, "--out", "o")
    assert f"Warning: {caught[0].message}" in command.stderr
    assert json.loads(Path("o/summary.json").read_text())["warnings"] == result.summary["warnings"]
    assert invoke("report", "o", result.out, "--out", "both.html").exit_code == 0
    for page in ("o/report.html", "both.html"):
        assert "is minimised" in Path(page).read_text()


@pytest.mark.parametrize("keys", [{"trial_timeout": None}, {"set": ["trial_timeout=none"]}])
def test_the_time_limit_can_be_lifted(keys):
    def loss(params):
        time.sleep(0.3)
        return 0

    experiment = {"objective": loss, "space": PLANE, "trial_timeout": 0.05, "pruner": "none"}
    assert hydrotune.run(experiment, trials=1, workers=0, report=False, **keys).best_value == 0
