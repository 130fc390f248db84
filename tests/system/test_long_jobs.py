"""Long trials on clusters whose nodes share no disk, and in jobs that are steered or time out."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from cluster import ADDRESS, ended

from support import COMMAND, wait_for
from training import disturb, epochs_begun, status, table, undisturbed, write_training

pytestmark = pytest.mark.system


def shared_disturbances(hosts, monkeypatch):
    """Keep the test's own files where hosts can see them, although the test's folder is hidden."""
    folder = Path(hosts.environment["HOME"], "disturb")
    folder.mkdir()
    Path("disturb").rmdir()
    Path("disturb").symlink_to(folder)
    monkeypatch.setenv("DISTURB", str(folder))


def job_status(hosts, job):
    return json.loads(hosts.command(*COMMAND, "status", job, "--json").stdout)


def job_log(job):
    file = Path(".hydrotune/jobs", job, "log")
    return file.read_text() if file.exists() else ""


def steps_of(progress):
    return {trial["number"]: trial["step"] for trial in progress["running"]}


@pytest.mark.parametrize("hosts", ["separate hosts"], indirect=True)
def test_a_trial_moves_to_another_node_and_a_ray_job_is_steered_and_kept(hosts, monkeypatch):
    write_training(monkeypatch, trials=2)
    shared_disturbances(hosts, monkeypatch)
    hosts.start_ray()
    node = hosts.add_worker()
    disturb("hang-1-3")
    search = hosts.spawn("search", [*COMMAND, "run", "e.yaml", "--address", ADDRESS, "--out", "o"])
    wait_for(lambda: steps_of(status()).get(1) == 2)
    node.kill()
    hosts.add_worker()
    ended(search)
    assert [key for key, count in epochs_begun().items() if count > 1] == [(1, 3)]
    assert table("o") == undisturbed()

    disturb("hang-0-2")
    submit = [*COMMAND, "submit", "e.yaml", "--address", "http://127.0.0.1:8265"]
    job = hosts.command(*submit).stdout.strip()
    wait_for(lambda: steps_of(job_status(hosts, job)).get(0) == 1)
    assert "rate cannot be 7" in hosts.command(*COMMAND, "enqueue", job, "rate=7", code=2).stderr
    hosts.command(*COMMAND, "enqueue", job, "rate=0.25")
    assert "Stopped trial 0" in hosts.command(*COMMAND, "stop", job, "--trial", 0).stdout
    hosts.command(*COMMAND, "logs", job, "--follow")
    Path("train.py").write_text(Path("train.py").read_text().replace('"epoch", epoch', "epoch"))
    assert hosts.command(*submit, "--keep-trials", "--trials", 4, "--wait").stdout.strip() == job
    hosts.command(*COMMAND, "fetch", job, "--out", "fetched")
    trials = pd.read_csv("fetched/trials.csv")
    assert list(trials["state"]) == ["PRUNED"] + ["COMPLETE"] * 3
    assert trials["params_rate"][2] == 0.25


@pytest.mark.skipif(not shutil.which("sbatch"), reason="needs Debian's Slurm")
def test_a_trial_is_carried_across_slurms_time_limit_and_the_job_is_steered(hosts, monkeypatch):
    hosts.start_slurm()
    write_training(monkeypatch, trials=2)
    disturb("hang-0-4", "hang-1-2")
    limited = ["--slurm", "--nodes", 2, "--sbatch=--time=1", "--out", "o"]
    job = hosts.command(*COMMAND, "submit", "e.yaml", *limited).stdout.strip()
    wait_for(lambda: steps_of(status()).get(0) == 3)
    hosts.command(*COMMAND, "enqueue", job, "rate=0.25", "kind=a")
    wait_for(lambda: "back in the queue" in Path(".hydrotune/jobs", job, "log").read_text(), 200)
    hosts.command(*COMMAND, "logs", job, "--follow")
    assert job_status(hosts, job)["state"] == "finished"
    assert {key for key, count in epochs_begun().items() if count > 1} <= {(0, 4), (1, 2)}
    trials = pd.read_csv("o/trials.csv")
    assert trials["params_rate"][2] == 0.25
    for marker in Path("disturb").glob("hang-*"):
        marker.unlink()
    assert table("o").splitlines()[:3] == undisturbed().splitlines()


@pytest.mark.skipif(not shutil.which("sbatch"), reason="needs Debian's Slurm")
def test_a_pruned_search_on_two_nodes_and_across_a_time_limit_equals_a_laptops(hosts, monkeypatch):
    hosts.start_slurm()
    write_training(monkeypatch, trials=20, pruner="asha", schedule="steps", parallelism=4)
    disturb("hang-3-4")
    limited = ["--slurm", "--nodes", 2, "--sbatch=--time=1", "--out", "o"]
    job = hosts.command(*COMMAND, "submit", "e.yaml", *limited).stdout.strip()
    wait_for(lambda: "back in the queue" in job_log(job), 200)
    assert status()["finished"] > 3  # later trials did not wait for the one that hangs
    hosts.command(*COMMAND, "logs", job, "--follow")
    assert [key for key, count in epochs_begun().items() if count > 1] == [(3, 4)]
    assert table("o") == undisturbed()
    assert set(pd.read_csv("o/trials.csv")["state"]) == {"COMPLETE", "PRUNED"}
