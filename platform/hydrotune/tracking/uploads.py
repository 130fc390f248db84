"""Describes the files that are to be sent to MLflow, and how long sending one may take."""

import functools
import shutil
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from mlflow import MlflowClient

from hydrotune.tracking.store import is_server
from hydrotune.tracking.texts import artifact_name

_MIN_WAIT_SECONDS = 60
_SLOW_LINK_BYTES_PER_SECOND = 20_000


@dataclass(frozen=True)
class Upload:
    """One thing to send, which can fail without holding anything else back."""

    name: str
    """What an error message calls the upload."""
    send: Callable[[], None]
    """The function that does the sending. It raises if that fails."""
    size: int = 0
    """The size in bytes, which decides how long to wait."""


def upload_seconds(size: int) -> float:
    """Return how long to wait for a store that is alive to confirm an upload of `size` bytes."""
    return _MIN_WAIT_SECONDS + size / _SLOW_LINK_BYTES_PER_SECOND


def file_upload(
    client: MlflowClient, run_id: str, file: Path, artifact_folder: str, *, name: str
) -> Upload:
    """Return the upload of `file` to a folder of a run's artifacts. Messages call it `name`."""
    send = functools.partial(_log_file, client, run_id, file, artifact_folder)
    return Upload(name, send, file.stat().st_size)


def trial_uploads(client: MlflowClient, run_id: str, folder: Path, name: str) -> Iterator[Upload]:
    """Yield the uploads of the files in a trial's folder, which messages call `name`.

    The first level of subfolders is dropped: `a/b/c.txt` becomes the artifact `b/c.txt`.
    """
    for file in sorted(folder.rglob("*")):
        if file.is_file():
            relative = file.relative_to(folder)
            artifact_folder = "/".join(relative.parts[1:-1])
            yield file_upload(
                client, run_id, file, artifact_folder, name=f"{name}/{relative.as_posix()}"
            )


def _log_file(client: MlflowClient, run_id: str, file: Path, artifact_folder: str) -> None:
    """Send one file, under another name if MLflow cannot store its own."""
    if not file.exists():  # A resumed search has dropped it for a better trial's files.
        return
    valid_name = functools.partial(artifact_name, in_url=is_server(client.tracking_uri))
    folder = "/".join(map(valid_name, artifact_folder.split("/"))) or None
    if valid_name(file.name) == file.name:
        client.log_artifact(run_id, str(file), folder)
        return
    with tempfile.TemporaryDirectory() as scratch:
        renamed = shutil.copyfile(file, Path(scratch, valid_name(file.name)))
        client.log_artifact(run_id, str(renamed), folder)
