"""Starts and follows a job on Slurm, from a machine that shares its working folder with the nodes.

This machine and the running job (see allocation.py) communicate through files in the job's folder.
"""

import contextlib
import re
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from hydrotune.errors import InputError, option
from hydrotune.files import replace_file
from hydrotune.jobs.archive import pack
from hydrotune.jobs.bundle import Bundle
from hydrotune.jobs.head_commands import steer
from hydrotune.jobs.job_files import (
    INTERRUPTED_EXIT_CODE,
    JOBS_FOLDER,
    SPEC_FILE,
    JobRecord,
    JobSpec,
    SchedulerStatus,
)
from hydrotune.results.files import write_value
from hydrotune.results.status import Status, status_if_any

STAGED_FOLDER = "files"
"""The subfolder of a job's folder with the copy of the user's files that the job runs from."""
SLURM_ID_FILE = "slurm-job"
EXIT_CODE_FILE = "exit-code"
TRIAL_COUNTS_FILE = "at-time-limits"
"""This file lists the finished trials and the checkpoints at each of Slurm's time limits.

A job whose counts stop growing is not requeued again.
"""
_LOG_FILE = "log"
_SCRIPT_FILE = "job.sh"

_ENTRY_MODULE = "hydrotune.running.jobs.allocation"
_MAX_COPIED_FILE_BYTES = 16 * 2**20
_ANSWER_SECONDS = 20
_STOP_GRACE_SECONDS = 20
_RESERVED_OPTION = re.compile(r"--(wrap|array|output|error|signal|ntasks)(=|$)|-[aoen]")
_OPTION_THAT_SETS_CORES = re.compile(r"--(cpus-per-|exclusive|oversubscribe|mincpus)|-c")
_RUNNING_SLURM_STATES = ("RUNNING", "COMPLETING", "SIGNALING", "STAGE_OUT")
_STATE_BY_EXIT_CODE = {0: "finished", INTERRUPTED_EXIT_CODE: "stopped"}


class SlurmScheduler:
    """The `Scheduler` of a job on Slurm."""

    def __init__(self, record: JobRecord) -> None:
        self._out = Path(record.out)
        self._folder = record.folder

    def stage(self, bundle: Bundle, spec: JobSpec, script: str) -> None:
        """Write the job's files and its batch script to the job's folder.

        The bundle's files are copied, so the job runs the code that was checked, however long it is
        queued. Large files, and everything else in the same folders, are linked.
        """
        staged = self._folder / STAGED_FOLDER
        shutil.rmtree(staged, ignore_errors=True)
        write_value(staged / SPEC_FILE, spec)
        replace_file(staged / spec.experiment, bundle.document)
        (staged / spec.working_folder).mkdir(parents=True, exist_ok=True)
        for file in bundle.files:
            copy = staged / bundle.name(file)
            copy.parent.mkdir(parents=True, exist_ok=True)
            if file.stat().st_size <= _MAX_COPIED_FILE_BYTES:
                shutil.copy(file, copy)
        _link_missing_entries(staged, originals=bundle.root)
        replace_file(self._folder / _SCRIPT_FILE, script)

    def start(self) -> None:
        """Submit the staged batch script."""
        for left_by_earlier_run in (EXIT_CODE_FILE, TRIAL_COUNTS_FILE, _LOG_FILE):
            (self._folder / left_by_earlier_run).unlink(missing_ok=True)
        printed = run_slurm("sbatch", "--parsable", str(self._folder / _SCRIPT_FILE))
        slurm_id = printed.split()[-1].partition(";")[0]  # sbatch prints ID or ID;CLUSTER
        replace_file(self._folder / SLURM_ID_FILE, slurm_id)

    def status(self) -> SchedulerStatus:
        if status := self._status_in_queue():
            return status
        exit_code = int(self._read(EXIT_CODE_FILE) or INTERRUPTED_EXIT_CODE)
        return SchedulerStatus(_STATE_BY_EXIT_CODE.get(exit_code, "failed"), exit_code)

    def progress(self) -> Status | None:
        return status_if_any(self._out)

    def log(self) -> str:
        return self._read(_LOG_FILE)

    def stop(self) -> None:
        """Ask the batch script to stop, and cancel the job if it does not.

        A plain scancel would end Ray while the search is still using it.
        """
        slurm_id = self._read(SLURM_ID_FILE)
        deadline = time.monotonic() + _STOP_GRACE_SECONDS
        if self.status().state == "running":
            with contextlib.suppress(InputError):  # the job has just ended
                run_slurm("scancel", "--batch", "--signal=TERM", slurm_id)
        while (status := self.status()).state == "running" and time.monotonic() < deadline:
            time.sleep(1)
        if status.is_active:
            run_slurm("scancel", slurm_id)

    def steer(self, request: str) -> str:
        return steer(str(self._out), request)

    def pack(self, archive: Path) -> None:
        if not self.progress():
            raise InputError(f"{self._out} has no search yet. See the job's status and log.")
        pack(self._out, archive)

    def _status_in_queue(self) -> SchedulerStatus | None:
        """Return the job's status if Slurm's queue lists it, and otherwise None."""
        slurm_id = self._read(SLURM_ID_FILE)
        if not slurm_id:
            return None
        # The whole queue is listed, because asking for a job that Slurm has forgotten is an error.
        queue = run_slurm("squeue", "--me", "--all", "--noheader", "--format=%i %T %r")
        for line in queue.splitlines():
            listed_id, state, *reason = line.split()
            if listed_id != slurm_id:
                continue
            if state in _RUNNING_SLURM_STATES:
                return SchedulerStatus("running")
            return SchedulerStatus("waiting", reason=f"Slurm: {' '.join([state, *reason])}")
        return None

    def _read(self, name: str) -> str:
        path = self._folder / name
        return path.read_text("utf-8", errors="replace") if path.exists() else ""


def batch_script(record: JobRecord, nodes: int, cpus: int | None, options: Sequence[str]) -> str:
    """Return the script that sbatch is given.

    Args:
        record: The job.
        nodes: How many nodes to ask for.
        cpus: The cores on each node. None asks for whole nodes, unless `options` set the cores.
        options: The user's options for sbatch. They come last, so they replace hydrotune's.
    """
    users_directives = [_parse_sbatch_option(text) for text in options]
    users_words = [word for directive in users_directives for word in directive]
    defaults = [f"--job-name={record.id}", f"--nodes={nodes}", "--ntasks-per-node=1"]
    if cpus:
        defaults.append(f"--cpus-per-task={cpus}")
    elif not any(_OPTION_THAT_SETS_CORES.match(word) for word in users_words):
        defaults.append("--exclusive")
    log_path = str(record.folder / _LOG_FILE).replace("%", "%%")  # sbatch would expand %j
    # Slurm sends SIGUSR1 15 s before the time limit, and the job then goes back in the queue.
    defaults += ["--requeue", "--signal=B:USR1@15", "--open-mode=append", f"--output={log_path}"]

    directives = [[word] for word in defaults] + users_directives
    lines = [f"#SBATCH {shlex.join(words)}" for words in directives]
    for line in lines:
        if not line.isprintable() or "\\" in line:
            raise InputError(f"a batch script cannot hold {line!r}. Use another name or option.")
    command = [sys.executable, "-P", "-m", _ENTRY_MODULE, str(record.folder)]
    return "\n".join(["#!/bin/sh", *lines, f"exec {shlex.join(command)}", ""])


def run_slurm(*command: str) -> str:
    """Run one of Slurm's commands, and return what it prints."""
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=_ANSWER_SECONDS)
    except FileNotFoundError:
        raise InputError(f"{command[0]} was not found. Use a login node of the cluster.") from None
    except subprocess.TimeoutExpired:
        raise InputError(f"Slurm does not answer {command[0]}. Try again later.") from None
    if done.returncode:
        reason = " ".join(done.stderr.split())[:600].rstrip(".")
        raise InputError(f"Slurm refused: {reason}.")
    return done.stdout


def _parse_sbatch_option(text: str) -> list[str]:
    """Split one of the user's options for sbatch into words, and check them."""
    try:
        words = shlex.split(text)
    except ValueError as error:
        raise InputError(f"{option('sbatch')}: {error}. Check the quotes.") from None
    if not words or not words[0].startswith("-"):
        raise InputError(f"{option('sbatch')} takes options of sbatch, such as --time=2:00:00.")
    for word in words:
        if _RESERVED_OPTION.match(word):
            raise InputError(f"{option('sbatch')} {word}: hydrotune sets this itself. Drop it.")
    return words


def _link_missing_entries(staged: Path, originals: Path) -> None:
    """In each staged folder, link to everything in its original that was not copied."""
    folders = [staged, *(path for path in staged.rglob("*") if path.is_dir())]
    for folder in folders:
        try:
            entries = list((originals / folder.relative_to(staged)).iterdir())
        except OSError:  # the user may pass through this folder, but not list it
            continue
        for entry in entries:
            link = folder / entry.name
            if not link.exists() and entry.name != JOBS_FOLDER.parts[0]:
                link.symlink_to(entry)
