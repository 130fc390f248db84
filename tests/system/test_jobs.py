"""The whole life of a job, on a real Ray head and on real Slurm."""

import json
import os
import shutil
import zipfile
from pathlib import Path

import pandas as pd
import psutil
import pytest
from cluster import ADDRESS, same_as_local

from hydrotune.results.status import status_if_any
from processes import finished, write_experiment
from support import COMMAND, PLANE, catchment, invoke, mlflow_runs, wait_for, write

pytestmark = pytest.mark.system
RAY = ["--address", "http://127.0.0.1:8265"]
SECRET = "s3cret-of-the-test $HOME é"
GATED = """
import os, time
from pathlib import Path
import helper
def loss(params):
    time.sleep(0 if os.path.exists({gate!r}) else 1)
    shift = float(Path("../data/shift.txt").read_text())
    return (params["x"] - shift) ** 2 + helper.size(params["kept"])
"""


HELD = """
import os, time
def loss(params):
    while not os.path.exists({gate!r}):
        time.sleep(0.1)
    return len(os.environ["WATER_KEY"]) + len(os.environ["CUDA_VISIBLE_DEVICES"].split(","))
"""
PRINT_WHAT_THE_HEAD_KEEPS = f"""
from ray._raylet import GcsClient
head = GcsClient(address={ADDRESS!r})
for space in (None, b"fun", b"job"):  # uploads, functions and the list of jobs
    print([head.internal_kv_get(key, space) for key in head.internal_kv_keys(b"", space)])
"""
needs_slurm = pytest.mark.skipif(not shutil.which("sbatch"), reason="needs Debian's Slurm")


def project(hosts, monkeypatch):
    """In a folder with an awkward name, with ignored data above it. Trials wait for a gate."""
    gate = Path(hosts.environment["HOME"], "gate")
    write("data/shift.txt", "1.5")
    write("a 'b' $c %j/.gitignore", "*")
    monkeypatch.chdir("a 'b' $c %j")
    monkeypatch.setenv("WATER_KEY", SECRET)  # the cluster has started without it
    write("helper.py", "import os\nN = len(os.environ['WATER_KEY'])\nsize = lambda x: len(x) / N")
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


def calibrate_a_program(hosts, where):
    """The program must keep its permission to run, and its empty folder."""
    catchment(200)["flow"].to_csv("flow.csv")
    source = (
        "#!/bin/sh\nawk -F, -v k=$(cat m/k) 'NR>1{$2*=k}1' OFS=, flow.csv > m/out/q && mv m/out/q ."
    )
    write("m/run", source).chmod(0o755)
    write("m/k", "{k}")
    Path("m/out").mkdir()
    keys = {"command": "m/run flow.csv", "files": "m", "templates": "m/k", "simulated": "q"}
    keys |= {"data": {"file": "flow.csv"}, "space": {"k": {"low": 0.5, "high": 2}}, "trials": 4}
    write("p.yaml", json.dumps(keys))
    job = hosts.command(*COMMAND, "submit", "p.yaml", *where, "--wait").stdout.strip()
    hosts.command(*COMMAND, "fetch", job, "--out", "p")
    assert same_as_local("p.yaml", "p")
    assert Path("p/scores.csv").read_text() == Path("local-p/scores.csv").read_text()


def files_with(secret, *folders):
    """The files that hold a secret. No process has it on its command line."""
    for process in psutil.process_iter(["cmdline"]):
        assert secret not in " ".join(process.info["cmdline"] or [])
    files = [file for folder in folders for file in Path(folder).rglob("*") if file.is_file()]
    return [file for file in files if secret.encode() in file.read_bytes()]


def process_of(job, module):
    """The process of one of this test's Slurm jobs that runs a module, once there is one."""
    folder = str(Path(".hydrotune/jobs", job).absolute())

    def find():
        for process in psutil.process_iter(["cmdline"]):
            words = process.info["cmdline"] or []
            if module in words and any(word.startswith(folder) for word in words):
                return process

    return wait_for(find)


@pytest.mark.parametrize("hosts", ["separate hosts"], indirect=True)
def test_on_ray(hosts, monkeypatch, store):
    hosts.start_ray()
    hosts.add_worker()
    gate = project(hosts, monkeypatch)
    stop_and_resume(hosts, [*COMMAND, "submit", "e.yaml", *RAY, "--env", "WATER_KEY"], gate)
    forecast_and_predict(hosts, RAY)
    calibrate_a_program(hosts, RAY)
    assert invoke("sync", "r", "--tracking-uri", store).exit_code == 0
    [parent], children = mlflow_runs(store, "quickstart")
    assert len(children) == 4 and "hydrotune submit" in parent.data.tags["mlflow.note.content"]
    for secret in (hosts.environment["RAY_AUTH_TOKEN"], SECRET.split()[0]):
        assert not files_with(secret, "..", hosts.environment["HOME"])
    kept = hosts.command(COMMAND[0], "-c", PRINT_WHAT_THE_HEAD_KEEPS).stdout
    assert "HYDROTUNE_VARIABLES_UPLOAD" in kept and SECRET.split()[0] not in kept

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
    ended = status(hosts, failed.stdout.strip())
    assert "no water" in failed.stderr and ended["state"] == "failed" and ended["reason"]


def test_a_job_on_ray_gets_its_packages_and_its_large_files_last_and_come_back_whole(hosts):
    hosts.start_postgres()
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
    submit += ["--tracking-uri", hosts.database]
    hosts.command(*COMMAND, "fetch", hosts.command(*submit).stdout.strip(), "--out", "o")
    assert list(pd.read_csv("o/trials.csv")["value"]) == [7, 7]
    first, second = (file.read_bytes() for file in Path("o").rglob("weights"))
    assert first == second and len(first) == 30 * 2**20
    artifacts = Path(hosts.environment["HOME"], "hydrotune-jobs/mlruns")
    assert {file.read_bytes() for file in artifacts.rglob("weights")} == {first}


@needs_slurm
def test_on_slurm(hosts, monkeypatch):
    hosts.start_slurm()
    gate = project(hosts, monkeypatch)
    slurm = ["--slurm", "--nodes", 2]
    refused = hosts.command(*COMMAND, "submit", "e.yaml", *slurm, "--sbatch=-p none", code=2)
    assert "invalid partition" in refused.stderr.lower()
    with monkeypatch.context() as patch:  # none of these changes anything
        for name in ("SQUEUE_PARTITION", "SCANCEL_PARTITION", "SBATCH_PARTITION", "SBATCH_OUTPUT"):
            patch.setenv(name, "other")
        patch.setenv("SQUEUE_STATES", "all")
        patch.setenv("SBATCH_ARRAY_INX", "0-3")
        stop_and_resume(hosts, [*COMMAND, "submit", "e.yaml", *slurm, "--sbatch=-p all"], gate)
    forecast_and_predict(hosts, ["--slurm"])
    calibrate_a_program(hosts, ["--slurm"])


@needs_slurm
def test_a_slurm_job_gets_what_its_trials_need_or_fails_with_a_reason(hosts, monkeypatch):
    hosts.start_postgres()
    hosts.start_slurm(cpus=2)
    monkeypatch.setenv("WATER_KEY", SECRET)
    gate = Path("gate").absolute()
    write_experiment(HELD.format(gate=str(gate)), space=PLANE, trials=2, report=False)
    jobs_that_fail(hosts)

    # The nodes get 2 GPUs and 1, and the job gets none of this environment unless it asks.
    needs = {"cpus": 2, "gpus": 1, "memory": "1GB"}
    submit = [*COMMAND, "submit", "e.yaml", "--slurm", "--nodes", 2, "--workers", 1, "--out", "o"]
    submit += [f"--set=resources={json.dumps(needs)}", "--sbatch=--gpus=3", "--env", "WATER_KEY"]
    variables = {"SBATCH_EXPORT": "NONE", "MLFLOW_TRACKING_URI": hosts.database}
    job = hosts.command(*submit, **variables).stdout.strip()
    write("f.py", "raise ImportError")  # the job runs the code that was submitted
    wait_for(lambda: len({trial.host for trial in running_trials("o")}) == 2)
    log = Path(".hydrotune/jobs", job, "log")
    assert "n1 with cpus=2 gpus=2 memory=1GB; n2 with cpus=2 gpus=1 memory=1GB" in log.read_text()
    token = process_of(job, "hydrotune.cli.agent").environ()["RAY_AUTH_TOKEN"]
    assert not files_with(token, ".", hosts.environment["HOME"])

    # Slurm sends this signal near the time limit. test_long_jobs.py waits for the real one.
    hosts.command("scancel", "--batch", "--signal=USR1", slurm_number(job))
    wait_for(lambda: "back in the queue" in log.read_text())
    wait_for(lambda: not running_trials("o"))
    gate.touch()
    assert "2/2 trials" in hosts.command(*COMMAND, "logs", job, "--follow").stdout
    assert status(hosts, job)["state"] == "finished"
    assert list(pd.read_csv("o/trials.csv")["value"]) == [len(SECRET) + 1] * 2
    assert len(mlflow_runs(hosts.database, "e")[1]) == 2 and list(Path("mlruns").rglob("*.csv"))
    stored = files_with(SECRET.split()[0], ".", hosts.environment["HOME"])
    assert stored and all(file.match("slurm/state/*/*/environment") for file in stored)


def running_trials(out):
    progress = status_if_any(Path(out))
    return progress.running if progress else []


def slurm_number(job):
    return Path(".hydrotune/jobs", job, "slurm-job").read_text()


def jobs_that_fail(hosts):
    def submit(out, *options, code=0, **variables):
        command = [*COMMAND, "submit", "e.yaml", "--slurm", "--out", out, *options]
        return hosts.command(*command, code=code, **variables)

    def ending(job):
        wait_for(lambda: not hosts.command("squeue", "-h", "-j", slurm_number(job)).stdout)
        ended = status(hosts, job)
        return f"{ended['state']}: {ended['reason']}"

    assert "--cpus-per-task=3" in submit("a", "--set=resources.cpus=3", code=2).stderr
    assert "--gpus-per-node=3" in submit("a", "--set=resources.gpus=3", code=2).stderr
    assert not hosts.command("squeue", "-h").stdout

    too_small = submit("b", "--set=resources.memory=9GB", "--wait", code=2).stderr
    assert "no node of this job can give a trial cpus=1 memory=9GB" in too_small
    alone = submit("c", "--nodes", 2, "--wait", code=2, SLURM_MPI_TYPE="none-such").stdout.strip()
    assert ending(alone).startswith("failed: Error: n2 did not join the job's Ray because srun")
    unstarted = submit("d", "--sbatch=--input=/no/such/file").stdout.strip()
    assert ending(unstarted).startswith("failed: Slurm could not start the job's script")

    killed = submit("e").stdout.strip()
    process_of(killed, "hydrotune.running.jobs.allocation").kill()
    assert ending(killed).startswith("failed: The job was killed by SIGKILL")
    cancelled = submit("f").stdout.strip()
    hosts.command("scancel", slurm_number(cancelled))
    assert ending(cancelled) == "stopped: "
