"""A submitted search, followed from the folder that it was submitted from."""

import functools
import re
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from hydrotune.errors import InputError, printable
from hydrotune.jobs.archive import unpack
from hydrotune.jobs.job_files import INTERRUPTED, LIVE, Scheduler, find_record
from hydrotune.jobs.on_ray import OnRay
from hydrotune.jobs.on_slurm import OnSlurm
from hydrotune.jobs.ray_api import JobsApi, token
from hydrotune.results.files import disk_errors
from hydrotune.results.status import Status
from hydrotune.running.progress_display import PROGRESS_LINE, ProgressDisplay
from hydrotune.tracking.folders import mark_as_fetched

_RAY_SECONDS, _SLURM_SECONDS, _STOP_SECONDS = 1, 3, 90


class Job:
    """A search on a cluster. `hydrotune.submit` gives one, and so does `Job(id)` later."""

    def __init__(self, id: str) -> None:
        self._record = find_record(id)
        self.id = id

    def __repr__(self) -> str:
        return f"Job({self.id!r})"

    def status(self) -> Status:
        """Its `state`, the trials that are `finished` of all `trials`, and its `searches`."""
        state, found = self._scheduler.standing().state, self._scheduler.progress()
        if state in LIVE and (now := self._scheduler.standing().state) not in LIVE:
            state, found = now, self._scheduler.progress()  # it ended meanwhile
        found = found or Status("stopped", 0, 0, [])
        if state == "running" and found.state != "running":  # it is starting, or winding up
            state = "running" if found.finished else "waiting"
        return found if state in (None, "finished") else replace(found, state=str(state))

    def logs(self) -> str:
        """Those of its latest run."""
        return self._text(self._scheduler.standing().reason)

    def stop(self) -> None:
        """Finished trials are kept, and submitting it again resumes."""
        deadline = time.monotonic() + _STOP_SECONDS
        if self._scheduler.standing().state in LIVE:
            self._scheduler.stop()
        while self._scheduler.standing().state in LIVE:
            if time.monotonic() > deadline:
                raise InputError(f"job {self.id} has not stopped yet. See its status later.")
            time.sleep(0.5)

    def fetch(self, out: str | Path) -> Path:
        """Copy its output folder, as far as it has come, to a new folder or an earlier copy."""
        out = Path(out).expanduser()
        if not self._record.address and out.resolve() == Path(self._record.out).resolve():
            return out
        with disk_errors(out):
            out.absolute().parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(
                dir=out.absolute().parent, prefix=".fetch-"
            ) as scratch:
                self._scheduler.pack(archive := Path(scratch, "folder.zip"))
                unpack(archive, out)
            mark_as_fetched(out)
        return out

    def wait(self, quiet: bool = False) -> int:
        """Show its progress until it ends, and give its exit code."""
        with closing(ProgressDisplay(quiet)) as monitor:
            for line in self._follow():
                if progress := PROGRESS_LINE.fullmatch(line):
                    monitor.show(int(progress[1]), int(progress[2]), progress[3])
                else:
                    monitor.say(line)
        standing = self._scheduler.standing()
        if standing.state == "stopped":
            return INTERRUPTED
        return 1 if standing.code is None else standing.code

    @functools.cached_property
    def _scheduler(self) -> Scheduler:
        address = self._record.address
        return OnRay(JobsApi(address), self._record) if address else OnSlurm(self._record)

    def _text(self, reason: str) -> str:
        text = self._scheduler.log() + (f"{reason}\n" if reason else "")
        text = printable(re.sub(r"\x1b\[[\d;]*m", "", text))
        return text.replace(secret, "***") if (secret := token()) and len(secret) > 5 else text

    def _follow(self) -> Iterator[str]:
        shown = 0
        while True:
            standing = self._scheduler.standing()
            live = standing.state in LIVE
            *lines, unended = self._text("" if live else standing.reason).split("\n")
            yield from lines[shown:] + [unended] * bool(unended and not live)
            shown = len(lines)
            if not live:
                return
            time.sleep(_RAY_SECONDS if self._record.address else _SLURM_SECONDS)


def follow(job: Job) -> None:
    for line in job._follow():
        print(line, flush=True)


def glance(job: Job) -> Status:
    """Where reading the folder would take seconds, as far as the log tells."""
    if not job._record.address:
        return job.status()
    state, lines = job._scheduler.standing().state, job._scheduler.log().splitlines()
    counts = next(filter(None, map(PROGRESS_LINE.fullmatch, reversed(lines))), None)
    return Status(state, int(counts[1]), int(counts[2]), []) if state and counts else job.status()
