"""Runs inside a Slurm job: starts Ray on each node with what the job has there, and watches it.

Ray's own `ray symmetric-run` is not used. It would start Ray's API server, and would end by
stopping every Ray that the user has on those nodes, including those of other jobs.
"""

import os
import re
import socket
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass

from hydrotune.compat.ray_internals import RAY_COMMAND_MODULE, object_store_limit
from hydrotune.errors import InputError, join_names
from hydrotune.executors.ray_session import (
    LOOPBACK_VARIABLES,
    connected_address,
    living_nodes,
    ray_session,
)
from hydrotune.executors.tasks import TaskResources
from hydrotune.jobs.slurm_commands import run_slurm
from hydrotune.jobs.slurm_resources import MEBIBYTE, MEMORY_BESIDE_TRIALS, count_gpus
from hydrotune.operating_system import die_with_parent

_JOIN_TIMEOUT_SECONDS = 300
_JOIN_POLL_SECONDS = 0.2
_STOP_GRACE_SECONDS = 8
_NAME_LABEL = "slurm-node"
"""The label under which a node of Ray has Slurm's name for it."""
_JOIN_RAY_SCRIPT = (
    f'exec "$0" -m {RAY_COMMAND_MODULE} start --block "$@" --num-cpus="$SLURM_CPUS_ON_NODE"'
    f' --labels="{_NAME_LABEL}=$SLURMD_NODENAME"'
    " --min-worker-port=0 --max-worker-port=0 --dashboard-agent-listen-port=0 >/dev/null"
)
"""The shell script by which a node joins Ray. $0 is Python, and the rest are further options.

Port 0 means any free port. Ray's usual ports would clash with another job's on the same node.
"""
_JOB_WIDE_VARIABLE = re.compile(r"SLURM_(GPUS|GRES|CLUSTERS|(CPUS|GPUS|MEM|NTASKS|TRES)_PER_.+)")
"""sbatch sets these for the whole job, and srun would ask the same of the few nodes of its step."""
_NODES_LINE = re.compile(r"(?m)^ +Nodes=(\S+) CPU_IDs=\S* Mem=(\d+) GRES\w*=(\S*)")


@dataclass(frozen=True)
class NodeShare:
    """What a job has of one node, besides cores. A field is None if Slurm does not count it.

    Attributes:
        gpus: The number of GPUs.
        memory: Bytes of memory.
    """

    gpus: int | None
    memory: int | None

    def memory_for_trials(self, needs: TaskResources) -> int | None:
        """Return the memory that Ray may promise to trials.

        Some is kept back for Ray and the search, but less if one trial would not fit otherwise.
        """
        if not (self.memory and needs.memory):
            return self.memory
        return min(self.memory, max(self.memory - MEMORY_BESIDE_TRIALS, needs.memory))

    @property
    def ray_variables(self) -> dict[str, str]:
        """The variables that keep Ray's object store within the job's memory."""
        return object_store_limit(self.memory) if self.memory else {}


class JobNodes:
    """The nodes of this Slurm job, as a Ray cluster whose head is this node.

    Args:
        needs: What one trial needs.
        cleanup: Ray is stopped when this closes.
    """

    def __init__(self, needs: TaskResources, cleanup: ExitStack) -> None:
        self._needs = needs
        self._cleanup = cleanup
        self._head = os.environ["SLURMD_NODENAME"]
        self._shares = _node_shares(os.environ["SLURM_JOB_ID"], needs)
        self._present: set[str] = set()

    def start(self) -> str:
        """Start Ray, wait until every node has joined, and return the head's address.

        Raises:
            InputError: A node has not joined, or no node can run a trial.
        """
        address = self._start_head()
        names_by_share = defaultdict(list)
        for name, share in self._shares.items():
            if name != self._head:
                names_by_share[share].append(name)
        steps = [self._start_step(names, share, address) for share, names in names_by_share.items()]
        nodes = self._wait_for_nodes(steps)
        self._present = set(nodes)
        self._check_that_a_trial_fits(nodes)
        trials = sum(map(self._needs.tasks_that_fit, nodes.values()))
        room = "1 trial" if trials == 1 else f"{trials} trials"
        print(f"The job's nodes have room for {room} at a time: {_describe(nodes)}.", flush=True)
        if idle := [name for name in nodes if not self._needs.tasks_that_fit(nodes[name])]:
            _warn(f"no trial fits on {join_names(idle)}, since each needs {self._needs}.")
        return address

    def check(self) -> None:
        """Warn of each node that has left Ray, and raise if none is left that can run a trial."""
        nodes = self._nodes()
        if lost := self._present - set(nodes):
            self._present = set(nodes)
            _warn(f"Ray has ended on {join_names(sorted(lost))}, so trials no longer run there.")
            self._check_that_a_trial_fits(nodes)

    def _start_head(self) -> str:
        share = self._shares[self._head]
        listen_on = _ip_address_of(self._head) if len(self._shares) > 1 else None
        if not listen_on:
            os.environ.update(LOOPBACK_VARIABLES)  # so that the search looks for Ray there too
        os.environ.update(share.ray_variables)
        session = ray_session(
            None,
            int(os.environ["SLURM_CPUS_ON_NODE"]),
            listen_on=listen_on,
            gpus=share.gpus,
            memory=share.memory_for_trials(self._needs),
        )
        self._cleanup.enter_context(session)
        return connected_address()

    def _start_step(
        self, names: list[str], share: NodeShare, address: str
    ) -> subprocess.Popen[bytes]:
        """Have these nodes join Ray. The job has the same share of each."""
        srun = ["srun", f"--nodelist={','.join(names)}"]
        srun += [f"--nodes={len(names)}", f"--ntasks={len(names)}", "--ntasks-per-node=1"]
        srun += ["--whole", "--mem=0"]  # all the cores and the memory that the job has there
        srun += ["--export=ALL", "--kill-on-bad-exit=0", "--wait=0", "--quiet"]
        ray_options = [f"--address={address}"]
        if share.gpus:
            srun.append(f"--gres=gpu:{share.gpus}")
        if share.gpus is not None:
            ray_options.append(f"--num-gpus={share.gpus}")
        if memory := share.memory_for_trials(self._needs):
            ray_options.append(f"--memory={memory}")
        variables = {
            name: value
            for name, value in os.environ.items()
            if not _JOB_WIDE_VARIABLE.fullmatch(name)
        }
        command = [*srun, "sh", "-c", _JOIN_RAY_SCRIPT, sys.executable, *ray_options]
        return start_child(command, self._cleanup, variables | share.ray_variables)

    def _wait_for_nodes(self, steps: list[subprocess.Popen[bytes]]) -> dict[str, dict[str, float]]:
        """Return each node's resources, once all have joined."""
        deadline = time.monotonic() + _JOIN_TIMEOUT_SECONDS
        while True:
            nodes = self._nodes()
            missing = [name for name in self._shares if name not in nodes]
            if not missing:
                return {name: nodes[name] for name in self._shares}
            exit_codes = [code for step in steps if (code := step.poll()) is not None]
            if exit_codes or time.monotonic() > deadline:
                cause = f"within {_JOIN_TIMEOUT_SECONDS} s"
                if exit_codes:
                    cause = f"because srun ended with exit code {exit_codes[0]}"
                raise InputError(
                    f"{join_names(missing)} did not join the job's Ray {cause}. See the job's log, "
                    f"and check that every node sees this Python and can reach {self._head}."
                )
            time.sleep(_JOIN_POLL_SECONDS)

    def _nodes(self) -> dict[str, dict[str, float]]:
        """Return the resources of each living node of Ray, by Slurm's name for the node."""
        return {
            node["Labels"].get(_NAME_LABEL, self._head): node["Resources"]
            for node in living_nodes()
        }

    def _check_that_a_trial_fits(self, nodes: dict[str, dict[str, float]]) -> None:
        if not any(map(self._needs.tasks_that_fit, nodes.values())):
            raise InputError(
                f"no node of this job can give a trial {self._needs}: {_describe(nodes)}. Ask for "
                "less in `resources`, or for more with --sbatch, and submit the job again."
            )


def start_child(
    command: list[str], cleanup: ExitStack, variables: Mapping[str, str] | None = None
) -> subprocess.Popen[bytes]:
    """Start a process that is stopped during the cleanup, or killed if this process dies."""
    process = subprocess.Popen(
        command, env=variables, stdin=subprocess.DEVNULL, preexec_fn=die_with_parent
    )
    cleanup.callback(_stop_child, process)
    return process


def _stop_child(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        process.wait(_STOP_GRACE_SECONDS)
    except subprocess.TimeoutExpired:  # it is waiting for a Ray that has gone
        process.kill()


def _node_shares(slurm_number: str, needs: TaskResources) -> dict[str, NodeShare]:
    """Return what the job has of each of its nodes, by the node's name.

    Slurm's variables do not tell: they hold what was asked for, and only for the first node.
    """
    described = run_slurm("scontrol", "show", "job", "--details", slurm_number)
    lines = _NODES_LINE.findall(described)
    if not lines:
        raise InputError(
            f"`scontrol show job --details {slurm_number}` does not say what the job has of each "
            "node. Use `hydrotune run` in a batch script of your own instead."
        )
    lacks_gpus = needs.gpus and not any(count_gpus(gres) for _, _, gres in lines)
    ray_finds_gpus = lacks_gpus and not _slurm_counts_gpus()
    shares = {}
    for node_list, mebibytes, gres in lines:
        # Where Slurm does not count memory, it says 0, or the 1 MiB that is a node's default.
        memory = int(mebibytes) * MEBIBYTE if int(mebibytes) > 1 else None
        share = NodeShare(None if ray_finds_gpus else count_gpus(gres), memory)
        for name in run_slurm("scontrol", "show", "hostnames", node_list).split():
            shares[name] = share
    return shares


def _slurm_counts_gpus() -> bool:
    return bool(re.search(r"(?m)^GresTypes .*\bgpu\b", run_slurm("scontrol", "show", "config")))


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


def _describe(nodes: dict[str, dict[str, float]]) -> str:
    """Return a text such as "n1, n2 with cpus=8 memory=16GB; n3 with cpus=4 memory=8GB"."""
    names_by_size = defaultdict(list)
    for name, node in nodes.items():
        size = TaskResources(node.get("CPU", 0), node.get("GPU", 0), int(node.get("memory", 0)))
        names_by_size[str(size)].append(name)
    return "; ".join(f"{join_names(names)} with {size}" for size, names in names_by_size.items())


def _warn(text: str) -> None:
    print(f"Warning: {text}", file=sys.stderr, flush=True)
