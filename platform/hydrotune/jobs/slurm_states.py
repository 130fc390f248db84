"""Finds out what has become of a job on Slurm.

Slurm's queue knows a job until a few minutes after its end. Slurm's accounting knows it for longer,
but not every cluster has that. The job's own exit code and log are the last resort.
"""

import re
from dataclasses import dataclass

from hydrotune.errors import InputError
from hydrotune.jobs.job_files import SchedulerStatus, Unreachable
from hydrotune.jobs.slurm_commands import SlurmError, SlurmId

_RUNNING_STATES = ("RUNNING", "COMPLETING", "SIGNALING", "STAGE_OUT")
_RESUME = "Submit it again to resume."
_REASON_BY_FAILED_STATE = {
    "TIMEOUT": f"The job reached Slurm's time limit before it could requeue itself. {_RESUME}",
    "OUT_OF_MEMORY": "The job ran out of memory. Raise `resources.memory` or sbatch's --mem, and "
    "submit it again.",
    "NODE_FAIL": f"One of the job's nodes failed. {_RESUME}",
    "BOOT_FAIL": f"One of the job's nodes could not boot. {_RESUME}",
    "PREEMPTED": f"Slurm gave the job's nodes to another job. {_RESUME}",
    "DEADLINE": "The job could not end before its --deadline. Submit it again with a later one.",
}
_ENDED_STATES = ("COMPLETED", "CANCELLED", "FAILED", *_REASON_BY_FAILED_STATE)
_STATE_BY_CAUSE_IN_LOG = {
    "": "CANCELLED",
    "TIME LIMIT": "TIMEOUT",
    "NODE FAILURE": "NODE_FAIL",
    "PREEMPTION": "PREEMPTED",
}
_NEVER_STARTED = (
    "Slurm could not start the job's script. Check that the nodes see this folder and this Python."
)
_NO_TRACE = (
    "Slurm no longer knows the job, which left no exit code. So it was killed, or never started. "
    + _RESUME
)


@dataclass(frozen=True)
class SlurmState:
    """What Slurm says of a job.

    Attributes:
        name: The state, as Slurm spells it, such as "PENDING".
        reason: Slurm's word for why the job is in that state, or "".
        exit_code: The exit code of the job's script, as a shell would report it.
    """

    name: str
    reason: str = ""
    exit_code: int = 0

    @property
    def has_ended(self) -> bool:
        return self.name in _ENDED_STATES


def state_in_queue(job: SlurmId) -> SlurmState | None:
    """Return a job's state, or None if Slurm's queue has forgotten the job."""
    columns = "--Format=JobID:|,State:|,exit_code:|,Reason:|"
    filters = ["--me", "--all", "--states=all", f"--jobs={job.number}"]
    try:
        listed = job.run("squeue", *filters, "--noheader", columns)
    except SlurmError as error:
        if "Invalid job id" in str(error):
            return None
        raise Unreachable(str(error)) from None
    for line in listed.splitlines():
        fields = [field.strip() for field in line.split("|")]
        if fields[0] == job.number:  # with --clusters, a line with the cluster's name comes first
            name, exit_text, reason = fields[1:4]
            return SlurmState(name, "" if reason == "None" else reason, _exit_code(exit_text))
    return None


def state_in_accounting(job: SlurmId) -> SlurmState | None:
    """Return how a job has ended, or None if the cluster has no accounting that knows."""
    options = ["--allocations", "--noheader", "--parsable2", "--format=State,ExitCode"]
    try:
        lines = job.run("sacct", f"--jobs={job.number}", *options).splitlines()
    except InputError:
        return None
    # The state may be "CANCELLED by 1000".
    found = re.fullmatch(r"(\w+).*\|(\d+:\d+)", lines[-1]) if lines else None
    state = SlurmState(found[1], exit_code=_exit_code(found[2])) if found else None
    return state if state and state.has_ended else None


def state_in_log(job: SlurmId, log: str) -> SlurmState | None:
    """Return how a job has ended, if Slurm ended it and wrote that to its log."""
    notice = rf"\*\*\* JOB {job.number} ON \S+ CANCELLED AT \S+(?: DUE TO ([A-Z ]*[A-Z]))?"
    causes = re.findall(notice, log)
    name = _STATE_BY_CAUSE_IN_LOG.get(causes[-1]) if causes else None
    return SlurmState(name) if name else None


def job_status(state: SlurmState | None, own_exit_code: int | None) -> SchedulerStatus:
    """Return a job's status, from what Slurm says and from the exit code that the job stored."""
    if state and state.name in _RUNNING_STATES:
        return SchedulerStatus("running")
    if state and not state.has_ended:
        return SchedulerStatus("waiting", reason=f"Slurm: {state.name} {state.reason}".strip())
    if own_exit_code == 0:  # the search is complete, even if Slurm killed a trial for its memory
        return SchedulerStatus.after_exit(0)
    if state and state.name == "CANCELLED":
        return SchedulerStatus("stopped")
    if state and state.name in _REASON_BY_FAILED_STATE:
        reason = f"Slurm: {state.name}. {_REASON_BY_FAILED_STATE[state.name]}"
        return SchedulerStatus("failed", reason=reason)
    if own_exit_code is not None:
        return SchedulerStatus.after_exit(own_exit_code)
    if not state:
        return SchedulerStatus("failed", reason=_NO_TRACE)
    # A shell exits with 126 or 127 if it cannot run the program. Slurm's own errors, such as a log
    # that it cannot open, look like signals above 31. Slurm's Reason field is the same for
    # those as for a kill, so only the exit code tells them apart.
    if state.exit_code in (126, 127) or state.exit_code > 128 + 31:
        return SchedulerStatus("failed", reason=_NEVER_STARTED)
    if state.name == "FAILED" and not state.exit_code:
        return SchedulerStatus("failed", reason=f"Slurm: FAILED {state.reason}".strip())
    return SchedulerStatus.after_exit(state.exit_code)


def _exit_code(text: str) -> int:
    """Return a shell's exit code, from Slurm's CODE:SIGNAL or from the status of `wait`."""
    if ":" in text:
        code, signal_number = map(int, text.split(":"))
    else:
        code, signal_number = int(text) >> 8 & 0xFF, int(text) & 0x7F
    return 128 + signal_number if signal_number else code
