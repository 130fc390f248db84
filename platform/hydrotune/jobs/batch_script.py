"""Writes the batch script of a Slurm job."""

import os
import re
import shlex
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from hydrotune.errors import InputError
from hydrotune.jobs.job_files import LOG_FILE, JobRecord
from hydrotune.jobs.sbatch_options import SbatchOptions

_ENTRY_MODULE = "hydrotune.running.jobs.allocation"
_TRACKING_VARIABLE = re.compile(r"MLFLOW_\w+|DATABRICKS_\w+|PG[A-Z]+")
"""The variables that say where an MLflow store is, and how to log in to it."""


@dataclass(frozen=True)
class BatchScript:
    """What sbatch is given.

    Attributes:
        directives: The words of each #SBATCH line. A later line replaces an earlier one's option.
        folder: The job's folder.
        resources: Those of the directives that hydrotune chose for cores, GPUs and memory.
    """

    directives: list[list[str]]
    folder: Path
    resources: list[str]

    @classmethod
    def of(
        cls,
        record: JobRecord,
        *,
        nodes: int,
        resources: list[str],
        options: SbatchOptions,
        variables: Sequence[str],
    ) -> Self:
        """Return a job's script.

        Args:
            record: The job.
            nodes: How many nodes to ask for.
            resources: What to ask for on each node, from `resource_directives`.
            options: The user's options. They come after hydrotune's, and so replace them.
            variables: The names of the environment variables that the job cannot do without.
        """
        defaults = [f"--job-name={record.id}", f"--nodes={nodes}", "--ntasks-per-node=1"]
        defaults += resources
        log_path = str(record.folder / LOG_FILE).replace("%", "%%")  # sbatch would expand %j
        # Slurm sends SIGUSR1 15 s before the time limit, and the job then goes back in the queue.
        defaults += ["--requeue", "--signal=B:USR1@15", "--open-mode=append"]
        defaults.append(f"--output={log_path}")
        directives = [[word] for word in defaults] + options.directives
        if export := options.find("--export"):
            directives.append([f"--export={_with_needed_variables(export.value, variables)}"])
        for line in map(shlex.join, directives):
            if not line.isprintable() or "\\" in line:
                raise InputError(
                    f"a batch script cannot hold {line!r}. Use another name or option."
                )
        return cls(directives, record.folder, resources)

    @property
    def text(self) -> str:
        lines = [f"#SBATCH {shlex.join(words)}" for words in self.directives]
        command = [sys.executable, "-P", "-m", _ENTRY_MODULE, str(self.folder)]
        return "\n".join(["#!/bin/sh", *lines, f"exec {shlex.join(command)}", ""])

    @property
    def arguments(self) -> list[str]:
        """The directives as arguments of sbatch.

        An SBATCH_* variable overrides a line of the script, but not an argument.
        """
        return [word for words in self.directives for word in words]


def _with_needed_variables(export: str, variables: Sequence[str]) -> str:
    """Return a value of --export that also passes these variables, and those of MLflow's store."""
    entries = [entry for entry in export.split(",") if entry]
    if "ALL" in map(str.upper, entries):
        return export
    needed = [*variables, *sorted(filter(_TRACKING_VARIABLE.fullmatch, os.environ))]
    entries = [entry for entry in entries if entry.upper() not in ("NONE", "NIL")]
    listed = {entry.partition("=")[0] for entry in entries}
    entries += [name for name in dict.fromkeys(needed) if name not in listed]
    return ",".join(entries) or export or "NONE"
