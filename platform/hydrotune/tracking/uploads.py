"""Describes the files that are to be sent to MLflow, and how long sending one may take."""

import functools
import shutil
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from mlflow import MlflowClient

from hydrotune.results.run_folder import CHECKPOINT_PREFIX, FILES
from hydrotune.results.trial_files import REPLICATE_PREFIX
from hydrotune.tracking.store import is_server
from hydrotune.tracking.texts import artifact_name

_LARGE_FILE_BYTES = 10**7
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

    What is in its subfolders `files` and `artifacts` goes to the top of the run's artifacts. The
    folder of a further repeat stays a folder. Checkpoints are not sent.
    """
    for file in sorted(folder.rglob("*")):
        parts = list(file.relative_to(folder).parts)
        subfolders = [parts.pop(0)] if parts[0].startswith(REPLICATE_PREFIX) else []
        if not file.is_file() or parts[0].startswith((CHECKPOINT_PREFIX, ".")):
            continue
        artifact_folder = "/".join([*subfolders, *parts[1:-1]])
        upload = file_upload(
            client,
            run_id,
            file,
            artifact_folder,
            name=f"{name}/{file.relative_to(folder).as_posix()}",
        )
        if parts[0] == FILES and upload.size > _LARGE_FILE_BYTES:
            # A finished trial's files never change, and each resume of its search comes here.
            send = functools.partial(_unless_there, client, run_id, file, artifact_folder, upload)
            upload = replace(upload, send=send)
        yield upload


def _unless_there(
    client: MlflowClient, run_id: str, file: Path, artifact_folder: str, upload: Upload
) -> None:
    """Send a file, unless the run has an artifact of its name and size."""
    there = client.list_artifacts(run_id, artifact_folder or None)
    if (file.name, upload.size) not in [(Path(each.path).name, each.file_size) for each in there]:
        upload.send()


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
