"""Files that are to be sent to MLflow, and how long sending one may take."""

import functools
import shutil
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from mlflow import MlflowClient

from hydrotune.tracking.store import is_server
from hydrotune.tracking.texts import artifact_name

_SHORTEST_WAIT_SECONDS = 60
_SLOW_LINK_BYTES_PER_SECOND = 20_000


@dataclass(frozen=True)
class Upload:
    """One thing to send, which can fail without holding anything else back."""

    name: str
    """What a message calls it."""
    send: Callable[[], None]
    size: int = 0


def upload_seconds(size: int) -> float:
    """Return how long to wait for a store that is alive to confirm an upload of `size` bytes."""
    return _SHORTEST_WAIT_SECONDS + size / _SLOW_LINK_BYTES_PER_SECOND


def file_upload(client: MlflowClient, run_id: str, file: Path, place: str, name: str) -> Upload:
    """Return the upload of `file` to the folder `place` of a run's artifacts."""
    send = functools.partial(_log_file, client, run_id, file, place)
    return Upload(name, send, file.stat().st_size)


def trial_uploads(client: MlflowClient, run_id: str, folder: Path, name: str) -> Iterator[Upload]:
    """Yield the uploads of a trial's folder. What is in its subfolders goes to the run's top."""
    for file in sorted(folder.rglob("*")):
        if file.is_file():
            relative = file.relative_to(folder)
            place = "/".join(relative.parts[1:-1])
            yield file_upload(client, run_id, file, place, f"{name}/{relative.as_posix()}")


def _log_file(client: MlflowClient, run_id: str, file: Path, place: str) -> None:
    if not file.exists():  # A resumed search has dropped it for a better trial's files.
        return
    accepted = functools.partial(artifact_name, in_url=is_server(client.tracking_uri))
    folder = "/".join(map(accepted, place.split("/"))) or None
    if accepted(file.name) == file.name:
        client.log_artifact(run_id, str(file), folder)
        return
    with tempfile.TemporaryDirectory() as scratch:
        renamed = shutil.copyfile(file, Path(scratch, accepted(file.name)))
        client.log_artifact(run_id, str(renamed), folder)
