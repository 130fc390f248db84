"""Real Ray, started by the command itself."""

import json
from pathlib import Path

import pandas as pd
import pytest

from support import PLANE, hydrotune_command, mlflow_runs, script, write


@pytest.mark.system
def test_quickstart_from_nothing(monkeypatch, tmp_path):
    monkeypatch.delenv("MLFLOW_TRACKING_URI")
    done = hydrotune_command("run", "quickstart", "--trials", 6, "--out", "ray")
    assert done.returncode == 0, done.stderr
    for expected in ("persistence", "climatology", "linear", "sigma=", "hydrotune ui"):
        assert expected in done.stdout
    assert "spotpy" in done.stderr
    parents, children = mlflow_runs(f"sqlite:///{tmp_path}/mlflow.db", "quickstart")
    assert (len(parents), len(children)) == (1, 6)

    alone = ["--workers", 0, "--tracking-uri", "none", "--out", "alone"]
    assert hydrotune_command("run", "quickstart", "--trials", 6, *alone).returncode == 0
    for name in ("trials.csv", "predictions.csv"):
        assert Path("ray", name).read_text() == Path("alone", name).read_text()


@pytest.mark.system
def test_workers_have_one_blas_thread(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "4")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "4")
    write(
        "f.py",
        """
        import scipy.linalg, threadpoolctl
        def threads(params):
            return max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
        """,
    )
    write("e.yaml", json.dumps({"objective": "f.py:threads", "space": PLANE, "trials": 4}))
    assert hydrotune_command("run", "e.yaml", "--workers", 2, "--out", "o").returncode == 0
    assert set(pd.read_csv("o/trials.csv")["value"]) == {1}


ON_RAY = """
import hydrotune, os
def on_ray(out):
    options = {"space": {"x": 1}, "trials": 1, "report": False, "quiet": True, "out": out}
    print(hydrotune.run(lambda p: os.getpid(), **options).best_value != os.getpid())
"""


@pytest.mark.system
def test_a_local_run_needs_no_home_folder_or_short_tmpdir_and_says_nothing(monkeypatch, tmp_path):
    for name in ("home", "long" * 30):
        Path(name).mkdir()
    monkeypatch.delenv("RAY_AUTH_TOKEN", raising=False)
    monkeypatch.setenv("TMPDIR", str(tmp_path / ("long" * 30)))
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    write("main.py", ON_RAY + "on_ray('a'); os.environ['HOME'] = '/dev/null/home'; on_ray('b')")
    assert script("main.py") == ("True\nTrue", "")
    assert not list(Path("home").iterdir())


def test_a_ray_that_cannot_start_gets_one_message(monkeypatch):
    monkeypatch.setenv("RAY_TMPDIR", "/dev/null/ray")
    done = hydrotune_command("run", "reservoir", "--quiet")
    assert done.returncode == 2
    [line] = done.stderr.splitlines()
    assert "Ray could not start" in line and "--workers to 0" in line


@pytest.mark.parametrize(("name", "on_ray"), [("start_api_server", False), ("start_monitor", True)])
def test_a_renamed_part_of_ray_breaks_no_run_and_starts_no_api_server(name, on_ray):
    rename = f"""
import os
os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
from ray._private.node import Node
del Node.{name}
Node.renamed = lambda *_, **__: open("{name}", "w").close()
code = Node.start_head_processes.__code__
names = tuple("renamed" if name == "{name}" else name for name in code.co_names)
Node.start_head_processes.__code__ = code.replace(co_names=names)
"""
    printed, said = script(write("main.py", rename + ON_RAY + "on_ray('a')"))
    assert printed == str(on_ray)
    assert ("one at a time" in said) != on_ray
    assert not Path("start_api_server").exists()
