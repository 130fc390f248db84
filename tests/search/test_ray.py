"""Real Ray, started by the command itself."""

import json
from pathlib import Path

import pandas as pd

from support import PLANE, hydrotune_command, mlflow_runs, write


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
