"""What a short job on Ray's head is asked. The Jobs API gives back a log and no files, so the
answer is printed: `python -m hydrotune.jobs.head_commands NAME ARGUMENT...`."""

import base64
import contextlib
import importlib.metadata
import json
import os
import signal
import sys
import tempfile
import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

from hydrotune.errors import InputError

BEGIN, END = "<hydrotune>", "</hydrotune>"
_PIECE_BYTES, _WAIT_SECONDS = 48 * 2**20, 600


def lasting_folder(job: str, out: str | None) -> Path:
    home = Path(os.environ.get("HYDROTUNE_JOBS") or "~/hydrotune-jobs").expanduser().absolute()
    return home / Path(out or job).expanduser()


def version() -> str:
    return importlib.metadata.version("hydrotune")


def survey(job: str, out: str) -> dict[str, Any]:
    from hydrotune.tracking.store import redact

    folder, store = lasting_folder(job, out), os.environ.get("MLFLOW_TRACKING_URI", "")
    if not os.access(next(filter(Path.exists, (folder, *folder.parents))), os.W_OK):
        raise InputError(f"{folder} cannot be written. Set HYDROTUNE_JOBS there, or give --out.")
    return {"version": version(), "out": str(folder), "store": redact(store, store)}


def status(out: str) -> dict[str, Any] | None:
    from hydrotune.results.status import status_if_any

    found = status_if_any(Path(out))
    return asdict(found) if found else None


def piece(out: str, name: str, start: str) -> dict[str, Any]:
    """Of the folder as it was when the first piece was asked for."""
    from hydrotune.jobs.archive import pack

    archive = Path(tempfile.gettempdir(), f"hydrotune-{name}.zip")
    if start == "0":
        if not Path(out, "journal.log").exists():
            raise InputError(f"{out} has no search yet. See the job's status and its log.")
        archive.touch(0o600, exist_ok=False)
        pack(Path(out), archive)
    with archive.open("rb") as file:
        file.seek(int(start))
        content, more = file.read(_PIECE_BYTES), bool(file.read(1))
    if not more:
        archive.unlink()
    return {"content": base64.b64encode(content).decode(), "more": more}


def main(name: str, *arguments: str) -> None:
    errands: dict[str, Any] = {"survey": survey, "status": status, "piece": piece}
    try:
        answer = {"value": errands[name](*arguments)}
    except (InputError, OSError) as error:
        answer = {"error": str(error)}
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt):
        print(f"{BEGIN}{json.dumps(answer)}{END}", flush=True)
        time.sleep(_WAIT_SECONDS)  # it is stopped once the answer has been read
    with contextlib.suppress(OSError):
        os.ftruncate(sys.stdout.fileno(), 0)  # Ray would keep the log for good


if __name__ == "__main__":
    main(*sys.argv[1:])
