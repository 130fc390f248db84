"""Commands that a client runs on the head of a Ray cluster, to read or steer a job's output folder.

The client starts each as a short Ray job: `python -m hydrotune.running.jobs.errands NAME ARG...`.
Ray's Jobs API gives back a log and no files, so the answer is printed, as JSON between two markers.
Other releases send and answer these commands too, so their names and keys must not change.
"""

import base64
import contextlib
import importlib.metadata
import json
import os
import signal
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from hydrotune.errors import InputError

ENTRY_MODULE = "hydrotune.running.jobs.errands"
ANSWER_BEGIN = "<hydrotune>"
ANSWER_END = "</hydrotune>"
_PIECE_BYTES = 48 * 2**20
_WAIT_FOR_CLIENT_SECONDS = 600


def jobs_home() -> Path:
    """Return where this machine keeps what jobs leave: $HYDROTUNE_JOBS, or ~/hydrotune-jobs."""
    return Path(os.environ.get("HYDROTUNE_JOBS") or "~/hydrotune-jobs").expanduser().absolute()


def lasting_folder(job_id: str, out: str | None) -> Path:
    """Return a job's output folder on this machine, outside the temporary folder that Ray gives it.

    It is `out`, or else the job's id. A relative path lies in `jobs_home()`.
    """
    return jobs_home() / Path(out or job_id).expanduser()


def installed_version() -> str:
    return importlib.metadata.version("hydrotune")


def describe_head(job_id: str, out: str) -> dict[str, Any]:
    """Return this machine's hydrotune version and MLflow store, and the job's output folder."""
    from hydrotune.tracking.store import redact

    folder = lasting_folder(job_id, out)
    nearest_existing = next(path for path in (folder, *folder.parents) if path.exists())
    if not os.access(nearest_existing, os.W_OK):
        raise InputError(f"{folder} cannot be written. Set HYDROTUNE_JOBS there, or give --out.")
    store = os.environ.get("MLFLOW_TRACKING_URI", "")
    return {"version": installed_version(), "out": str(folder), "store": redact(store, store)}


def folder_status(out: str) -> dict[str, Any] | None:
    """Return an output folder's `Status` as a dict, or None if it has no search yet."""
    from hydrotune.results.status import status_if_any

    status = status_if_any(Path(out))
    return asdict(status) if status else None


def archive_piece(out: str, transfer_id: str, offset: str) -> dict[str, Any]:
    """Return one piece of the zipped output folder, in base64, and whether more pieces follow.

    The folder is zipped when the first piece is asked for, and the zip is deleted after the last.

    Args:
        out: The output folder.
        transfer_id: A name that is the same for all the pieces of one fetch.
        offset: The byte of the zip at which the piece begins.
    """
    from hydrotune.jobs.archive import pack

    archive = Path(tempfile.gettempdir(), f"hydrotune-{transfer_id}.zip")
    if offset == "0":
        if not Path(out, "journal.log").exists():
            raise InputError(f"{out} has no search yet. See the job's status and its log.")
        archive.touch(0o600, exist_ok=False)
        pack(Path(out), archive)
    with archive.open("rb") as file:
        file.seek(int(offset))
        content = file.read(_PIECE_BYTES)
        more = bool(file.read(1))
    if not more:
        archive.unlink()
    return {"content": base64.b64encode(content).decode(), "more": more}


def steer(out: str, request: str) -> str:
    """Enqueue a configuration in an output folder, or stop a trial. Return what to tell the user.

    `request` is JSON, with the key `search`, and either `params` or `trial`.
    """
    from hydrotune.results import requests
    from hydrotune.results.status import has_run

    if not has_run(Path(out)):
        raise InputError(f"{out} has no search yet. Try again once the job is running.")
    asked = json.loads(request)
    if "params" in asked:
        return requests.enqueue(Path(out), asked["params"], asked["search"])
    return requests.stop_trial(Path(out), asked["trial"], asked["search"])


_COMMANDS: dict[str, Callable[..., Any]] = {
    "survey": describe_head,
    "status": folder_status,
    "piece": archive_piece,
    "steer": steer,
}


def main(command: str, *arguments: str) -> None:
    """Run a command and print its answer. Once the client has read that, erase it from the log."""
    try:
        answer = {"value": _COMMANDS[command](*arguments)}
    except (InputError, OSError) as error:
        answer = {"error": str(error)}
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt):
        print(f"{ANSWER_BEGIN}{json.dumps(answer)}{ANSWER_END}", flush=True)
        time.sleep(_WAIT_FOR_CLIENT_SECONDS)  # the client stops this job when it has the answer
    with contextlib.suppress(OSError):
        os.ftruncate(sys.stdout.fileno(), 0)  # Ray would keep the log for good
