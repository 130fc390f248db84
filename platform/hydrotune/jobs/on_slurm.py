"""A job on Slurm, submitted from a machine whose folder the nodes can see."""

import contextlib
import re
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from hydrotune.errors import InputError
from hydrotune.files import replace_file
from hydrotune.jobs import archive
from hydrotune.jobs.bundle import Bundle
from hydrotune.jobs.job_files import (
    INTERRUPTED,
    JOBS,
    LIVE,
    ORDER_FILE,
    JobRecord,
    JobSpec,
    SchedulerStatus,
)
from hydrotune.results.files import write_value
from hydrotune.results.status import Status, status_if_any

FILES, LOG_FILE, NUMBER_FILE, CODE_FILE = "files", "log", "slurm-job", "exit-code"
STALLS_FILE, _SCRIPT_FILE = "at-time-limits", "job.sh"
_MOST_COPIED_BYTES, _ANSWER_SECONDS = 2**24, 20
_OURS = re.compile(r"--(wrap|array|output|error|signal|ntasks)(=|$)|-[aoen]")
_SIZES_NODES = re.compile(r"--(cpus-per-|exclusive|oversubscribe|mincpus)|-c")
_RUNNING = ("RUNNING", "COMPLETING", "SIGNALING", "STAGE_OUT")


class OnSlurm:
    def __init__(self, record: JobRecord) -> None:
        self._record, self._home = record, record.home

    def stage(self, bundle: Bundle, order: JobSpec, script: str) -> None:
        """The job keeps the code that was checked, however long it is queued. Large files, and
        all else in the same folders, are links."""
        top = self._home / FILES
        shutil.rmtree(top, ignore_errors=True)
        write_value(top / ORDER_FILE, order)
        replace_file(top / order.experiment, bundle.document)
        (top / order.working_folder).mkdir(parents=True, exist_ok=True)
        for file in bundle.files:
            (copy := top / bundle.name(file)).parent.mkdir(parents=True, exist_ok=True)
            if file.stat().st_size <= _MOST_COPIED_BYTES:
                shutil.copy(file, copy)
        for folder in [top, *filter(Path.is_dir, top.rglob("*"))]:
            for entry in _entries(bundle.root / folder.relative_to(top)):
                if not (folder / entry.name).exists() and entry.name != JOBS.parts[0]:
                    (folder / entry.name).symlink_to(entry)
        replace_file(self._home / _SCRIPT_FILE, script)

    def start(self) -> None:
        for earlier in (CODE_FILE, STALLS_FILE, LOG_FILE):
            (self._home / earlier).unlink(missing_ok=True)
        number = slurm("sbatch", "--parsable", str(self._home / _SCRIPT_FILE))
        replace_file(self._home / NUMBER_FILE, number.split()[-1].partition(";")[0])

    def standing(self) -> SchedulerStatus:
        if number := self._read(NUMBER_FILE):
            # Asking by number is an error once Slurm has forgotten the job.
            queue = slurm("squeue", "--me", "--all", "--noheader", "--format=%i %T %r")
            for own, state, *reason in map(str.split, queue.splitlines()):
                if own == number and state in _RUNNING:
                    return SchedulerStatus("running")
                if own == number:
                    return SchedulerStatus("waiting", reason=f"Slurm: {' '.join([state, *reason])}")
        code = int(self._read(CODE_FILE) or INTERRUPTED)
        return SchedulerStatus({0: "finished", INTERRUPTED: "stopped"}.get(code, "failed"), code)

    def progress(self) -> Status | None:
        return status_if_any(Path(self._record.out))

    def log(self) -> str:
        return self._read(LOG_FILE)

    def stop(self) -> None:
        """A plain scancel ends Ray under the search, so the batch step is asked first."""
        number, deadline = self._read(NUMBER_FILE), time.monotonic() + _ANSWER_SECONDS
        if self.standing().state == "running":
            with contextlib.suppress(InputError):  # it has just ended
                slurm("scancel", "--batch", "--signal=TERM", number)
        while (state := self.standing().state) == "running" and time.monotonic() < deadline:
            time.sleep(1)
        if state in LIVE:
            slurm("scancel", number)

    def pack(self, into: Path) -> None:
        if not self.progress():
            raise InputError(f"{self._record.out} has no search yet. See the job's status and log.")
        archive.pack(Path(self._record.out), into)

    def _read(self, name: str) -> str:
        path = self._home / name
        return path.read_text("utf-8", errors="replace") if path.exists() else ""


def batch_script(record: JobRecord, nodes: int, cpus: int | None, options: Sequence[str]) -> str:
    """Later directives replace earlier ones, so the user's come last."""
    try:
        given = [shlex.split(option) for option in options]
    except ValueError as error:
        raise InputError(f"--sbatch: {error}. Check the quotes.") from None
    for words in given:
        if not (words and words[0].startswith("-")):
            raise InputError("--sbatch takes options of sbatch, as in --sbatch=--time=2:00:00.")
        for word in filter(_OURS.match, words):
            raise InputError(f"--sbatch {word}: hydrotune sets this itself. Drop it.")
    sized = any(_SIZES_NODES.match(word) for words in given for word in words)
    own = [f"--job-name={record.id}", f"--nodes={nodes}", "--ntasks-per-node=1"]
    own += [f"--cpus-per-task={cpus}"] if cpus else ["--exclusive"] * (not sized)
    own += ["--requeue", "--signal=B:USR1@15", "--open-mode=append"]
    own.append(f"--output={str(record.home / LOG_FILE).replace('%', '%%')}")
    lines = [f"#SBATCH {shlex.join(words)}" for words in [*([word] for word in own), *given]]
    for line in filter(lambda line: not line.isprintable() or "\\" in line, lines):
        raise InputError(f"a batch script cannot hold {line!r}. Use another name or option.")
    command = [sys.executable, "-P", "-m", "hydrotune.jobs.allocation", str(record.home)]
    return "\n".join(["#!/bin/sh", *lines, f"exec {shlex.join(command)}", ""])


def slurm(*command: str) -> str:
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=_ANSWER_SECONDS)
    except FileNotFoundError:
        raise InputError(f"{command[0]} was not found. Use a login node of the cluster.") from None
    except subprocess.TimeoutExpired:
        raise InputError(f"Slurm does not answer {command[0]}. Try again later.") from None
    if done.returncode:
        raise InputError(f"Slurm refused: {' '.join(done.stderr.split())[:600].rstrip('.')}.")
    return done.stdout


def _entries(folder: Path) -> list[Path]:
    try:
        return list(folder.iterdir())
    except OSError:  # one that may be passed through, and not read
        return []
