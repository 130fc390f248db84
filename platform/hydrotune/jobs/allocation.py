"""Runs inside a Slurm job: starts Ray on the allocated nodes, and runs the search on it.

Shortly before Slurm's time limit, the job puts itself back in the queue, and later resumes.

Ray's own `ray symmetric-run` is not used. It would start Ray's API server, and would end by
stopping every Ray that the user has on those nodes, including those of other jobs.
"""

import os
import secrets
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from hydrotune.compat.ray_internals import RAY_COMMAND_MODULE, UnknownRay
from hydrotune.errors import InputError
from hydrotune.executors.environment import thread_limit
from hydrotune.executors.ray_session import LOOPBACK_VARIABLES, connected_address, ray_session
from hydrotune.files import replace_file
from hydrotune.jobs.job_files import INTERRUPTED_EXIT_CODE, SPEC_FILE, JobSpec
from hydrotune.jobs.on_slurm import (
    EXIT_CODE_FILE,
    SLURM_ID_FILE,
    STAGED_FOLDER,
    TRIAL_COUNTS_FILE,
    run_slurm,
)
from hydrotune.results.files import read_value
from hydrotune.results.status import checkpoint_count, status_if_any
from hydrotune.startup import die_with_parent

_MAX_RUNS_WITHOUT_PROGRESS = 3
_STOP_GRACE_SECONDS = 8
_INPUT_ERROR_EXIT_CODE = 2
_JOIN_RAY_SCRIPT = (
    f'exec "$0" -m {RAY_COMMAND_MODULE} start --block --address="$1"'
    ' --num-cpus="$SLURM_CPUS_ON_NODE"'
    " --min-worker-port=0 --max-worker-port=0 --dashboard-agent-listen-port=0 >/dev/null"
)
"""The shell script by which a node joins Ray. $0 is Python, and $1 is the head's address.

Port 0 means any free port. Ray's usual ports would clash with another job's on the same node.
"""


class _TimeLimitNear(BaseException):
    """Slurm has signalled that the job's time is nearly up."""


def main(job_folder: Path) -> int:
    """Run the job whose files were copied to this folder. Store its exit code, and return it."""
    slurm_id = os.environ["SLURM_JOB_ID"]
    staged = job_folder / STAGED_FOLDER
    spec = read_value(staged / SPEC_FILE, JobSpec)
    replace_file(job_folder / SLURM_ID_FILE, slurm_id)
    (job_folder / EXIT_CODE_FILE).unlink(missing_ok=True)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    signal.signal(signal.SIGUSR1, _raise_time_limit_near)
    # The token reaches the other nodes in srun's environment, and lasts for this allocation.
    os.environ.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=secrets.token_hex(32))
    os.environ.update(RAY_USAGE_STATS_ENABLED="0", PYTHONUNBUFFERED="1", **thread_limit(1))
    os.chdir(staged / spec.working_folder)
    try:
        with ExitStack() as cleanup:
            try:
                exit_code = _run_search(staged / SPEC_FILE, cleanup)
            except _TimeLimitNear:
                # This comes before the cleanup, which may take longer than the time that is left.
                _requeue(job_folder, slurm_id, out=Path(str(spec.out)))
                exit_code = INTERRUPTED_EXIT_CODE
            signal.signal(signal.SIGUSR1, signal.SIG_IGN)
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
    except (InputError, UnknownRay) as error:
        print(f"Error: {error}", file=sys.stderr)
        exit_code = _INPUT_ERROR_EXIT_CODE
    except KeyboardInterrupt:
        exit_code = INTERRUPTED_EXIT_CODE
    replace_file(job_folder / EXIT_CODE_FILE, str(exit_code))
    return exit_code


def _run_search(spec_file: Path, cleanup: ExitStack) -> int:
    """Start Ray, run the search in a child process, and return the search's exit code."""
    ray_address = _start_ray(cleanup)
    command = [sys.executable, "-P", "-m", "hydrotune.cli.agent", str(spec_file), ray_address]
    exit_code = _start_child(command, cleanup).wait()
    if exit_code < 0:  # it was killed, which a shell reports as 128 plus the signal's number
        return 128 - exit_code
    return exit_code


def _start_ray(cleanup: ExitStack) -> str:
    """Start Ray's head on this node, have the other nodes join it, and return its address."""
    other_nodes = int(os.environ["SLURM_JOB_NUM_NODES"]) - 1
    this_node = os.environ["SLURMD_NODENAME"]
    cpus = int(os.environ["SLURM_CPUS_ON_NODE"])
    if not other_nodes:
        os.environ.update(LOOPBACK_VARIABLES)  # so that the search looks for Ray on loopback too
        cleanup.enter_context(ray_session(None, cpus))
        return connected_address()

    cleanup.enter_context(ray_session(None, cpus, listen_on=_ip_address_of(this_node)))
    address = connected_address()
    srun = ["srun", f"--nodes={other_nodes}", f"--ntasks={other_nodes}", f"--exclude={this_node}"]
    srun += ["--whole", "--export=ALL", "--kill-on-bad-exit=0", "--wait=0", "--quiet"]
    _start_child([*srun, "sh", "-c", _JOIN_RAY_SCRIPT, sys.executable, address], cleanup)
    return address


def _start_child(command: list[str], cleanup: ExitStack) -> subprocess.Popen[bytes]:
    """Start a process that is stopped during the cleanup, or killed if this process dies."""
    process = subprocess.Popen(command, stdin=subprocess.DEVNULL, preexec_fn=die_with_parent)
    cleanup.callback(_stop_child, process)
    return process


def _stop_child(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        process.wait(_STOP_GRACE_SECONDS)
    except subprocess.TimeoutExpired:  # it is waiting for a Ray that has gone
        process.kill()


def _ip_address_of(this_node: str) -> str:
    """Return the IP address at which other nodes can reach this one.

    Slurm's address for the node is preferred, because its host name may stand for loopback.
    """
    name = this_node
    for field in run_slurm("scontrol", "show", "node", this_node).split():
        if field.startswith("NodeAddr="):
            name = field.removeprefix("NodeAddr=")
            break
    address = socket.gethostbyname(name)
    if address.startswith("127."):
        return subprocess.check_output(["hostname", "-I"], text=True).split()[0]
    return address


def _requeue(job_folder: Path, slurm_id: str, out: Path) -> None:
    """Put the job back in Slurm's queue, or raise if several runs in a row saved no work."""
    counts_file = job_folder / TRIAL_COUNTS_FILE
    earlier_counts = counts_file.read_text().split() if counts_file.exists() else []
    status = status_if_any(out)
    count = f"{status.finished if status else None}+{checkpoint_count(out)}"
    replace_file(counts_file, " ".join([*earlier_counts, count]))
    if earlier_counts.count(count) >= _MAX_RUNS_WITHOUT_PROGRESS:
        raise InputError(
            f"no trial ended or saved a checkpoint within {_MAX_RUNS_WITHOUT_PROGRESS} time "
            "limits. Raise --time, or call trial.checkpoint() more often."
        )
    print("The time limit is near. The job goes back in the queue, and will resume.", flush=True)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # Slurm sends it to a job that is requeued
    try:
        run_slurm("scontrol", "requeue", slurm_id)
    except InputError as error:
        print(f"{error} Submit the job again to resume it.", flush=True)


def _raise_time_limit_near(*_: Any) -> None:
    raise _TimeLimitNear
