"""A Slurm job's batch step: starts Ray across the allocation, and runs the search on it.

`ray symmetric-run` would start Ray's API server, and end by stopping every Ray that the user has
on those nodes, other jobs' too.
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

from hydrotune.errors import InputError
from hydrotune.executors.environment import thread_limit
from hydrotune.executors.ray_session import UnknownRay, ray_session
from hydrotune.files import replace_file
from hydrotune.jobs import on_slurm
from hydrotune.jobs.job_files import INTERRUPTED, ORDER_FILE, JobSpec
from hydrotune.results.files import read_value
from hydrotune.results.status import status_if_any
from hydrotune.startup import die_with_parent

_MOST_STALLS, _GRACE_SECONDS = 3, 8
# Ray's usual ports would clash with those of another job on the same node.
_WORKER = (
    'exec "$0" -m ray.scripts.scripts start --block --address="$1" --num-cpus="$SLURM_CPUS_ON_NODE"'
    " --min-worker-port=0 --max-worker-port=0 --dashboard-agent-listen-port=0 >/dev/null"
)


class _OutOfTime(BaseException):
    pass


def main(home: Path) -> int:
    number, top = os.environ["SLURM_JOB_ID"], home / on_slurm.FILES
    order = read_value(top / ORDER_FILE, JobSpec)
    replace_file(home / on_slurm.NUMBER_FILE, number)
    (home / on_slurm.CODE_FILE).unlink(missing_ok=True)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    signal.signal(signal.SIGUSR1, _out_of_time)
    # The token reaches the other nodes in srun's environment, and lasts for this allocation.
    os.environ.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=secrets.token_hex(32))
    os.environ.update(RAY_USAGE_STATS_ENABLED="0", PYTHONUNBUFFERED="1", **thread_limit(1))
    os.chdir(top / order.working_folder)
    try:
        with ExitStack() as stack:
            try:
                code = _search(top / ORDER_FILE, stack)
            except _OutOfTime:  # before the winding up, which may outlast the time
                code = _continue_later(home, number, Path(str(order.out)))
            signal.signal(signal.SIGUSR1, signal.SIG_IGN)
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
    except (InputError, UnknownRay) as error:
        print(f"Error: {error}", file=sys.stderr)
        code = 2
    except KeyboardInterrupt:
        code = INTERRUPTED
    replace_file(home / on_slurm.CODE_FILE, str(code))
    return code


def _search(order: Path, stack: ExitStack) -> int:
    others = int(os.environ["SLURM_JOB_NUM_NODES"]) - 1
    node = os.environ["SLURMD_NODENAME"]
    cpus = int(os.environ["SLURM_CPUS_ON_NODE"])
    if not others:  # the search must look for Ray on loopback too
        os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
    stack.enter_context(ray_session(None, cpus, _address_of(node) if others else None))
    import ray

    address = ray.get_runtime_context().gcs_address
    if others:
        step = [f"--nodes={others}", f"--ntasks={others}", f"--exclude={node}", "--whole"]
        step += ["--export=ALL", "--kill-on-bad-exit=0", "--wait=0", "--quiet"]
        _start(stack, "srun", *step, "sh", "-c", _WORKER, sys.executable, address)
    search = _start(stack, sys.executable, "-P", "-m", "hydrotune.cli.agent", str(order), address)
    code = search.wait()
    return 128 - code if code < 0 else code


def _start(stack: ExitStack, *command: str) -> subprocess.Popen[bytes]:
    process = subprocess.Popen(command, stdin=subprocess.DEVNULL, preexec_fn=die_with_parent)
    stack.callback(_end, process)
    return process


def _end(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        process.wait(_GRACE_SECONDS)
    except subprocess.TimeoutExpired:  # it is waiting for a Ray that has gone
        process.kill()


def _address_of(node: str) -> str:
    """The one by which Slurm reaches it. Its host name may stand for loopback."""
    fields = on_slurm.slurm("scontrol", "show", "node", node).split()
    name = next((f.partition("=")[2] for f in fields if f.startswith("NodeAddr=")), node)
    found = socket.gethostbyname(name)
    if found.startswith("127."):
        return subprocess.check_output(["hostname", "-I"], text=True).split()[0]
    return found


def _continue_later(home: Path, number: str, out: Path) -> int:
    status, file = status_if_any(out), home / on_slurm.STALLS_FILE
    counts = [*(file.read_text().split() if file.exists() else ()), str(status and status.finished)]
    replace_file(file, " ".join(counts))
    if counts.count(counts[-1]) > _MOST_STALLS:
        raise InputError(f"no trial ended within {_MOST_STALLS} time limits. Raise --time.")
    print("The time limit is near. The job goes back in the queue, and will resume.", flush=True)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    try:
        on_slurm.slurm("scontrol", "requeue", number)
    except InputError as error:
        print(f"{error} Submit the job again to resume it.", flush=True)
    return INTERRUPTED


def _out_of_time(*_: Any) -> None:
    raise _OutOfTime


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
