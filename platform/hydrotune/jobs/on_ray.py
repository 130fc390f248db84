"""Starts and follows a job on a Ray cluster, through Ray's job server.

Each time that a job is submitted, it runs as a new Ray job. These runs are named ID.1, ID.2 and so
on, after the job's id.
"""

import base64
import contextlib
import io
import json
import shlex
import time
import uuid
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from hydrotune.compat.ray_internals import EXEC_RAYS_PYTHON
from hydrotune.errors import InputError, join_names
from hydrotune.jobs.archive import MAX_FOLDER_BYTES
from hydrotune.jobs.bundle import Bundle
from hydrotune.jobs.head_commands import ANSWER_BEGIN, ANSWER_END, ENTRY_MODULE, installed_version
from hydrotune.jobs.job_files import (
    SPEC_FILE,
    JobRecord,
    JobSpec,
    LogReader,
    SchedulerStatus,
    shell_exit_code,
)
from hydrotune.jobs.ray_api import MAX_UPLOAD_BYTES, JobsApi
from hydrotune.jobs.ray_log import RayLogReader, without_rays_lines
from hydrotune.jobs.variables import UPLOAD_VARIABLE, packed
from hydrotune.results.files import value_text
from hydrotune.results.status import Status

_STATE_BY_RAY_STATUS = {
    "PENDING": "waiting",
    "RUNNING": "running",
    "SUCCEEDED": "finished",
    "STOPPED": "stopped",
    "FAILED": "failed",
}
_ENDED_RAY_STATUSES = ("SUCCEEDED", "STOPPED", "FAILED")
_POLL_SECONDS = 0.15
_MAX_PENDING_SECONDS = 90
_COMMAND_STOP_SECONDS = 3
_STOP_GRACE_SECONDS = 20
"""How long Ray lets a stopped job save its results before killing it."""
_COPY_CHUNK_BYTES = 4 * 2**20


class RayScheduler:
    """The `Scheduler` of a job on a Ray cluster."""

    def __init__(self, api: JobsApi, record: JobRecord) -> None:
        self._api = api
        self._record = record
        self._polled_run = ""
        """The name of the run that `poll` reports on."""

    def start(self, archive: bytes, spec: JobSpec, packages: Sequence[str]) -> bool:
        """Start a new run of the job. Return False if someone else has just started that run.

        Args:
            archive: The job's files, from `zip_job_files`.
            spec: What to run.
            packages: Requirements that Ray installs with pip on each node.
        """
        runtime_env: dict[str, Any] = {
            "working_dir": self._api.upload(archive),
            "env_vars": {
                "HYDROTUNE_WORKING_FOLDER": spec.working_folder,
                "RAY_JOB_STOP_WAIT_TIME_S": str(_STOP_GRACE_SECONDS),
            },
        }
        if spec.variables:
            upload = self._api.upload_secret(packed(spec.variables))
            runtime_env["env_vars"][UPLOAD_VARIABLE] = upload
        python = EXEC_RAYS_PYTHON
        if packages:
            runtime_env["pip"] = {"packages": list(packages), "pip_check": False}
            python = "exec python"  # Ray puts the environment with those packages on the PATH
        name = f"{spec.id}.{max(self._runs(), default=0) + 1}"
        entrypoint = f"{python} -P -m hydrotune.cli.agent {SPEC_FILE}"
        return self._api.start(name, entrypoint, runtime_env)

    def status(self) -> SchedulerStatus:
        return _status_of(self._latest_run())

    def poll(self) -> SchedulerStatus:
        """Return the state of the run that was the latest at the first call.

        Later calls ask Ray for that run alone, which is cheaper than listing all its jobs.
        """
        run = self._api.job(self._polled_run) if self._polled_run else None
        run = run or self._latest_run()
        if run:
            self._polled_run = run["submission_id"]
        return _status_of(run)

    def progress(self) -> Status | None:
        answer = _ask_head(self._api, "status", self._record.out)
        return TypeAdapter(Status | None).validate_python(answer)

    def log(self) -> str:
        run = self._latest_run()
        return without_rays_lines(self._api.log(run["submission_id"])) if run else ""

    def log_reader(self) -> LogReader:
        return RayLogReader(self._api, self._polled_run or self._record.id)

    def stop(self) -> None:
        if run := self._latest_run():
            self._api.stop(run["submission_id"])

    def steer(self, request: str) -> str:
        return str(_ask_head(self._api, "steer", self._record.out, request))

    def pack(self, archive: Path) -> None:
        transfer_id = uuid.uuid4().hex
        more = True
        with archive.open("wb") as file:
            while more and file.tell() <= MAX_FOLDER_BYTES:
                offset = str(file.tell())
                piece = _ask_head(self._api, "piece", self._record.out, transfer_id, offset)
                file.write(base64.b64decode(piece["content"]))
                more = piece["more"]

    def _runs(self) -> dict[int, dict[str, Any]]:
        """Return Ray's description of each run of this job, by the run's number."""
        runs = {}
        for ray_job in self._api.jobs():
            job_id, _, number = str(ray_job["submission_id"]).rpartition(".")
            if job_id == self._record.id and number.isdecimal():
                runs[int(number)] = ray_job
        return runs

    def _latest_run(self) -> dict[str, Any] | None:
        runs = self._runs()
        return runs[max(runs)] if runs else None


def _status_of(run: dict[str, Any] | None) -> SchedulerStatus:
    """Return the status of a run, from Ray's description of it."""
    if not run:
        return SchedulerStatus(None, reason="Ray no longer knows the job, and has no log of it.")
    state = _STATE_BY_RAY_STATUS[run["status"]]
    exit_code = run.get("driver_exit_code")
    if state != "failed":
        return SchedulerStatus(state, exit_code)
    if not exit_code:  # Ray failed it, so its log does not say why
        return SchedulerStatus(state, reason=str(run.get("message") or "")[-2000:])
    return SchedulerStatus.after_exit(shell_exit_code(exit_code))


def check_head(api: JobsApi, job_id: str, out: str | None) -> tuple[JobRecord, str]:
    """Check that the head has this version of hydrotune, and can write the job's output folder.

    Returns:
        The job's record, and the URI of the cluster's MLflow store, which is "" if it has none.
    """
    head = _ask_head(api, "survey", job_id, out or "")
    if head["version"] != installed_version():
        raise InputError(
            f"{api.address} has hydrotune {head['version']}, and this is {installed_version()}. "
            "Install the same version on both."
        )
    return JobRecord(job_id, out=head["out"], address=api.address), head["store"]


def zip_job_files(bundle: Bundle, spec: JobSpec) -> bytes:
    """Return the zip file that Ray unpacks on each node, as the job's working directory."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as archive:
        archive.writestr(SPEC_FILE, value_text(spec))
        archive.writestr(spec.experiment, bundle.document)
        if spec.working_folder != ".":  # it must exist there, even if none of its files is sent
            archive.writestr(f"{spec.working_folder}/.hydrotune-here", "")
        for folder in bundle.empty_folders:
            archive.mkdir(bundle.name(folder))
        for file in bundle.files:
            with file.open("rb") as source, archive.open(bundle.name(file), "w") as target:
                while content.tell() < MAX_UPLOAD_BYTES and (
                    chunk := source.read(_COPY_CHUNK_BYTES)
                ):
                    target.write(chunk)
    if content.tell() >= MAX_UPLOAD_BYTES:
        largest = sorted(bundle.files, key=lambda file: -file.stat().st_size)[:3]
        raise InputError(
            f"the job's files are over Ray's limit of {MAX_UPLOAD_BYTES // 2**20} MiB, compressed. "
            f"The largest are {join_names(map(bundle.name, largest))}. Send fewer, or copy them to "
            "the head and use `hydrotune run --address auto` there."
        )
    return content.getvalue()


def _ask_head(api: JobsApi, *command: str) -> Any:
    """Run a command of head_commands.py on the head, as a short Ray job, and return its answer."""
    name = f"hydrotune-errand-{uuid.uuid4().hex[:12]}"
    api.start(name, f"{EXEC_RAYS_PYTHON} -P -m {ENTRY_MODULE} {shlex.join(command)}", {})
    try:
        log = _wait_for_answer(api, name)
    finally:
        with contextlib.suppress(InputError):
            _stop_and_delete(api, name)
    start = log.index(ANSWER_BEGIN) + len(ANSWER_BEGIN)
    answer = json.loads(log[start : log.rindex(ANSWER_END)])
    if "error" in answer:
        raise InputError(f"on {api.address}: {answer['error']}")
    return answer["value"]


def _wait_for_answer(api: JobsApi, name: str) -> str:
    """Return the log of a command's Ray job, once it holds the whole answer."""
    pending_deadline = time.monotonic() + _MAX_PENDING_SECONDS
    while True:
        ray_status = (api.job(name) or {}).get("status", "FAILED")
        log = "" if ray_status == "PENDING" else api.log(name)
        if ANSWER_END in log:
            return log
        if ray_status in _ENDED_RAY_STATUSES:
            lines = log.strip().splitlines() or ["it printed nothing"]
            raise InputError(
                f"the head of {api.address} cannot run this version of hydrotune "
                f"({lines[-1][:300]}). Install hydrotune {installed_version()} on every node."
            )
        if ray_status == "PENDING" and time.monotonic() > pending_deadline:
            raise InputError(
                f"{api.address} has not started a job in {_MAX_PENDING_SECONDS} s. Check the head, "
                "and try again."
            )
        time.sleep(_POLL_SECONDS)


def _stop_and_delete(api: JobsApi, name: str) -> None:
    """Stop a command's Ray job, and remove it from Ray's list of jobs if it stops in time."""
    api.stop(name)
    deadline = time.monotonic() + _COMMAND_STOP_SECONDS
    while (api.job(name) or {}).get("status") not in _ENDED_RAY_STATUSES:
        if time.monotonic() >= deadline:
            return
        time.sleep(_POLL_SECONDS)
    api.delete(name)
