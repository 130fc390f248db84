"""What is known of a job: on the machine that submitted it, and on the one that runs it."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from hydrotune.errors import InputError, unknown_name
from hydrotune.results.files import read_value
from hydrotune.results.status import Status

JOBS = Path(".hydrotune/jobs")
RECORD_FILE, ORDER_FILE = "job.json", ".hydrotune-order.json"
LIVE = ("waiting", "running")
INTERRUPTED = 130


@dataclass(frozen=True)
class JobSpec:
    """It lies at the top of a job's files, and its paths are relative to that."""

    id: str
    experiment: str
    working_folder: str
    out: str | None
    tracking_uri: str | None
    """None leaves it to the cluster."""
    quiet: bool
    command: str
    commit: str | None


@dataclass(frozen=True)
class JobRecord:
    """It holds no secret."""

    id: str
    out: str
    """On the cluster."""
    address: str | None
    """Of Ray's job server. None for Slurm."""

    @property
    def home(self) -> Path:
        return (JOBS / self.id).absolute()


@dataclass(frozen=True)
class SchedulerStatus:
    """What the scheduler says of a job's latest run."""

    state: str | None
    """None if it has forgotten the job."""
    code: int | None = None
    reason: str = ""


class Scheduler(Protocol):
    def standing(self) -> SchedulerStatus: ...

    def progress(self) -> Status | None:
        """That of the output folder, if it exists yet."""

    def log(self) -> str: ...

    def stop(self) -> None: ...

    def pack(self, archive: Path) -> None:
        """Write the output folder to that file, on this machine."""


def known_jobs() -> list[str]:
    """The oldest first."""
    files = sorted(JOBS.glob(f"*/{RECORD_FILE}"), key=lambda file: file.stat().st_mtime)
    return [file.parent.name for file in files]


def find_record(job: str) -> JobRecord:
    if re.fullmatch(r"[\w-]{1,80}", job) and (file := JOBS / job / RECORD_FILE).exists():
        return read_value(file, JobRecord)
    raise InputError(
        f"{unknown_name('job', job, known_jobs())} A job is known in the folder that it was "
        "submitted "
        "from, and `hydrotune status` lists those and the searches here."
    )
