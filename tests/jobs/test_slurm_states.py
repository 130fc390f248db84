"""What is known of a job on Slurm, and how Slurm is asked."""

import re
from pathlib import Path

import pytest

import hydrotune
from processes import write_experiment
from support import invoke

FORGOTTEN = "slurm_load_jobs error: Invalid job id specified"
NOTICE = "slurmstepd-n1: error: *** JOB 7 ON n1 CANCELLED AT 2026-01-01T10:00:00 {}***\n"


@pytest.fixture
def job(slurm):
    write_experiment()
    return hydrotune.submit("e.yaml", slurm=True, quiet=True)


def file_of(job, name):
    return Path(".hydrotune/jobs", job.id, name)


def shown(job):
    status = job.status()
    return f"{status.state}: {status.reason}"


@pytest.mark.parametrize(
    ("listed", "exit_code", "expected"),
    [
        ("PENDING|0|Resources", None, "waiting: Slurm: PENDING Resources"),
        ("CANCELLED|15|None", None, "stopped: $"),
        ("FAILED|33280|NonZeroExitCode", 130, "stopped: $"),
        ("FAILED|15|JobLaunchFailure", None, "stopped: $"),
        ("FAILED|256|NonZeroExitCode", None, "failed: .*exit code 1"),
        ("FAILED|9|JobLaunchFailure", None, "failed: .*SIGKILL"),
        ("FAILED|35072|NonZeroExitCode", 137, "failed: .*SIGKILL"),
        ("FAILED|4021|JobLaunchFailure", None, "failed: .*could not start"),
        ("FAILED|32512|NonZeroExitCode", None, "failed: .*could not start"),
        ("TIMEOUT|33280|TimeLimit", 130, "failed: Slurm: TIMEOUT"),
        ("OUT_OF_MEMORY|253|OutOfMemory", 137, "failed: .*resources.memory"),
        ("NODE_FAIL|1|NodeDown", None, "failed: Slurm: NODE_FAIL"),
    ],
)
def test_the_state_is_slurms_and_an_end_is_remembered(job, slurm, listed, exit_code, expected):
    slurm.answer("squeue", f"7|{listed}|\n")
    if exit_code is not None:
        file_of(job, "exit-code").write_text(str(exit_code))
    assert re.match(expected, shown(job))
    if not expected.startswith("waiting"):
        assert job.wait(quiet=True) != 0
        slurm.fail("squeue", FORGOTTEN)
        assert re.match(expected, shown(job))


@pytest.mark.parametrize(
    ("accounted", "log", "expected"),
    [
        ("CANCELLED by 1000|0:0\n", "", "stopped"),
        ("FAILED|0:9\n", "", "failed: .*SIGKILL"),
        ("", NOTICE.format("DUE TO TIME LIMIT "), "failed: Slurm: TIMEOUT"),
        ("", NOTICE.format(""), "stopped"),
        ("", "", "failed: .*left no exit code"),
    ],
)
def test_a_forgotten_job_is_found_in_accounting_or_its_log(job, slurm, accounted, log, expected):
    slurm.fail("squeue", FORGOTTEN)
    slurm.answer("sacct", accounted)
    file_of(job, "log").write_text(log)
    assert re.match(expected, shown(job))


def test_status_shows_why_and_a_refused_submission_keeps_that(job, slurm):
    file_of(job, "exit-code").write_text("2")
    file_of(job, "log").write_text("Error: the river is dry.\n")
    slurm.fail("sbatch", "invalid partition")
    assert invoke("submit", "e.yaml", "--slurm").exit_code == 2
    assert invoke("status", job.id).stdout.startswith("failed: 0 of 0 trials\nError: the river is")


def test_every_later_command_goes_to_the_jobs_cluster_with_no_filters(slurm, clock, monkeypatch):
    for name in ("SQUEUE_STATES", "SCANCEL_NAME", "SLURM_CLUSTERS", "SBATCH_WAIT"):
        monkeypatch.setenv(name, "unwanted")
    write_experiment()
    slurm.answer("sbatch", "7;east\n")
    slurm.answer("squeue", "CLUSTER: east\n7|RUNNING|0|None|\n")
    job = hydrotune.submit("e.yaml", slurm=True, sbatch="-M east,west", quiet=True)
    clock.on_pause = lambda: slurm.answer("squeue", "")
    hydrotune.Job(job.id).stop()
    for name in ("squeue", "scancel", "sacct"):
        assert {call[0] for call in slurm.calls(name)} == {"--clusters=east"}
        assert "unwanted" not in slurm.environment(name)
    assert "SBATCH_WAIT" not in slurm.environment("sbatch")


def test_a_job_of_0_2_0_is_looked_for_on_the_cluster_that_its_script_names(job, slurm):
    script = file_of(job, "job.sh")
    script.write_text(script.read_text().replace("--requeue", "--clusters east"))
    job.status()
    assert slurm.calls("squeue")[-1][0] == "--clusters=east"
    script.write_text(script.read_text().replace("east", "east,west"))
    with pytest.raises(hydrotune.InputError, match="did not store which"):
        job.stop()


def test_following_reads_the_log_often_and_asks_slurm_seldom(job, slurm, clock):
    slurm.answer("squeue", "7|RUNNING|0|None|\n")
    expected = "".join(f"día {number}\n" for number in range(150)) + "end"
    unwritten = bytearray(expected.encode())

    def go_on():
        with file_of(job, "log").open("ab") as log:
            log.write(unwritten[:2])  # which splits lines and characters
        del unwritten[:2]
        if 100 < clock.now < 200:
            slurm.fail("squeue", "Socket timed out on send/recv operation")
        elif unwritten:
            slurm.answer("squeue", "7|RUNNING|0|None|\n")
        else:
            slurm.answer("squeue", "7|COMPLETED|0|None|\n")
            file_of(job, "exit-code").write_text("0")
            ended_at.append(clock.now)

    ended_at, clock.on_pause = [], go_on
    done = invoke("logs", job.id, "--follow")
    assert (done.exit_code, done.stdout) == (0, expected + "\n")
    assert done.stderr.count("trying again") == 1 and ended_at == [clock.now]
    assert clock.now > 600 and len(slurm.calls("squeue")) < 30
