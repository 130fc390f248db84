"""A job on a Ray cluster. Each run of it is one of Ray's jobs, named ID.1, ID.2 and so on."""

import base64
import contextlib
import io
import json
import re
import shlex
import time
import uuid
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from hydrotune.errors import InputError, join_names
from hydrotune.jobs import head_commands
from hydrotune.jobs.archive import MOST_BYTES
from hydrotune.jobs.bundle import Bundle
from hydrotune.jobs.job_files import INTERRUPTED, ORDER_FILE, JobRecord, JobSpec, SchedulerStatus
from hydrotune.jobs.ray_api import MOST_UPLOAD_BYTES, JobsApi, Refused
from hydrotune.results.files import value_text
from hydrotune.results.status import Status

_STATES = {
    "PENDING": "waiting",
    "RUNNING": "running",
    "SUCCEEDED": "finished",
    "STOPPED": "stopped",
    "FAILED": "failed",
}
_ENDED = ("SUCCEEDED", "STOPPED", "FAILED")
_POLL_SECONDS, _PENDING_SECONDS, _STOP_SECONDS = 0.15, 90, 20
# The Python that runs Ray need not be on the PATH. The raylet's command line names it.
_RAYS_PYTHON = (
    "py=$(tr '\\0' '\\n' 2>/dev/null </proc/$(sed -n 's/^PPid:[[:space:]]*//p' /proc/$PPID/status)"
    "/cmdline | sed -n 's/^--python_worker_command=\\([^ ]*\\).*/\\1/p'); "
    '[ -x "$py" ] || py=python; exec "$py"'
)


class OnRay:
    def __init__(self, api: JobsApi, record: JobRecord) -> None:
        self._api, self._record = api, record

    def start(self, archive: bytes, order: JobSpec, packages: Sequence[str]) -> bool:
        """False if someone else has just started it."""
        settings = {"HYDROTUNE_WORKING_FOLDER": order.working_folder}
        settings["RAY_JOB_STOP_WAIT_TIME_S"] = str(_STOP_SECONDS)
        environment = {"working_dir": self._api.upload(archive), "env_vars": settings}
        if packages:
            environment["pip"] = {"packages": list(packages), "pip_check": False}
        python = "exec python" if packages else _RAYS_PYTHON
        name = f"{order.id}.{max(self._runs(), default=0) + 1}"
        try:
            self._api.start(name, f"{python} -P -m hydrotune.cli.agent {ORDER_FILE}", environment)
        except Refused:
            if self._api.job(name):
                return False
            raise
        return True

    def standing(self) -> SchedulerStatus:
        if not (run := self._latest()):
            return SchedulerStatus(None)
        state, code = _STATES[run["status"]], run.get("driver_exit_code")
        unexplained = state == "failed" and code is None  # its log has nothing
        reason = str(run.get("message") or "")[-2000:] * unexplained
        return SchedulerStatus("stopped" if code == INTERRUPTED else state, code, reason)

    def progress(self) -> Status | None:
        return TypeAdapter(Status | None).validate_python(
            ask(self._api, "status", self._record.out)
        )

    def log(self) -> str:
        run = self._latest()
        text = self._api.log(run["submission_id"]) if run else ""
        return re.sub(r"(?m)^(.*\tINFO job_manager.py.*|Running entrypoint for job .*)\n", "", text)

    def stop(self) -> None:
        if run := self._latest():
            self._api.stop(run["submission_id"])

    def pack(self, archive: Path) -> None:
        name, more = uuid.uuid4().hex, True
        with archive.open("wb") as file:
            while more and file.tell() <= MOST_BYTES:
                piece = ask(self._api, "piece", self._record.out, name, str(file.tell()))
                file.write(base64.b64decode(piece["content"]))
                more = piece["more"]

    def _runs(self) -> dict[int, dict[str, Any]]:
        names = ((str(job["submission_id"]).rpartition("."), job) for job in self._api.jobs())
        return {
            int(n): job for (own, _, n), job in names if own == self._record.id and n.isdecimal()
        }

    def _latest(self) -> dict[str, Any] | None:
        return runs[max(runs)] if (runs := self._runs()) else None


def survey(api: JobsApi, job: str, out: str | None) -> tuple[JobRecord, str]:
    """Where the job's folder will be, and the cluster's own MLflow store if it has one."""
    found = ask(api, "survey", job, out or "")
    if found["version"] != head_commands.version():
        raise InputError(
            f"{api.address} has hydrotune {found['version']}, "
            f"and this is {head_commands.version()}. "
            "Install the same version on both."
        )
    return JobRecord(job, found["out"], api.address), found["store"]


def ask(api: JobsApi, *arguments: str) -> Any:
    """Run one of the errands on the head."""
    name, begun = f"hydrotune-errand-{uuid.uuid4().hex[:12]}", time.monotonic()
    api.start(name, f"{_RAYS_PYTHON} -P -m {head_commands.__name__} {shlex.join(arguments)}", {})
    try:
        while True:
            state = (api.job(name) or {}).get("status", "FAILED")
            log = "" if state == "PENDING" else api.log(name)
            if head_commands.END in log:
                break
            if state in _ENDED:
                raise _unable(api, log)
            if state == "PENDING" and time.monotonic() > begun + _PENDING_SECONDS:
                raise InputError(f"{api.address} starts no job. Check the head, and try again.")
            time.sleep(_POLL_SECONDS)
    finally:
        with contextlib.suppress(InputError):
            api.stop(name)
            if _within(3, lambda: (api.job(name) or {}).get("status") in _ENDED):
                api.delete(name)
    answer = json.loads(
        log[
            log.index(head_commands.BEGIN) + len(head_commands.BEGIN) : log.rindex(
                head_commands.END
            )
        ]
    )
    if "error" in answer:
        raise InputError(f"on {api.address}: {answer['error']}")
    return answer["value"]


def zipped(bundle: Bundle, order: JobSpec) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as archive:
        archive.writestr(ORDER_FILE, value_text(order))
        archive.writestr(order.experiment, bundle.document)
        if order.working_folder != ".":
            archive.writestr(f"{order.working_folder}/.hydrotune-here", "")
        for file in bundle.files:
            with file.open("rb") as source, archive.open(bundle.name(file), "w") as target:
                while (piece := source.read(2**22)) and content.tell() < MOST_UPLOAD_BYTES:
                    target.write(piece)
    if content.tell() >= MOST_UPLOAD_BYTES:
        largest = sorted(bundle.files, key=lambda file: -file.stat().st_size)[:3]
        raise InputError(
            f"the job's files are over Ray's limit of {MOST_UPLOAD_BYTES >> 20} MiB, compressed. "
            f"The largest are {join_names(map(bundle.name, largest))}. Send fewer, or copy them to "
            "the head and use `hydrotune run --address auto` there."
        )
    return content.getvalue()


def _unable(api: JobsApi, log: str) -> InputError:
    last = (log.strip().splitlines() or ["it said nothing"])[-1][:300]
    return InputError(
        f"the head of {api.address} cannot run this version of hydrotune ({last}). "
        f"Install hydrotune {head_commands.version()} on every node."
    )


def _within(seconds: float, condition: Callable[[], bool]) -> bool:
    deadline = time.monotonic() + seconds
    while not (met := condition()) and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)
    return met
