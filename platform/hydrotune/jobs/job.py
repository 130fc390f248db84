"""`Job`: follows, steers and fetches a search that was submitted to a cluster."""

import functools
import json
import re
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from hydrotune.errors import InputError, printable
from hydrotune.files import plain
from hydrotune.jobs.archive import unpack
from hydrotune.jobs.job_files import INTERRUPTED_EXIT_CODE, Scheduler, SchedulerStatus, find_record
from hydrotune.jobs.on_ray import RayScheduler
from hydrotune.jobs.on_slurm import SlurmScheduler
from hydrotune.jobs.ray_api import JobsApi, auth_token
from hydrotune.jobs.retrying import retrying
from hydrotune.results.files import disk_errors
from hydrotune.results.status import Status
from hydrotune.running.progress_display import PROGRESS_LINE, ProgressDisplay
from hydrotune.tracking.folders import mark_as_fetched

_FOLLOW_POLL_SECONDS = 1
_STOP_POLL_SECONDS = 0.5
_STOP_TIMEOUT_SECONDS = 90
_MIN_HIDDEN_TOKEN_CHARACTERS = 6
"""Hiding a shorter token would garble ordinary words in the log."""
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")


class Job:
    """A search that was submitted to a Ray or Slurm cluster.

    `hydrotune.submit` returns a job. Later, `Job(id)` finds it again, in the working folder that it
    was submitted from.

    Args:
        id: The job's id, as `hydrotune submit` printed it.

    Attributes:
        id: The job's id.

    Raises:
        InputError: No job with this id was submitted from the working folder.
    """

    def __init__(self, id: str) -> None:
        self._record = find_record(id)
        self.id = id

    def __repr__(self) -> str:
        return f"Job({self.id!r})"

    def status(self) -> Status:
        """Return how far the job has come.

        The result has the job's `state`, the number of `finished` trials, the number of `trials`
        planned, the status of each of its `searches`, the trials that are `running`, and the
        `reason` why the job is waiting or has failed.
        """
        return self._status(self._scheduler.status)

    def logs(self) -> str:
        """Return what the job has printed since it was last submitted."""
        reason = self._scheduler.status().reason
        return _cleaned(_with_last_line(self._scheduler.log(), reason))

    def stop(self) -> None:
        """Stop the job, and wait until it has stopped.

        Its finished trials and checkpoints are kept, and submitting it again resumes it.
        """
        deadline = time.monotonic() + _STOP_TIMEOUT_SECONDS
        if not self._scheduler.status().is_active:
            return
        self._scheduler.stop()
        while self._scheduler.poll().is_active:
            if time.monotonic() > deadline:
                raise InputError(
                    f"job {self.id} was asked to stop, but has not stopped yet. Check later with "
                    f"`hydrotune status {self.id}`."
                )
            time.sleep(_STOP_POLL_SECONDS)

    def enqueue(self, params: Mapping[str, Any], *, search: int | str | None = None) -> str:
        """Have the job try a configuration next, or when it is resumed. Return a confirmation.

        Args:
            params: Values for some or all of the parameters.
            search: The number or the name of one of several searches. By default each tries it.
        """
        return self._steer({"params": plain(params)}, search)

    def stop_trial(self, trial: int, *, search: int | str | None = None) -> str:
        """Stop one unfinished trial, and let the job go on. Return a confirmation.

        Args:
            trial: The trial's number.
            search: The number or the name of its search, if several have such a trial.
        """
        return self._steer({"trial": int(trial)}, search)

    def fetch(self, out: str | Path) -> Path:
        """Copy the job's output folder to this machine, finished or not. Return the copy's path.

        Args:
            out: A new folder, or an earlier copy to bring up to date.
        """
        out = Path(out).expanduser()
        if not self._is_on_ray and out.resolve() == Path(self._record.out).resolve():
            return out  # Slurm's nodes write to this very folder
        parent = out.absolute().parent
        with disk_errors(out):
            parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=parent, prefix=".fetch-") as scratch:
                archive = Path(scratch, "folder.zip")
                self._scheduler.pack(archive)
                unpack(archive, out)
            mark_as_fetched(out)
        return out

    def wait(self, quiet: bool = False) -> int:
        """Show the job's progress until it ends, and return its exit code.

        The code is 0 if the job finished, and 130 if it was stopped. If the cluster cannot be
        reached, this keeps trying for 10 minutes.

        Args:
            quiet: Whether to wait without showing anything.
        """
        with closing(ProgressDisplay(quiet)) as display:

            def show(line: str) -> None:
                if progress := PROGRESS_LINE.fullmatch(line):
                    finished, trials, text = progress.group(1, 2, 3)
                    display.show(int(finished), int(trials), text)
                else:
                    display.say(line)

            status = self._follow_log(show)
        if status.state == "stopped":
            return INTERRUPTED_EXIT_CODE
        return 1 if status.exit_code is None else status.exit_code

    @property
    def _is_on_ray(self) -> bool:
        return bool(self._record.address)

    @functools.cached_property
    def _scheduler(self) -> Scheduler:
        if self._record.address:
            return RayScheduler(JobsApi(self._record.address), self._record)
        return SlurmScheduler(self._record)

    def _steer(self, request: dict[str, Any], search: int | str | None) -> str:
        request["search"] = None if search is None else str(search)
        return self._scheduler.steer(json.dumps(request))

    def _status(self, ask_scheduler: Callable[[], SchedulerStatus]) -> Status:
        """Return the state that the scheduler reports, with the progress of the output folder."""
        reported = ask_scheduler()
        progress = self._scheduler.progress()
        if reported.is_active:
            latest = ask_scheduler()
            if not latest.is_active:  # the job ended while its folder was being read
                reported = latest
                progress = self._scheduler.progress()
        progress = progress or Status("stopped", 0, 0, [])
        state, reason = reported.state, reported.reason
        if state is None or state == "finished":
            return progress
        if state == "running" and progress.state != "running" and not progress.finished:
            state = "waiting"  # the job has started, but its search has not
        if state == "failed" and not reason:
            errors = re.findall(r"(?m)^Error: .*", self._scheduler.log())
            ending = f"The job ended with exit code {reported.exit_code}"
            reason = errors[-1] if errors else f"{ending}. See `hydrotune logs {self.id}`."
        return replace(progress, state=state, reason=_cleaned(reason))

    def _follow_log(self, show: Callable[[str], None]) -> SchedulerStatus:
        """Show each line of the log as it appears, and return the status that the job ends with."""
        scheduler = retrying(lambda: self._scheduler, self.id)
        status = retrying(scheduler.poll, self.id)
        shown_reason = ""
        with closing(scheduler.log_reader()) as reader:
            while True:
                read = functools.partial(reader.read, has_ended=not status.is_active)
                text = retrying(read, self.id)
                if status.reason != shown_reason:
                    text = _with_last_line(text, status.reason)
                    shown_reason = status.reason
                if text:
                    for line in _cleaned(text).removesuffix("\n").split("\n"):
                        show(line)
                if not status.is_active:
                    return status
                time.sleep(_FOLLOW_POLL_SECONDS)
                status = retrying(scheduler.poll, self.id)


def _with_last_line(log: str, line: str) -> str:
    """Return the log, followed by the line if there is one."""
    if not line:
        return log
    separator = "\n" if log and not log.endswith("\n") else ""
    return f"{log}{separator}{line}\n"


def _cleaned(log: str) -> str:
    """Return text from a cluster without control codes or Ray's token."""
    text = printable(_COLOUR_CODE.sub("", log))
    token = auth_token()
    if token and len(token) >= _MIN_HIDDEN_TOKEN_CHARACTERS:
        return text.replace(token, "***")
    return text


def follow(job: Job) -> None:
    """Print a job's log as it grows, until the job has ended."""
    job._follow_log(functools.partial(print, flush=True))


def watched_status(job: Job) -> Status:
    """Return a job's status, for a caller that asks again and again until the job has ended."""
    return retrying(lambda: job._status(job._scheduler.poll), job.id)


def brief_status(job: Job) -> Status:
    """Return a job's status quickly, perhaps without the status of each search.

    Reading an output folder on a Ray cluster takes seconds. So there the counts come from the last
    progress line of the log, if it has one.
    """
    if job._is_on_ray and (state := job._scheduler.status().state):
        for line in reversed(job._scheduler.log().splitlines()):
            if progress := PROGRESS_LINE.fullmatch(line):
                return Status(state, int(progress[1]), int(progress[2]), [])
    return job.status()
