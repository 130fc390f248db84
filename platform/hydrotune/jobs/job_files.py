"""The files that describe a submitted job, and the interface to the scheduler that runs it."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol, Self

from hydrotune.errors import InputError, unknown_name
from hydrotune.results.files import read_value
from hydrotune.results.status import Status

JOBS_FOLDER = Path(".hydrotune/jobs")
"""This folder, below the working folder, has one folder for each job submitted from there."""
RECORD_FILE = "job.json"
SPEC_FILE = ".hydrotune-order.json"
STAGED_FOLDER = "files"
"""The subfolder of a Slurm job's folder with the copy of the user's files that it runs from."""
LOG_FILE = "log"
ACTIVE_STATES = ("waiting", "running")
INTERRUPTED_EXIT_CODE = 130
_SIGKILL_EXIT_CODE = 137
_SIGTERM_EXIT_CODE = 143
"""A job ends with this code if it is asked to stop before it can handle the signal."""


class Unreachable(InputError):
    """Ray or Slurm could not be asked about a job. Asking again later may work."""


@dataclass(frozen=True)
class JobSpec:
    """What the cluster is to run. It is stored as `SPEC_FILE`, at the top of the job's files.

    Attributes:
        id: The job's id.
        experiment: The experiment file, relative to the top of the job's files.
        working_folder: The folder to run in, also relative to the top of the job's files.
        out: The output folder on the cluster. None is a folder named after the job.
        tracking_uri: The MLflow store. None leaves it to the cluster's environment.
        quiet: Whether to leave progress out of the log.
        command: The command or call that submitted the job.
        commit: The Git commit of the user's code, if it is in a repository.
        variables: The names of the environment variables that the job gets from its submitter.
    """

    id: str
    experiment: str
    working_folder: str
    out: str | None
    tracking_uri: str | None
    quiet: bool
    command: str
    commit: str | None
    variables: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class JobRecord:
    """What the submitting machine keeps, as `RECORD_FILE`, to find a job again. It has no secret.

    Attributes:
        id: The job's id.
        out: The output folder on the cluster.
        address: The URL of Ray's job server. None for a Slurm job.
    """

    id: str
    out: str
    address: str | None

    @property
    def folder(self) -> Path:
        """The job's folder on the submitting machine."""
        return (JOBS_FOLDER / self.id).absolute()


@dataclass(frozen=True)
class SchedulerStatus:
    """What Ray or Slurm reports about a job's latest run.

    Attributes:
        state: "waiting", "running", "finished", "stopped" or "failed". None if the scheduler has
            forgotten the job.
        exit_code: The exit code, if the run has ended with one.
        reason: Why the job is waiting or has failed, where its log does not say.
    """

    state: str | None
    exit_code: int | None = None
    reason: str = ""

    @classmethod
    def after_exit(cls, exit_code: int) -> Self:
        """Return the status of a run whose program has ended, with the code that a shell shows."""
        if exit_code == 0:
            return cls("finished", exit_code)
        if exit_code in (INTERRUPTED_EXIT_CODE, _SIGTERM_EXIT_CODE):
            return cls("stopped", exit_code)
        if exit_code <= 128:
            return cls("failed", exit_code)
        cause = f"signal {exit_code - 128}"
        if exit_code == _SIGKILL_EXIT_CODE:
            cause = "SIGKILL, perhaps for lack of memory"
        return cls(
            "failed", exit_code, f"The job was killed by {cause}. Submit it again to resume."
        )

    @property
    def is_active(self) -> bool:
        """Whether the job is waiting or running."""
        return self.state in ACTIVE_STATES


class LogReader(Protocol):
    """Reads the log of one run of a job as it grows."""

    def read(self, *, has_ended: bool) -> str:
        """Return the whole lines that are new, or all that is left if the run has ended."""

    def close(self) -> None:
        """Stop reading."""


class Scheduler(Protocol):
    """Asks Ray or Slurm about one job, and controls it. A run is one submission of that job."""

    def status(self) -> SchedulerStatus:
        """Return the state of the job's latest run."""

    def poll(self) -> SchedulerStatus:
        """Return the state as `status` does, in a way that may be repeated every second."""

    def progress(self) -> Status | None:
        """Return the status of the job's output folder, or None if it has no search yet."""

    def log(self) -> str:
        """Return what the latest run has printed."""

    def log_reader(self) -> LogReader:
        """Return a reader of the log of the run that `poll` has just reported on."""

    def stop(self) -> None:
        """Ask the job to stop. It may still be running when this returns."""

    def steer(self, request: str) -> str:
        """Call `head_commands.steer` with the job's output folder, wherever that is."""

    def pack(self, archive: Path) -> None:
        """Write the job's output folder to a zip file on this machine."""


def shell_exit_code(return_code: int) -> int:
    """Return a process's exit code as a shell shows it, which after a signal is 128 plus that."""
    return 128 - return_code if return_code < 0 else return_code


def known_jobs() -> list[str]:
    """Return the ids of the jobs that were submitted from the working folder, oldest first."""
    files = sorted(JOBS_FOLDER.glob(f"*/{RECORD_FILE}"), key=lambda file: file.stat().st_mtime)
    return [file.parent.name for file in files]


def find_record(job_id: str) -> JobRecord:
    """Return the record of a job that was submitted from the working folder."""
    file = JOBS_FOLDER / job_id / RECORD_FILE
    if re.fullmatch(r"[\w-]{1,80}", job_id) and file.exists():
        return read_value(file, JobRecord)
    raise InputError(
        f"{unknown_name('job', job_id, known_jobs())} A job is known only in the folder that it "
        "was submitted from. `hydrotune status` lists the jobs and searches of this folder."
    )
