"""The folder in which the output folder keeps one run of the objective.

    output.txt, traceback.txt   What the run printed, and what it raised.
    files/                      What was in `trial.folder` at the end.
    artifacts/                  What it logged to MLflow.
    checkpoint-N/files/         What was in `trial.folder` at its Nth checkpoint.
    checkpoint-N/listing.json   The size, digest and date of each of those files.

Files arrive in pieces, in a hidden folder, and are moved into place when all are there. A
checkpoint counts only once the journal names it, and the one before it is deleted only after that.
So a kill or a full disk at any moment leaves one whole checkpoint.
"""

import contextlib
import os
import shutil
from pathlib import Path

from hydrotune.errors import InputError
from hydrotune.files import delete_file, replace_file
from hydrotune.operating_system import force_to_disk, retry_while_in_use
from hydrotune.results.files import read_value, write_value
from hydrotune.search.trial_events import MAX_OUTPUT_CHARACTERS, FileListing

FILES = "files"
ARTIFACTS = "artifacts"
CHECKPOINT_PREFIX = "checkpoint-"
_OUTPUT_FILE = "output.txt"
_TRACEBACK_FILE = "traceback.txt"
_LISTING_FILE = "listing.json"
_INCOMING = ".incoming.partial"
_MAX_BYTES_PER_CHARACTER = 4


class RunFolder:
    """Writes the folder at `path`. Nothing is created until there is something to store."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def clear(self, *, keep_checkpoint: int | None) -> None:
        """Delete what an earlier start left, apart from what goes with a checkpoint to keep."""
        self.delete_checkpoints(keep=keep_checkpoint)
        names = [FILES, _INCOMING, _TRACEBACK_FILE]
        if not keep_checkpoint:
            names += [ARTIFACTS, _OUTPUT_FILE]
        for name in names:
            _delete(self.path / name)

    def add_output(self, text: str) -> None:
        path = self.path / _OUTPUT_FILE
        self.path.mkdir(parents=True, exist_ok=True)
        with path.open("ab") as file:
            file.write(text.encode(errors="replace"))
            is_long = file.tell() > 2 * _MAX_BYTES_PER_CHARACTER * MAX_OUTPUT_CHARACTERS
        if is_long:
            self.trim_output()

    def trim_output(self) -> None:
        """Cut the output down to its end, if it is over the limit."""
        path = self.path / _OUTPUT_FILE
        if path.exists() and path.stat().st_size > MAX_OUTPUT_CHARACTERS:
            text = path.read_bytes().decode(errors="replace")
            replace_file(path, text[-MAX_OUTPUT_CHARACTERS:], durable=False)

    def write_traceback(self, text: str) -> None:
        replace_file(self.path / _TRACEBACK_FILE, text, durable=False)

    # Receiving files.

    def discard_incoming(self) -> None:
        _delete(self.path / _INCOMING)

    def add_piece(self, name: str, content: bytes) -> None:
        path = _below(self._incoming_files, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("ab") as file:
            file.write(content)

    def store_checkpoint(self, serial: int, listing: FileListing, previous: int | None) -> None:
        """Make the incoming files a checkpoint, and force it to disk.

        The files of `listing` that did not arrive are taken from the checkpoint `previous`.
        """
        self._complete_incoming(listing, previous)
        write_value(self.path / _INCOMING / _LISTING_FILE, listing)
        _force_all_to_disk(self.path / _INCOMING)
        retry_while_in_use((self.path / _INCOMING).rename, self.checkpoint_folder(serial))
        force_to_disk(self.path)

    def store_files(self, listing: FileListing, checkpoint: int | None) -> None:
        """Make the incoming files the run's `files`. The others are taken from a checkpoint."""
        self._complete_incoming(listing, checkpoint)
        _delete(self.path / FILES)
        retry_while_in_use(self._incoming_files.rename, self.path / FILES)
        self.discard_incoming()

    def store_artifacts(self, listing: FileListing) -> None:
        """Add the incoming files to the run's artifacts."""
        for entry in listing.files:
            incoming = _below(self._incoming_files, entry.name)
            if incoming.exists():  # otherwise it is unchanged
                target = _below(self.path / ARTIFACTS, entry.name)
                target.parent.mkdir(parents=True, exist_ok=True)
                retry_while_in_use(incoming.replace, target)
        self.discard_incoming()

    def force_files_to_disk(self) -> None:
        if (self.path / FILES).exists():
            _force_all_to_disk(self.path / FILES)

    def delete_files(self) -> None:
        _delete(self.path / FILES)

    # Checkpoints.

    def checkpoint_folder(self, serial: int) -> Path:
        return self.path / f"{CHECKPOINT_PREFIX}{serial}"

    def checkpoint_listing(self, serial: int) -> FileListing | None:
        """Return a checkpoint's files, or None if any is missing or has the wrong size."""
        folder = self.checkpoint_folder(serial)
        try:
            listing = read_value(folder / _LISTING_FILE, FileListing)
            sizes = [_below(folder / FILES, entry.name).stat().st_size for entry in listing.files]
        except (InputError, OSError):
            return None
        return listing if sizes == [entry.size for entry in listing.files] else None

    def read_piece(self, serial: int, name: str, offset: int, length: int) -> bytes:
        with _below(self.checkpoint_folder(serial) / FILES, name).open("rb") as file:
            file.seek(offset)
            return file.read(length)

    def delete_checkpoints(self, *, keep: int | None = None) -> None:
        for folder in self.path.glob(f"{CHECKPOINT_PREFIX}*"):
            if not keep or folder != self.checkpoint_folder(keep):
                _delete(folder)

    @property
    def _incoming_files(self) -> Path:
        return self.path / _INCOMING / FILES

    def _complete_incoming(self, listing: FileListing, checkpoint: int | None) -> None:
        """Add the subfolders, and the files that are unchanged since a checkpoint."""
        self._incoming_files.mkdir(parents=True, exist_ok=True)
        for name in listing.folders:
            _below(self._incoming_files, name).mkdir(parents=True, exist_ok=True)
        for entry in listing.files:
            target = _below(self._incoming_files, entry.name)
            if checkpoint and not target.exists():
                source = _below(self.checkpoint_folder(checkpoint) / FILES, entry.name)
                if not source.exists():
                    raise InputError(
                        f"{source} was deleted while its trial was running. Repeat the command, "
                        "and that trial starts from its beginning."
                    )
                try:
                    os.link(source, target)
                except OSError:  # this file system has no links
                    shutil.copyfile(source, target)


def _below(folder: Path, name: str) -> Path:
    """Return the path of a name that a worker has sent, which must not lead out of the folder."""
    relative = Path(name)
    if relative.anchor or ".." in relative.parts:
        raise InputError(
            f"a trial has sent the file '{name}', which would lie outside {folder}. "
            "Give its files and models plain names."
        )
    return folder / relative


def _delete(path: Path) -> None:
    if path.is_dir():
        with contextlib.suppress(OSError):
            retry_while_in_use(shutil.rmtree, path)
        shutil.rmtree(path, ignore_errors=True)  # the rest, if one file could not be deleted
    else:
        delete_file(path)


def _force_all_to_disk(folder: Path) -> None:
    """Wait until a folder and everything in it would survive a power cut."""
    for path in [*folder.rglob("*"), folder]:
        force_to_disk(path)
