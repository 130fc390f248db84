"""The commands on Windows' own Python, under Wine. install_wine_python.sh sets that up."""

import contextlib
import json
import shutil
from io import StringIO
from pathlib import Path

import pandas as pd
import psutil
import pytest
from cluster import ended, same_as_local

from processes import finished, write_experiment
from support import ROOT, catchment, invoke, mlflow_runs, wait_for, write

pytestmark = pytest.mark.system
WINE = ROOT / ".venv-wine"
FUNCTION = """
import time
from pathlib import Path

def loss(params, trial):
    print("flow in m³/s, σ")
    shift = float(Path("data/shift.txt").read_text())
    (trial.folder / "weights").write_text("1")
    trial.checkpoint()
    while trial.number >= 6 and Path("hold").exists():
        time.sleep(0.1)
    return (params["x"] - shift) ** 2
"""  # noqa: RUF001
PROGRAM = """
import subprocess, sys

x = float(open("model/x.txt").read())
if x == 0:
    child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
    print("started a child in m³")
    child.wait()
print(f"loss={x * x}")
"""


class Windows:
    """Starts Windows' Python in the network namespace of a `Cluster`."""

    def __init__(self, hosts):
        self._hosts = hosts
        self._count = 0
        Path("temp").mkdir()
        self._environment = {
            "WINEPREFIX": str(WINE / "prefix"),
            "WINEDEBUG": "-all",
            "WINEDLLOVERRIDES": "mscoree,mshtml=;ucrtbase=n",
            "PYTHONPATH": windows_path(ROOT / "platform"),
            "TMPDIR": str(Path("temp").absolute()),
            "MLFLOW_HTTP_TCP_KEEPALIVE": "false",  # Wine 8 lacks the options that this sets
        }
        # Wine's own services would otherwise belong to the first command, and hold its output open.
        boot = ["sh", "-c", "wineserver --persistent && wineboot"]
        ended(hosts.spawn("wine", boot, **self._environment))

    def start(self, *arguments):
        self._count += 1
        # Python under Wine needs pipes, not files, as its standard streams.
        piped = ["bash", "-o", "pipefail", "-c", 'true | wine "$@" 2>&1 | cat', "wine"]
        command = [*piped, WINE / "venv/Scripts/python.exe", *arguments]
        return self._hosts.spawn(f"windows{self._count}", command, **self._environment)

    def hydrotune(self, *arguments, code=0):
        """Run a command to its end, and return what it printed."""
        printed = ended(self.start("-m", "hydrotune", *arguments), code)
        assert "Traceback" not in printed, printed
        return printed


@pytest.fixture
def windows(hosts):
    if not (shutil.which("wine") and (WINE / "installed").exists()):
        pytest.skip("needs Wine and Windows' Python: run tests/system/install_wine_python.sh")
    return Windows(hosts)


def windows_path(path):
    return "Z:" + str(Path(path).absolute()).replace("/", "\\")


def kill_driver(family):
    """Kill the command's own process alone, and wait until all that it started have ended."""
    commands = [each for each in family.members() if each.cmdline()[1:3] == ["-m", "hydrotune"]]
    for process in commands:  # the environment's python.exe, and the real one
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
    wait_for(lambda: not family.members(), 60)


def table(printed):
    """The CSV that `predict` has printed, without its notes."""
    lines = printed.splitlines()
    header = next(number for number, line in enumerate(lines) if "predicted" in line)
    return pd.read_csv(StringIO("\n".join(lines[header : header + 2])))


def test_a_forecast_is_searched_reported_used_and_shown(windows, hosts):
    catchment().rename(columns={"flow": "průtok"}).to_csv("řeka.csv")
    run = ["run", "quickstart", "--data", "řeka.csv", "--target", "průtok", "--trials", 3]
    run += ["--workers", 0]
    store = ["--tracking-uri", f"sqlite:///{windows_path('mlflow.db')}"]
    assert "průtok, lead 1" in windows.hydrotune(*run, *store, "--out", "my river")
    ui = windows.start("-m", "hydrotune", "ui", *store)
    [parent], children = mlflow_runs("sqlite:///mlflow.db", "quickstart")
    assert parent.info.status == "FINISHED" and len(children) == 3
    assert list(Path("mlruns").rglob("MLmodel"))

    Path("my river/report.html").unlink()
    windows.hydrotune("report", "my river")
    assert "průtok" in Path("my river/report.html").read_text()
    assert b"\r" not in Path("my river/trials.csv").read_bytes()

    invoke(*run, "--out", "linux")
    trials = [pd.read_csv(f"{out}/trials.csv") for out in ("my river", "linux")]
    pd.testing.assert_frame_equal(*trials, rtol=1e-4)
    predict = ["predict", "my river", "--data", "řeka.csv"]
    pd.testing.assert_frame_equal(
        table(windows.hydrotune(*predict)), table(invoke(*predict).stdout)
    )

    wait_for(lambda: "MLflow is at" in ui.log.read_text() or ui.process.poll() is not None)
    assert "http://127.0.0.1:5000/#/experiments/1" in ui.log.read_text()  # the server told it that
    kill_driver(ui)


def test_a_function_on_two_workers_resumes_after_a_kill(windows):
    write("data/shift.txt", "1.5")
    write_experiment(FUNCTION, trials=10, objective=windows_path("f.py") + ":loss", report=False)
    Path("hold").touch()
    run = windows.start("-m", "hydrotune", "run", "e.yaml", "--workers", 2, "--out", "o")
    wait_for(lambda: finished("o") >= 6 or run.process.poll() is not None, 240)
    assert "on 2 workers" in run.log.read_text()
    status = json.loads(windows.hydrotune("status", "o", "--json"))
    assert (status["state"], status["finished"]) == ("running", 6)
    kill_driver(run)
    assert not list(Path("temp").glob("h*"))  # neither Ray's folder nor the trials'

    Path("hold").unlink()
    assert "6 trials are finished" in windows.hydrotune(
        "run", "e.yaml", "--workers", 0, "--out", "o"
    )
    assert "data/shift.txt" in Path("o/objective.json").read_text()
    write_experiment(FUNCTION, trials=10, report=False)
    assert same_as_local("e.yaml", "o")


def write_program(**keys):
    write("model/run.py", PROGRAM)
    write("model/x.txt", "{x}")
    shutil.copy(WINE / "venv/Scripts/python.exe", "model/unused.exe")
    experiment = {
        "command": r"{python} model\run.py",
        "files": [windows_path("model")],
        "templates": [r"model\x.txt"],
        "space": {"x": {"choices": [1, 2, 3]}},
        "metric": "loss",
        "searcher": "grid",
        "report": False,
    }
    write("program.yaml", json.dumps(experiment | keys))


def test_a_program_that_times_out_ends_with_its_child(windows):
    write_program(trial_timeout=3, space={"x": {"choices": [0, 1, 2]}})
    run = windows.start("-m", "hydrotune", "run", "program.yaml", "--workers", 0, "--out", "o")
    ended(run)
    wait_for(lambda: not run.members(), 30)
    trials = pd.read_csv("o/trials.csv", index_col="params_x").sort_index()
    assert "timed out" in trials["error"][0] and list(trials["value"][1:]) == [1, 4]
    printed = "".join(file.read_text() for file in Path("o").rglob("output.txt"))
    assert "started a child in m³" in printed
    assert {file.name for file in Path("o").rglob("files/model/*")} == {"x.txt"}


def test_a_job_goes_to_a_linux_cluster_and_comes_back(windows, hosts):
    hosts.start_ray("--num-cpus=1")
    write_program()
    submit = ["submit", "program.yaml", "--address", "http://127.0.0.1:8265", "--out", r"wye\first"]
    printed = windows.hydrotune(*submit, "--wait")
    assert "hydrotune-jobs/wye/first" in printed and "3/3 trials" in printed
    [job] = Path(".hydrotune/jobs").iterdir()
    windows.hydrotune("fetch", job.name, "--out", "o")
    assert sorted(pd.read_csv("o/trials.csv")["value"]) == [1, 4, 9]
