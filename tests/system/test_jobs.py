"""The whole life of a job, on a real Ray head and on real Slurm."""

import json
import os
import shutil
import zipfile
from pathlib import Path

import pandas as pd
import psutil
import pytest
from cluster import same_as_local

from processes import finished, write_experiment
from support import COMMAND, PLANE, catchment, invoke, mlflow_runs, wait_for, write

pytestmark = pytest.mark.system
RAY = ["--address", "http://127.0.0.1:8265"]
GATED = """
import os, time
from pathlib import Path
import helper
def loss(params):
    time.sleep(0 if os.path.exists({gate!r}) else 1)
    shift = float(Path("../data/shift.txt").read_text())
    return (params["x"] - shift) ** 2 + helper.size(params["kept"])
"""


def project(hosts, monkeypatch):
    """In a folder with an awkward name, with ignored data above it. Trials wait for a gate."""
    gate = Path(hosts.environment["HOME"], "gate")
    write("data/shift.txt", "1.5")
    write("a 'b' $c %j/.gitignore", "*")
    monkeypatch.chdir("a 'b' $c %j")
    write("helper.py", "size = len")
    write_experiment(GATED.format(gate=str(gate)), trials=300, name="x'; touch pwned; $(id)")
    return gate


def status(hosts, job):
    return json.loads(hosts.command(*COMMAND, "status", job, "--json").stdout)


def stop_and_resume(hosts, submit, gate):
    job = hosts.command(*submit).stdout.removesuffix("\n")
    again = hosts.command(*submit)
    assert again.stdout == f"{job}\n" and "no second one" in again.stderr
    wait_for(lambda: status(hosts, job)["finished"] > 3)
    assert status(hosts, job)["state"] == "running"
    hosts.command(*COMMAND, "stop", job)
    stopped = status(hosts, job)
    assert (stopped["state"], stopped["trials"]) == ("stopped", 300)
    hosts.command(*COMMAND, "fetch", job, "--out", "o")
    assert finished("o") == stopped["finished"]

    gate.touch()
    done = hosts.command(*submit, "--wait")
    assert done.stdout == f"{job}\n" and "300/300 trials" in done.stderr
    assert (
        f"{stopped['finished']} trials are finished" in hosts.command(*COMMAND, "logs", job).stdout
    )
    assert status(hosts, job)["state"] == "finished"
    assert job in hosts.command(*COMMAND, "status").stdout
    hosts.command(*COMMAND, "fetch", job, "--out", "o")
    assert same_as_local("e.yaml", "o")
    assert not list(Path("..").glob("**/pwned"))


def forecast_and_predict(hosts, where):
    catchment().to_csv(record := Path("../data/r.csv").resolve())
    submit = [*COMMAND, "submit", "quickstart", "--data", record, "--trials", 4, *where]
    job = hosts.command(*submit, "--wait").stdout.strip()
    hosts.command(*COMMAND, "fetch", job, "--out", "r")
    invoke("run", "quickstart", "--data", record, "--trials", 4, "--workers", 0, "--out", "here")
    there, here = (invoke("predict", out, "--data", record).stdout for out in ("r", "here"))
    assert there == here and "1961-08-23" in here


def assert_secret(token, *folders):
    for process in psutil.process_iter(["cmdline"]):
        assert token not in " ".join(process.info["cmdline"] or [])
    for file in (file for folder in folders for file in Path(folder).rglob("*") if file.is_file()):
        assert token.encode() not in file.read_bytes(), file


@pytest.mark.parametrize("hosts", ["separate hosts"], indirect=True)
def test_on_ray(hosts, monkeypatch, store):
    hosts.start_ray()
    hosts.add_worker()
    gate = project(hosts, monkeypatch)
    stop_and_resume(hosts, [*COMMAND, "submit", "e.yaml", *RAY], gate)
    forecast_and_predict(hosts, RAY)
    assert invoke("sync", "r", "--tracking-uri", store).exit_code == 0
    [parent], children = mlflow_runs(store, "quickstart")
    assert len(children) == 4 and "hydrotune submit" in parent.data.tags["mlflow.note.content"]
    assert_secret(hosts.environment["RAY_AUTH_TOKEN"], "..", hosts.environment["HOME"])

    refused = hosts.command(*COMMAND, "submit", "e.yaml", *RAY, code=2, RAY_AUTH_TOKEN="wrong")
    assert "refuses this token" in refused.stderr
    write("old/hydrotune-0.0.1.dist-info/METADATA", "Name: hydrotune\nVersion: 0.0.1")
    old = hosts.command(*COMMAND, "submit", "e.yaml", *RAY, code=2, PYTHONPATH="old")
    assert "this is 0.0.1" in old.stderr
    Path("large.bin").write_bytes(os.urandom(101 * 2**20))
    large = hosts.command(*COMMAND, "submit", "e.yaml", *RAY, "--include", "*.bin", code=2)
    assert "100 MiB" in large.stderr and "large.bin" in large.stderr

    write_experiment("def loss(params): raise OSError('no water')", trials=2)
    failed = hosts.command(*COMMAND, "submit", "e.yaml", *RAY, "--wait", code=1)
    assert "no water" in failed.stderr and status(hosts, failed.stdout.strip())["state"] == "failed"


def test_a_job_on_ray_gets_its_packages_and_a_large_folder_comes_back_whole(hosts):
    hosts.environment |= {"PIP_NO_INDEX": "1"}
    hosts.start_ray("--num-cpus=1")  # two nodes here would set up packages in the same folder
    with zipfile.ZipFile("extra-1-py3-none-any.whl", "w") as wheel:
        wheel.writestr("extra.py", "VALUE = 7")
        wheel.writestr(
            "extra-1.dist-info/METADATA", "Metadata-Version: 2.1\nName: extra\nVersion: 1"
        )
        wheel.writestr("extra-1.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true")
        wheel.writestr("extra-1.dist-info/RECORD", "")
    source = """
        import random
        def loss(params, trial):
            import extra
            (trial.folder / "weights").write_bytes(random.Random(0).randbytes(30 * 2**20))
            return extra.VALUE
    """
    write_experiment(source, space=PLANE, trials=2, report=False)
    submit = [*COMMAND, "submit", "e.yaml", *RAY, "--package", wheel.filename, "--wait"]
    hosts.command(*COMMAND, "fetch", hosts.command(*submit).stdout.strip(), "--out", "o")
    assert list(pd.read_csv("o/trials.csv")["value"]) == [7, 7]
    first, second = (file.read_bytes() for file in Path("o").rglob("weights"))
    assert first == second and len(first) == 30 * 2**20


@pytest.mark.skipif(not shutil.which("sbatch"), reason="needs Debian's Slurm")
def test_on_slurm(hosts, monkeypatch):
    hosts.start_slurm()
    gate = project(hosts, monkeypatch)
    slurm = ["--slurm", "--nodes", 2]
    refused = hosts.command(*COMMAND, "submit", "e.yaml", *slurm, "--sbatch=-p none", code=2)
    assert "invalid partition" in refused.stderr.lower()
    stop_and_resume(hosts, [*COMMAND, "submit", "e.yaml", *slurm], gate)
    forecast_and_predict(hosts, ["--slurm"])

    # It runs out of time, goes back in the queue, and resumes the code that was submitted.
    gate.unlink()
    limited = [*slurm, "--seed", 1, "--sbatch=--time=1", "--out", "limited"]
    job = hosts.command(*COMMAND, "submit", "e.yaml", *limited).stdout.strip()
    write("helper.py", "raise ImportError")
    wait_for(lambda: finished("limited"))
    [driver] = [
        p
        for p in psutil.process_iter()
        if "hydrotune.cli.agent" in p.cmdline() and job in " ".join(p.cmdline())
    ]
    assert_secret(driver.environ()["RAY_AUTH_TOKEN"], "..", hosts.environment["HOME"])
    log = Path(".hydrotune/jobs", job, "log")
    wait_for(lambda: "back in the queue" in log.read_text())
    gate.touch()
    assert "Resuming" in hosts.command(*COMMAND, "logs", job, "--follow").stdout
    assert status(hosts, job) | {"searches": []} == {
        "state": "finished",
        "finished": 300,
        "trials": 300,
        "searches": [],
        "running": [],
    }
    journal = map(json.loads, Path("limited/journal.log").read_text().splitlines())
    outcomes = [o for line in journal if (o := line.get("system_attr", {}).get("outcome"))]
    assert len({outcome["host"] for outcome in outcomes}) >= 3  # a node's name is new in each run
