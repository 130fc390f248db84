"""Sends a trial's files from its worker to the driver in pieces, and fetches a checkpoint's back.

The *driver* is the process that runs the user's command and writes the output folder. Everything
here runs in the helper thread of the trial's `TrialStream`.
"""

import hashlib
import os
import stat
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from hydrotune.errors import join_names
from hydrotune.search.trial_events import (
    FileEntry,
    FileListing,
    FilePiece,
    PieceWanted,
    Purpose,
    TransferBegun,
    TransferEnded,
)
from hydrotune.search.trial_stream import PIECE_BYTES, TrialStream

MAX_FILES = 10_000

Files = Mapping[str, Path]
"""Some files on this machine, by the names that they are sent under."""


class DamagedCheckpoint(Exception):
    """A file of a checkpoint is not what the trial saved."""


def files_in(folder: Path, prefix: str = "") -> dict[str, Path]:
    """Return the files below a folder, each named by `prefix` and its relative path."""
    paths = filter(Path.is_file, folder.rglob("*"))
    return {prefix + path.relative_to(folder).as_posix(): path for path in paths}


def within_limits(files: Files, max_bytes: int) -> tuple[dict[str, Path], str | None]:
    """Return the files that fit the limits, the smallest first, and the names of any others."""
    by_size = sorted((_size(path), name) for name, path in files.items())
    fitting = {}
    total_bytes = 0
    for size, name in by_size[:MAX_FILES]:
        total_bytes += size
        if total_bytes > max_bytes:
            break
        fitting[name] = files[name]
    left_out = [files[name].name for _, name in by_size[len(fitting) :]]
    return fitting, join_names(reversed(left_out)) or None


def describe_limits(max_bytes: int) -> str:
    """Return words such as "5,000 MB (max_trial_files) or 10,000 files"."""
    return f"{max_bytes / 1e6:,g} MB (max_trial_files) or {MAX_FILES:,} files"


def send_files(
    stream: TrialStream,
    purpose: Purpose,
    files: Files,
    *,
    already_sent: Mapping[str, FileEntry],
    folders: list[str],
) -> dict[str, FileEntry]:
    """Add a transfer to the stream, and return the entries of its files by name.

    Args:
        stream: The trial's stream. The end of the transfer may still be waiting in it afterwards.
        purpose: What the files are.
        files: The files.
        already_sent: The files that the driver has. One that is unchanged is not sent again.
        folders: The subfolders to list with the files.
    """
    stream.add(TransferBegun())
    entries = {}
    for name, path in files.items():
        try:
            entries[name] = _unchanged(path, already_sent.get(name)) or _send(stream, name, path)
        except FileNotFoundError:  # another thread of the objective has just deleted it
            continue
    listing = FileListing(list(entries.values()), folders)
    stream.add(TransferEnded(purpose, listing, stream.seconds))
    return entries


def fetch_checkpoint(stream: TrialStream, listing: FileListing, folder: Path) -> None:
    """Write the files of the trial's checkpoint into a folder, with their dates and permissions."""
    for subfolder in listing.folders:
        (folder / subfolder).mkdir(parents=True, exist_ok=True)
    for entry in listing.files:
        path = folder / entry.name
        digest = hashlib.sha256()
        with path.open("wb") as file:
            for offset in range(0, entry.size, PIECE_BYTES):
                stream.add(PieceWanted(entry.name, offset, PIECE_BYTES))
                piece = stream.send()
                digest.update(piece)
                file.write(piece)
        if digest.hexdigest() != entry.digest:
            raise DamagedCheckpoint(
                f"{entry.name} has changed since the trial saved it. To start the trial afresh, "
                "delete its checkpoint-N in the output folder's trials/, and use --retry-failed "
                "(retry_failed=True from Python)"
            )
        path.chmod(entry.mode)
        os.utime(path, ns=(entry.modified_ns, entry.modified_ns))


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0


def _unchanged(path: Path, sent: FileEntry | None) -> FileEntry | None:
    """Return a file's earlier entry, if the file is still the same.

    Its date alone would not prove that, because a file can be rewritten within one tick of the
    clock that dates it.
    """
    status = path.stat()
    if not sent or (status.st_size, status.st_mtime_ns) != (sent.size, sent.modified_ns):
        return None
    with path.open("rb") as file:
        if hashlib.file_digest(file, "sha256").hexdigest() != sent.digest:
            return None
    return replace(sent, mode=stat.S_IMODE(status.st_mode))


def _send(stream: TrialStream, name: str, path: Path) -> FileEntry:
    digest = hashlib.sha256()
    size = 0
    with path.open("rb") as file:
        status = os.fstat(file.fileno())
        # An empty file has one piece too. A file that is growing, such as a log, is cut off here.
        for offset in range(0, max(1, status.st_size), PIECE_BYTES):
            piece = file.read(min(PIECE_BYTES, status.st_size - offset))
            stream.add(FilePiece(name, piece))
            digest.update(piece)
            size += len(piece)
    mode = stat.S_IMODE(status.st_mode)
    return FileEntry(name, size, digest.hexdigest(), status.st_mtime_ns, mode)
