"""Starts and follows a job on Slurm, from a machine that shares its working folder with the nodes.

This machine and the running job (see allocation.py) communicate through files in the job's folder.
"""

import codecs
import contextlib
import math
import os
import re
import shutil
import time
from collections.abc import Iterator
from pathlib import Path

from hydrotune.errors import InputError, option
from hydrotune.files import replace_file
from hydrotune.jobs.archive import pack
from hydrotune.jobs.batch_script import BatchScript
from hydrotune.jobs.bundle import Bundle
from hydrotune.jobs.head_commands import steer
from hydrotune.jobs.job_files import (
    INTERRUPTED_EXIT_CODE,
    JOBS_FOLDER,
    LOG_FILE,
    SPEC_FILE,
    STAGED_FOLDER,
    JobRecord,
    JobSpec,
    LogReader,
    SchedulerStatus,
    Unreachable,
)
from hydrotune.jobs.sbatch_options import requested_clusters
from hydrotune.jobs.slurm_commands import SlurmError, SlurmId, run_slurm
from hydrotune.jobs.slurm_states import (
    SlurmState,
    job_status,
    state_in_accounting,
    state_in_log,
    state_in_queue,
)
from hydrotune.results.files import read_value, write_value
from hydrotune.results.status import Status, status_if_any
from hydrotune.tracking.artifact_folders import ARTIFACTS_FOLDER

SLURM_ID_FILE = "slurm-job"
SCRIPT_FILE = "job.sh"
EXIT_CODE_FILE = "exit-code"
END_STATE_FILE = "slurm-state.json"
"""This file keeps the state in which Slurm said that the job ended, since Slurm soon forgets it."""
TRIAL_COUNTS_FILE = "at-time-limits"
"""This file lists the finished trials and the checkpoints at each of Slurm's time limits.

A job whose counts stop growing is not requeued again.
"""
_FILES_OF_ONE_RUN = (SLURM_ID_FILE, EXIT_CODE_FILE, END_STATE_FILE, TRIAL_COUNTS_FILE, LOG_FILE)

_MAX_COPIED_FILE_BYTES = 16 * 2**20
_STOP_GRACE_SECONDS = 20
_FIRST_POLL_SECONDS = 1.0
_MAX_POLL_SECONDS = 60.0


class SlurmScheduler:
    """The `Scheduler` of a job on Slurm."""

    def __init__(self, record: JobRecord) -> None:
        self._out = Path(record.out)
        self._folder = record.folder
        self._polled = SchedulerStatus(None)
        self._polled_at = -math.inf
        self._poll_seconds = _FIRST_POLL_SECONDS
        self._file_times: list[int] = []

    def stage(self, bundle: Bundle, spec: JobSpec, script: str) -> None:
        """Write the job's files and its batch script to the job's folder.

        The bundle's files are copied, so the job runs the code that was checked, however long it is
        queued. Large files, and everything else in the same folders, are linked.
        """
        staged = self._folder / STAGED_FOLDER
        _rescue_artifacts(staged)
        shutil.rmtree(staged, ignore_errors=True)
        write_value(staged / SPEC_FILE, spec)
        replace_file(staged / spec.experiment, bundle.document)
        (staged / spec.working_folder).mkdir(parents=True, exist_ok=True)
        for folder in bundle.empty_folders:
            (staged / bundle.name(folder)).mkdir(parents=True, exist_ok=True)
        for file in bundle.files:
            copy = staged / bundle.name(file)
            copy.parent.mkdir(parents=True, exist_ok=True)
            if file.stat().st_size <= _MAX_COPIED_FILE_BYTES:
                shutil.copy(file, copy)
        _link_missing_entries(staged, originals=bundle.root)
        replace_file(self._folder / SCRIPT_FILE, script)

    def start(self, script: BatchScript) -> None:
        """Submit the staged batch script. If it is refused, the last run's log and state stay."""
        with _replacing_files([self._folder / name for name in _FILES_OF_ONE_RUN]):
            try:
                slurm_id = _submit(script)
            except SlurmError as error:
                if not any(word in str(error) for word in ("node configuration", "(gres)")):
                    raise
                asked = " ".join(script.resources) or "nothing"
                raise InputError(
                    f"{error} Besides your options, hydrotune asked for {asked} on each node. "
                    f"Change `resources`, {option('workers')}, {option('nodes')} or "
                    f"{option('sbatch')}."
                ) from None
            replace_file(self._folder / SLURM_ID_FILE, str(slurm_id))

    def status(self) -> SchedulerStatus:
        slurm_id = self._slurm_id()
        if not slurm_id:  # its script was only printed
            return SchedulerStatus("stopped")
        state = state_in_queue(slurm_id)
        # The job stores its exit code before it ends, so this is read after Slurm's answer.
        exit_text = self._read(EXIT_CODE_FILE)
        exit_code = int(exit_text) if exit_text else None
        end_state_file = self._folder / END_STATE_FILE
        if not state and end_state_file.exists():
            state = read_value(end_state_file, SlurmState, "Delete it.")
        elif not state and exit_code in (None, INTERRUPTED_EXIT_CODE):
            state = state_in_accounting(slurm_id) or state_in_log(slurm_id, self.log())
        if state and state.has_ended:
            with contextlib.suppress(OSError):  # the folder may be read-only
                write_value(end_state_file, state)
        return job_status(state, exit_code)

    def poll(self) -> SchedulerStatus:
        """Return the job's state, but ask Slurm half as often each time, down to once a minute.

        The job writes a file when it starts and when it ends. Slurm is then asked at once.
        """
        file_times = [_modified_at(self._folder / name) for name in (SLURM_ID_FILE, EXIT_CODE_FILE)]
        has_news = file_times != self._file_times
        if has_news or time.monotonic() >= self._polled_at + self._poll_seconds:
            self._polled = self.status()
            self._polled_at = time.monotonic()
            self._file_times = file_times
            doubled = min(2 * self._poll_seconds, _MAX_POLL_SECONDS)
            self._poll_seconds = _FIRST_POLL_SECONDS if has_news else doubled
        return self._polled

    def progress(self) -> Status | None:
        return status_if_any(self._out)

    def log(self) -> str:
        return self._read(LOG_FILE)

    def log_reader(self) -> LogReader:
        return _LogFileReader(self._folder / LOG_FILE)

    def stop(self) -> None:
        """Ask the batch script to stop, and cancel the job if it does not.

        A plain scancel would end Ray while the search is still using it.
        """
        slurm_id = self._slurm_id()
        if not slurm_id:
            return
        deadline = time.monotonic() + _STOP_GRACE_SECONDS
        if self.status().state == "running":
            with contextlib.suppress(InputError):  # the job has just ended
                slurm_id.run("scancel", "--batch", "--signal=TERM", slurm_id.number)
            while self.poll().state == "running" and time.monotonic() < deadline:
                time.sleep(0.2)
        if self.status().is_active:
            slurm_id.run("scancel", slurm_id.number)
        self._file_times = []  # so that `poll` asks soon again

    def steer(self, request: str) -> str:
        return steer(str(self._out), request)

    def pack(self, archive: Path) -> None:
        if not self.progress():
            raise InputError(f"{self._out} has no search yet. See the job's status and log.")
        pack(self._out, archive)

    def _slurm_id(self) -> SlurmId | None:
        """Return Slurm's name for the job's latest run, or None if it was never submitted."""
        slurm_id = SlurmId.parse(self._read(SLURM_ID_FILE))
        if not slurm_id.number:
            return None
        if slurm_id.cluster:
            return slurm_id
        # Release 0.2.0 did not store the cluster, but the script names it.
        clusters = requested_clusters(self._read(SCRIPT_FILE))
        if "," in clusters or clusters == "all":
            raise InputError(
                f"job {self._folder.name} went to one of the clusters {clusters}, and did not "
                f"store which. Write {slurm_id.number};CLUSTER to {self._folder / SLURM_ID_FILE}."
            )
        return SlurmId(slurm_id.number, clusters)

    def _read(self, name: str) -> str:
        path = self._folder / name
        return path.read_text("utf-8", errors="replace") if path.exists() else ""


class _LogFileReader:
    """The `LogReader` of a log that is a file on this machine."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._bytes_read = 0
        self._decoder = codecs.getincrementaldecoder("utf-8")(errors="replace")
        self._unfinished_line = ""

    def read(self, *, has_ended: bool) -> str:
        # Opening the file anew makes a network file system look for what the nodes have written.
        with contextlib.suppress(FileNotFoundError), self._path.open("rb") as file:
            if file.seek(0, os.SEEK_END) < self._bytes_read:  # a new run has begun the log again
                self._bytes_read = 0
            file.seek(self._bytes_read)
            self._unfinished_line += self._decoder.decode(file.read(), final=has_ended)
            self._bytes_read = file.tell()
        text = self._unfinished_line
        end = len(text) if has_ended else text.rfind("\n") + 1
        self._unfinished_line = text[end:]
        return text[:end].replace("\r\n", "\n").replace("\r", "\n")

    def close(self) -> None:
        pass


def _submit(script: BatchScript) -> SlurmId:
    """Give sbatch a script that is in its folder. Raise if Slurm has no nodes that could run it."""
    printed = run_slurm("sbatch", "--parsable", *script.arguments, str(script.folder / SCRIPT_FILE))
    ids = re.findall(r"(?m)^\d+(?:;\S+)?$", printed)  # a site's sbatch may print more
    if not ids:
        raise InputError(
            f"sbatch printed no job's id. Check {option('sbatch')}, and `squeue --me`."
        )
    slurm_id = SlurmId.parse(ids[-1])
    # Slurm accepts a job that asks for more cores than any node has, and keeps it waiting for good.
    with contextlib.suppress(Unreachable):
        state = state_in_queue(slurm_id)
        if state and state.name == "PENDING" and state.reason == "PartitionConfig":
            slurm_id.run("scancel", slurm_id.number)
            raise SlurmError("Slurm's partition has no such node configuration (PartitionConfig).")
    return slurm_id


@contextlib.contextmanager
def _replacing_files(paths: list[Path]) -> Iterator[None]:
    """Remove these files before the block, and put them back if it raises an `InputError`."""
    set_aside = {path: path.replace(f"{path}.earlier") for path in paths if path.exists()}
    try:
        yield
    except InputError:
        for path, earlier in set_aside.items():
            earlier.replace(path)
        raise
    finally:
        for earlier in set_aside.values():
            earlier.unlink(missing_ok=True)


def _modified_at(path: Path) -> int:
    try:
        return path.stat().st_mtime_ns
    except FileNotFoundError:
        return 0


def _rescue_artifacts(staged: Path) -> None:
    """Move MLflow's artifacts from a staged folder, where release 0.2.0 put them, to this folder.

    The next staged folder links to them, so the paths that MLflow has stored stay right.
    """
    if not (staged / SPEC_FILE).exists():
        return
    source = staged / read_value(staged / SPEC_FILE, JobSpec).working_folder / ARTIFACTS_FOLDER
    if source.is_symlink():
        return
    for file in list(source.rglob("*")):
        target = Path(ARTIFACTS_FOLDER, file.relative_to(source))
        if file.is_file() and not file.is_symlink() and not target.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(file, target)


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
