"""What a Slurm job asks for, and how it starts Ray on what it gets."""

import contextlib
import re
import subprocess

import pytest

import hydrotune
from hydrotune.executors.tasks import TaskResources
from hydrotune.experiment.schema import Resources
from hydrotune.jobs import slurm_nodes
from hydrotune.jobs.sbatch_options import SbatchOptions
from hydrotune.jobs.slurm_resources import resource_directives
from processes import write_experiment
from support import invoke, write

GPU_TRIAL = {"cpus": 2, "gpus": 1, "memory": "1GiB"}


def directives(needs, cores, *options):
    return " ".join(resource_directives(Resources(**needs), cores, SbatchOptions(options)))


@pytest.mark.parametrize(
    ("needs", "cores", "options", "expected"),
    [
        ({}, None, [], "--exclusive"),
        ({}, 8, [], "--cpus-per-task=8"),
        ({}, None, ["-c4"], ""),
        ({"cpus": 2}, 1, [], "--cpus-per-task=2"),
        ({"cpus": 2}, None, ["--oversubscribe"], "--cpus-per-task=2"),
        ({"cpus": 2}, None, ["--exclusive -c 1"], ""),
        ({"gpus": 0.1}, 30, [], "--cpus-per-task=30 --gpus-per-node=3"),
        (GPU_TRIAL, None, [], "--exclusive --cpus-per-task=2 --gpus-per-node=1 --mem=0"),
        (GPU_TRIAL, 7, [], "--cpus-per-task=7 --gpus-per-node=3 --mem=5120M"),
        (GPU_TRIAL, 8, ["-c 4"], "--gpus-per-node=2 --mem=4096M"),
        (GPU_TRIAL, 8, ["--gres=gpu:a100:1"], "--cpus-per-task=8 --mem=3072M"),
        (GPU_TRIAL, 8, ["--mem 2G", "--gres=disk:9"], "--cpus-per-task=8 --gpus-per-node=2"),
        (GPU_TRIAL, 2, ["-G3", "--mem-per-cpu=512"], "--cpus-per-task=2"),
        (GPU_TRIAL, 2, ["--gpus=1 --cpus-per-gpu=4", "--mem=0"], ""),
        ({"gpus": 1}, None, ["--gres=none"], "--exclusive"),
    ],
)
def test_the_directives_follow_from_a_trials_needs(needs, cores, options, expected):
    assert directives(needs, cores, *options) == expected


@pytest.mark.parametrize(
    ("option", "key"),
    [
        ("-c 1", "cpus"),
        ("--gres=gpu:0", "gpus"),
        ("--gpus-per-node=a100:0", "gpus"),
        ("--mem=1000", "memory"),
        ("--mem-per-cpu=100M", "memory"),
    ],
)
def test_an_option_that_leaves_no_room_for_a_trial_is_refused(option, key):
    with pytest.raises(hydrotune.InputError, match=rf"{option} gives .*resources\.{key}"):
        directives(GPU_TRIAL, 2, option)


def test_a_variable_counts_as_an_option_until_one_is_given(monkeypatch):
    monkeypatch.setenv("SBATCH_MEM_PER_NODE", "500M")
    with pytest.raises(hydrotune.InputError, match="SBATCH_MEM_PER_NODE=500M gives"):
        directives(GPU_TRIAL, 2)
    assert "--mem" not in directives(GPU_TRIAL, 2, "--mem-per-cpu=1G")


def test_a_job_that_would_wait_for_good_is_cancelled(slurm):
    write_experiment(resources={"cpus": 300})
    slurm.answer("squeue", "7|PENDING|0|PartitionConfig|\n")
    done = invoke("submit", "e.yaml", "--slurm")
    assert done.exit_code == 2 and "--cpus-per-task=300 on each node" in done.stderr
    assert slurm.calls("scancel") == [["7"]] and "No job" in invoke("status").stdout


SCONTROL = """
    #!/bin/sh
    case $2 in
    job) echo '     Nodes=n1 CPU_IDs=0 Mem=8192 GRES=gpu:a100:2(IDX:0,3),disk(CNT:9)'
         echo '     Nodes=n2,n3 CPU_IDs=0 Mem=4096 GRES=gpu:1(IDX:0)';;
    hostnames) echo $3 | tr , '\\n';;
    node) echo NodeAddr=10.77.0.2;;
    esac
"""


@pytest.fixture
def allocation(slurm, clock, monkeypatch):
    """Three nodes, with no real Ray. Yields the Ray's nodes, and what the head and srun get."""
    write(slurm.folder / "scontrol", SCONTROL)
    variables = {"SLURM_JOB_ID": "7", "SLURMD_NODENAME": "n1", "SLURM_CPUS_ON_NODE": "1"}
    monkeypatch.setattr("os.environ", {**slurm_nodes.os.environ, **variables, "SLURM_GPUS": "4"})
    nodes, started = [], {}

    def session(address, cpus, **options):
        started["head"] = options
        nodes.insert(0, {"Labels": {}, "Resources": {"CPU": cpus, "memory": options["memory"]}})
        return contextlib.nullcontext()

    def start_child(command, cleanup, variables):
        started.update(srun=command, variables=variables)
        return cleanup.enter_context(subprocess.Popen(["cat"], stdin=subprocess.PIPE))

    monkeypatch.setattr(slurm_nodes, "ray_session", session)
    monkeypatch.setattr(slurm_nodes, "start_child", start_child)
    monkeypatch.setattr(slurm_nodes, "connected_address", lambda: "10.77.0.2:1")
    monkeypatch.setattr(slurm_nodes, "living_nodes", lambda: nodes)
    return nodes, started


def node(name, cpus):
    return {"Labels": {"slurm-node": name}, "Resources": {"CPU": cpus, "memory": 2**31}}


def test_each_node_gets_its_share_and_one_that_never_joins_fails_the_job(allocation):
    nodes, started = allocation
    nodes.append(node("n2", 1))
    refusal = pytest.raises(hydrotune.InputError, match=r"^n3 did not join .* within 300 s")
    with refusal, contextlib.ExitStack() as cleanup:
        slurm_nodes.JobNodes(TaskResources(memory=2**30), cleanup).start()
    assert (started["head"]["gpus"], started["head"]["memory"]) == (2, 6 * 2**30)
    expected = {"--nodelist=n2,n3", "--gres=gpu:1", "--num-gpus=1", f"--memory={2 * 2**30}"}
    assert expected < set(started["srun"]) and "SLURM_GPUS" not in started["variables"]


def test_a_job_goes_on_without_a_lost_node_for_as_long_as_a_trial_fits(allocation, capsys):
    nodes, _ = allocation
    nodes += [node("n2", 2), node("n3", 2)]
    with contextlib.ExitStack() as cleanup:
        job = slurm_nodes.JobNodes(TaskResources(cpus=2), cleanup)
        job.start()
        nodes.pop()
        job.check()
        warnings = capsys.readouterr().err
        assert "no trial fits on n1" in warnings and "Ray has ended on n3" in warnings
        nodes.pop()
        with pytest.raises(hydrotune.InputError, match="no node of this job can give a trial"):
            job.check()


def test_ray_finds_the_gpus_that_slurm_does_not_manage(allocation, slurm):
    _, started = allocation
    write(slurm.folder / "scontrol", re.sub(r"GRES=[^']*", "GRES=", SCONTROL))
    with pytest.raises(hydrotune.InputError), contextlib.ExitStack() as cleanup:
        slurm_nodes.JobNodes(TaskResources(gpus=1), cleanup).start()
    assert started["head"]["gpus"] is None
    assert not [word for word in started["srun"] if word.startswith(("--gres", "--num-gpus"))]
