"""Stored scores are reused only while all that the trials read is as they read it."""

import importlib
import json
import os
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import hydrotune
from support import write

EXPERIMENT = "{objective: 'f.py:loss', trials: 2, space: {x: {low: 0, high: 1}}}"
STARTS = """
    import subprocess, sys
    def loss(params):
        return float(subprocess.check_output({command}))
"""
# For each case: its files, and the one in which the level 1 is then changed to 2.
CASES = {
    "a started script": (
        {"f.py": STARTS.format(command="[sys.executable, 'train.py']"), "train.py": "print(1)"},
        "train.py",
    ),
    "a module of a started script": (
        {
            "f.py": STARTS.format(command="[sys.executable, '-B', '-m', 'lab.train']"),
            "lab/train.py": "from lab.net import LEVEL; print(LEVEL)",
            "lab/net.py": "LEVEL = 1",
        },
        "lab/net.py",
    ),
    "a config beside a started script": (
        {
            "f.py": STARTS.format(command="[sys.executable, 'lab/train.py']"),
            "lab/train.py": """
                import pathlib
                for config in (pathlib.Path(__file__).parent / "conf").rglob("*.yaml"):
                    print(config.read_text().split()[-1])
            """,
            "lab/conf/model/small.yaml": "level: 1",
        },
        "lab/conf/model/small.yaml",
    ),
    "a shell script": (
        {"f.py": STARTS.format(command="'sh ' + 'run' + '.sh', shell=True"), "run.sh": "echo 1"},
        "run.sh",
    ),
    "a config at a computed path": (
        {
            "f.py": """
                import pathlib
                ROOT = pathlib.Path(__file__).parent
                def loss(params, name="small"):
                    return float((ROOT / "configs" / f"{name}.yaml").read_text().split()[-1])
            """,
            "configs/small.yaml": "level: 1",
        },
        "configs/small.yaml",
    ),
    "a table that is read on import": (
        {
            "f.py": """
                import pandas as pd
                TABLE = pd.read_csv("data/%s.csv" % "level")
                def loss(params):
                    return float(TABLE["level"][0])
            """,
            "data/level.csv": "level\n1\n",
        },
        "data/level.csv",
    ),
    "a file that is read from a thread": (
        {
            "f.py": """
                from concurrent.futures import ThreadPoolExecutor
                def loss(params):
                    with ThreadPoolExecutor() as pool:
                        return float(pool.submit(lambda: open("level").read()).result())
            """,
            "level": "1",
        },
        "level",
    ),
}
READS_LEVEL = """
    def loss(params, name="level"):
        return float(open(f"{name}.txt").read()) + params["x"] / 10
"""


def set_up(files, experiment=EXPERIMENT):
    for name, text in {"e.yaml": experiment, **files}.items():
        write(name, text)


def search(**options):
    return hydrotune.run("e.yaml", **{"workers": 0, "report": False, "quiet": True} | options)


def raise_level(file):
    Path(file).write_text(Path(file).read_text().replace("1", "2"))


@pytest.mark.parametrize("case", CASES)
def test_an_edit_of_what_trials_read_begins_a_new_search(case, warned):
    files, edited = CASES[case]
    set_up(files)
    first = search()
    assert (first.best_value, search().out) == (1, first.out)
    assert "changed" not in warned()
    raise_level(edited)
    second = search()
    assert second.best_value == 2
    assert f"({edited}), so a new search begins in {second.out}" in warned()


@pytest.mark.system
def test_what_trials_read_on_ray_workers_counts_too():
    files, edited = CASES["a config beside a started script"]
    set_up(files)
    first = search(workers=2)
    assert search(trials=3).out == first.out
    raise_level(edited)
    assert search().best_value == 2


def test_a_data_file_that_was_touched_during_the_search_is_still_compared():
    source = """
        import os
        def loss(params):
            os.utime("level.txt")
            return float(open("level.txt").read())
    """
    set_up({"f.py": source, "level.txt": "1"})
    first = search()
    assert search().out == first.out
    raise_level("level.txt")
    assert search().best_value == 2


def test_a_new_file_in_a_listed_folder_is_a_change():
    source = """
        import pathlib
        def loss(params):
            return len(list(pathlib.Path("images").glob("*.png")))
    """
    set_up({"f.py": source, "images/a.png": ""})
    time.sleep(0.02)  # a folder that changes within a tick of the trial's start may be its output
    assert search().best_value == 1
    write("images/b.png", "")
    assert search().best_value == 2


def test_an_image_that_moves_to_another_class_is_a_change():
    source = """
        import glob
        loss = lambda params: sum("dogs" in path for path in glob.glob("images/*/*.png"))
    """
    set_up({"f.py": source, "images/cats/a.png": "", "images/dogs/b.png": ""})
    assert search().best_value == 1
    Path("images/cats/a.png").rename("images/dogs/a.png")
    assert search().best_value == 2


def test_a_resumed_search_names_what_it_cannot_compare(warned):
    source = """
        import os
        FORCING = "forcing.nc"
        def loss(params):
            return os.system("cd model && echo edited >> ../forcing.nc")
    """
    set_up({"f.py": source, "forcing.nc": "1", "model/run": ""})
    search()
    assert not warned()
    search()
    said = warned()
    assert "opens cannot be seen" in said and "forcing.nc changed during the search" in said


def test_what_trials_write_and_read_back_is_no_input(warned):
    source = """
        import os, pathlib, subprocess, sys, tempfile
        def loss(params):
            pathlib.Path("params.txt").write_text(str(params["x"]))
            subprocess.run([sys.executable, "model.py", "params.txt", "flow.txt"], check=True)
            with open("log.txt", "a") as log, tempfile.TemporaryDirectory() as scratch:
                print(params, os.listdir(scratch), file=log)
            return float(open("flow.txt").read())
    """
    model = "import shutil, sys; shutil.copy(*sys.argv[1:])"
    set_up({"f.py": source, "model.py": model})
    first = search()
    assert search(trials=3).out == search(trials=4).out == first.out
    assert not warned()


def test_an_upgraded_library_is_a_change(monkeypatch, warned):
    def install(version):
        for old in Path("site-packages").glob("*.dist-info"):
            old.rename(f"site-packages/routing-{version}.dist-info")
        write(f"site-packages/routing-{version}.dist-info/RECORD", "routing/__init__.py,,")
        write("site-packages/routing/__init__.py", f"LEVEL = {version[0]}")
        sys.modules.pop("routing", None)
        importlib.invalidate_caches()

    set_up({"f.py": "import routing\nloss = lambda params: routing.LEVEL"})
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    install("1.0")
    monkeypatch.syspath_prepend(Path("site-packages").absolute())
    assert search().out == search().out
    install("2.0")
    assert search().best_value == 2
    assert "the library routing, from 1.0 to 2.0" in warned()
    del sys.modules["routing"]


def test_files_that_cannot_be_observed_are_warned_of_and_can_be_listed(warned):
    files = {"f.py": STARTS.format(command="['sh', 'run.sh']"), "run.sh": "cat model/*"}
    set_up(files | {"model/level": "1"})
    search()
    search()
    assert "the files that run.sh opens cannot be seen" in warned()
    search(files="model")
    assert not warned()
    raise_level("model/level")
    assert search(files="model").best_value == 2
    with pytest.raises(hydrotune.InputError, match=r"files: .*nowhere: there is no such file"):
        search(files="nowhere")


def test_mixed_scores_are_marked_in_the_results_for_good(warned):
    set_up({"f.py": READS_LEVEL, "level.txt": "1"})
    search(out="o")
    raise_level("level.txt")
    for trials in (3, 4):
        search(out="o", trials=trials, report=trials == 4)
        assert "(level.txt), and o keeps the scores of 2 trials" in warned()
    assert list(pd.read_csv("o/trials.csv")["outdated"]) == [True, True, False, False]
    [stored] = json.loads(Path("o/summary.json").read_text())["warnings"]
    assert "keeps the scores of 2 trials" in stored
    assert "keeps the scores of 2 trials" in Path("o/report.html").read_text()


def test_a_change_that_is_undone_before_any_new_trial_leaves_no_mark(warned):
    set_up({"f.py": READS_LEVEL, "level.txt": "1"})
    search(out="o")
    raise_level("level.txt")
    search(out="o")
    assert "level.txt" in warned()
    write("level.txt", "1")
    assert "outdated" not in search(out="o", trials=3).trials
    assert not warned()


def test_a_file_that_is_edited_during_a_search_marks_the_earlier_trials(warned):
    source = """
        import os
        def loss(params, trial, name="level"):
            level = float(open(f"{name}.txt").read())
            if trial.number == 1:
                os.system("sleep 0.02; echo 2 | tee l*l.txt; sleep 0.02")  # as an editor would
            return level
    """
    set_up({"f.py": source, "level.txt": "1"})
    assert list(search(trials=4).trials["outdated"]) == [True, True, False, False]
    assert "level.txt" in warned()


def test_a_given_folder_refuses_an_edited_script():
    files, edited = CASES["a started script"]
    set_up(files)
    search(out="o")
    raise_level(edited)
    with pytest.raises(hydrotune.InputError, match=r"code changed \(train.py\)"):
        search(out="o")


def test_a_moved_project_resumes(tmp_path, warned):
    Path("first").mkdir()
    os.chdir("first")
    set_up({"f.py": READS_LEVEL, "level.txt": "1"})
    first = search()
    (tmp_path / "first").rename(tmp_path / "second")
    assert search(trials=3).out == first.out
    assert not warned()
    raise_level("level.txt")
    assert search().best_value >= 2
