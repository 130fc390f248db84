"""One copy of a program's files, which is taken before the search and sent to each node once.

Every trial gets its files from this copy. So no trial touches the user's originals, and an edit to
those during the search changes no trial.
"""

import hashlib
import mmap
import os
import stat
import tempfile
import time
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple, Self

import numpy as np

from hydrotune.errors import InputError, join_names

MAX_BYTES = 10 * 10**9
_PIECE_BYTES = 2**20
_EXECUTABLE_STARTS = (b"#!", b"\x7fELF", b"MZ", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe")
"""The first bytes of a script, and of a program for Linux, for Windows and for macOS."""
_MIN_AGE_NS = 5 * 10**9
"""A copy is dated at least this far back, so that any write to it gives it a different date."""


class ModelFile(NamedTuple):
    """One file of the copy.

    Attributes:
        start, size: Where its bytes lie in `ModelFiles.content`.
        mode: Its permission bits.
        modified_ns: The date that it is given.
        digest: A hash of its bytes.
    """

    start: int
    size: int
    mode: int
    modified_ns: int
    digest: str


@dataclass(frozen=True, eq=False)
class ModelFiles:
    """A program's files, each under its path in a trial's folder, with `/` between the parts.

    Attributes:
        id: Tells this copy from any other.
        files: The files.
        folders: Every folder, parents first. Some may be empty.
        content: The bytes of all the files. In the user's process this array is mapped from a
            temporary file, and on a Ray node from Ray's object store. So no worker holds it in its
            own memory.
    """

    id: str
    files: Mapping[str, ModelFile]
    folders: list[str]
    content: np.ndarray

    @classmethod
    def copy_of(cls, originals: Mapping[str, Path], empty_folders: list[str]) -> Self:
        """Copy some files, which are given by their paths in a trial's folder."""
        files = {}
        try:
            _check_size(originals)
            with tempfile.TemporaryFile() as copy:
                for name, path in originals.items():
                    files[name] = _append(path, copy)
                copy.write(b"\0")  # an empty file cannot be mapped
                copy.flush()
                mapped = mmap.mmap(copy.fileno(), 0, access=mmap.ACCESS_READ)
        except OSError as error:
            if error.filename:
                raise InputError(
                    f"{error.filename}: {error.strerror}. Make it readable, or leave it out."
                ) from None
            raise InputError(
                f"they cannot be copied to {tempfile.gettempdir()} ({error.strerror}). Make room "
                "there, or set TMPDIR to another folder."
            ) from None
        parents = {
            str(parent)
            for name in [*files, *empty_folders]
            for parent in PurePosixPath(name).parents
        }
        folders = sorted((parents | set(empty_folders)) - {"."})
        return cls(uuid.uuid4().hex, files, folders, np.frombuffer(mapped, np.uint8))

    def bytes_of(self, name: str) -> memoryview:
        file = self.files[name]
        return self.content[file.start : file.start + file.size].data

    def write(self, name: str, folder: Path) -> None:
        """Write one of the files into a trial's folder, which must not have it yet."""
        file, path = self.files[name], folder / name
        with path.open("xb") as target:
            target.write(self.bytes_of(name))
        path.chmod(file.mode)
        os.utime(path, ns=(file.modified_ns, file.modified_ns))


def is_executable(start: bytes) -> bool:
    """Return whether a file that starts with these bytes is a program that a system can start."""
    return start.startswith(_EXECUTABLE_STARTS)


def _check_size(originals: Mapping[str, Path]) -> None:
    sizes = {name: path.stat().st_size for name, path in originals.items()}
    if sum(sizes.values()) > MAX_BYTES:
        largest = sorted(sizes, key=sizes.__getitem__, reverse=True)[:3]
        raise InputError(
            f"they hold {sum(sizes.values()) / 1e9:.1f} GB, over the limit of "
            f"{MAX_BYTES // 10**9} GB. The largest are {join_names(largest)}. Leave out data that "
            "the program only reads, and give it their absolute path."
        )


def _append(path: Path, copy: IO[bytes]) -> ModelFile:
    """Add a file's bytes to the end of the copy, and return its entry."""
    start, digest = copy.tell(), hashlib.sha256()
    with path.open("rb") as original:
        status = os.fstat(original.fileno())
        mode = stat.S_IMODE(status.st_mode) | stat.S_IRUSR | stat.S_IWUSR
        # Windows and a Ray job's upload both lose the permission to run a file.
        if is_executable(original.peek(4)):
            mode |= stat.S_IXUSR
        while piece := original.read(_PIECE_BYTES):
            copy.write(piece)
            digest.update(piece)
    modified_ns = min(status.st_mtime_ns, time.time_ns() - _MIN_AGE_NS)
    return ModelFile(start, copy.tell() - start, mode, modified_ns, digest.hexdigest()[:16])
