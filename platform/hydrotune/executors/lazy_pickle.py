"""Values that stay pickled until a worker needs them, and can wait on disk meanwhile."""

import contextlib
import os
import pickle
import tempfile
import threading
import weakref
from dataclasses import dataclass
from typing import IO, Any

from hydrotune.operating_system import read_at


@dataclass(frozen=True)
class _SpilledBytes:
    """Where some bytes lie in a spill file. The file stays open for as long as this exists."""

    file: "SpillFile"
    start: int
    length: int


class SpillFile:
    """A temporary file that holds pickled values, so that they take no memory.

    The file has no name, and disappears when nothing refers to it or to a value in it.
    """

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()

    def append(self, content: bytes) -> _SpilledBytes:
        """Write the bytes at the end of the file, and return where they are."""
        if not self._file:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        with self._lock:
            start = self._file.seek(0, os.SEEK_END)
            self._file.write(content)
            self._file.flush()
        return _SpilledBytes(self, start, len(content))

    def read(self, place: _SpilledBytes) -> bytes:
        assert self._file
        with self._lock:
            return read_at(self._file, place.start, place.length)


class LazyPickle:
    """A value that is pickled now, and unpickled only where it is used.

    A process can pass it on without importing what the value needs. If a task's function or data
    is a `LazyPickle`, the executor unpickles it where the task runs.

    Attributes:
        type_name: The name of the value's type.
    """

    def __init__(self, value: Any) -> None:
        import cloudpickle

        self._content: bytes | _SpilledBytes = cloudpickle.dumps(value)
        self.type_name = type(value).__name__

    def __getstate__(self) -> dict[str, Any]:
        """Send the bytes themselves, because another process cannot read the spill file."""
        return {"_content": self._pickled(), "type_name": self.type_name}

    def spill_to(self, spill_file: SpillFile) -> "LazyPickle":
        """Move the bytes from memory to the file, if the disk has room. Return this object."""
        if isinstance(self._content, bytes):
            with contextlib.suppress(OSError):
                self._content = spill_file.append(self._content)
        return self

    def open(self) -> Any:
        """Return a new copy of the value."""
        return pickle.loads(self._pickled())

    def _pickled(self) -> bytes:
        if isinstance(self._content, bytes):
            return self._content
        return self._content.file.read(self._content)


def loaded_value(value: Any) -> Any:
    """Return the value inside a `LazyPickle`. Anything else is returned as it is."""
    return value.open() if isinstance(value, LazyPickle) else value
