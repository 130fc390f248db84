"""Runs Slurm's commands, so that the user's environment changes neither what they show nor do."""

import os
import subprocess
from dataclasses import dataclass
from typing import Self

from hydrotune.errors import InputError

_ANSWER_SECONDS = 20
_IGNORED_VARIABLES = (
    "SQUEUE_",
    "SCANCEL_",
    "SACCT_",
    "SCONTROL_",
    # These would run the job many times, split its log, keep sbatch from returning, or (since
    # batch_script.py has read it already) say again which variables the job gets.
    "SBATCH_ARRAY_INX",
    "SBATCH_ERROR",
    "SBATCH_WAIT=",
    "SBATCH_EXPORT=",
)
"""Prefixes of NAME=VALUE. A variable that matches one is kept from Slurm's commands."""


class SlurmError(InputError):
    """One of Slurm's commands has failed, or has not answered."""


@dataclass(frozen=True)
class SlurmId:
    """Names one of Slurm's jobs. As text it is what `sbatch --parsable` prints: ID or ID;CLUSTER.

    Attributes:
        number: The job's number. Another cluster may have a job with the same one.
        cluster: The cluster that the job was sent to with --clusters. Otherwise "".
    """

    number: str
    cluster: str = ""

    @classmethod
    def parse(cls, text: str) -> Self:
        number, _, cluster = text.strip().partition(";")
        return cls(number, cluster)

    def __str__(self) -> str:
        return f"{self.number};{self.cluster}" if self.cluster else self.number

    def run(self, program: str, *arguments: str) -> str:
        """Run one of Slurm's commands on this job's cluster, and return what it prints."""
        cluster_option = [f"--clusters={self.cluster}"] if self.cluster else []
        return run_slurm(program, *cluster_option, *arguments)


def run_slurm(program: str, *arguments: str) -> str:
    """Run one of Slurm's commands, and return what it prints."""
    variables = {
        name: value
        for name, value in os.environ.items()
        if not f"{name}=".startswith(_IGNORED_VARIABLES)
    }
    if program != "sbatch":  # the variable may choose a cluster for a new job, and do no more
        variables.pop("SLURM_CLUSTERS", None)
    try:
        done = subprocess.run(
            [program, *arguments],
            env=variables,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_ANSWER_SECONDS,
        )
    except FileNotFoundError:
        raise InputError(f"{program} was not found. Use a login node of the cluster.") from None
    except subprocess.TimeoutExpired:
        raise SlurmError(f"Slurm does not answer {program}. Try again later.") from None
    if done.returncode:
        reason = " ".join(done.stderr.split())[:600].rstrip(".")
        raise SlurmError(f"Slurm refused: {reason or f'{program} has failed'}.")
    return done.stdout
