"""Values that stay pickled until a worker needs them, and can wait on disk meanwhile."""

import contextlib
import os
import pickle
import tempfile
import weakref
from typing import Any


class SpillFile:
    """A file without a name, which goes with the last parcel on it."""

    def __init__(self) -> None:
        self._file: Any = None

    def put(self, content: bytes) -> tuple[int, int]:
        if not self._file:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        start = self._file.seek(0, os.SEEK_END)
        self._file.write(content)
        self._file.flush()
        return len(content), start

    def get(self, place: tuple[int, int]) -> bytes:
        return os.pread(self._file.fileno(), *place)


class LazyPickle:
    """Executors open one that is a job's function or its data."""

    def __init__(self, value: Any) -> None:
        import cloudpickle

        self._content: bytes | tuple[SpillFile, tuple[int, int]] = cloudpickle.dumps(value)

    def __getstate__(self) -> dict[str, bytes]:
        kept = self._content
        return {"_content": kept if isinstance(kept, bytes) else kept[0].get(kept[1])}

    def put_on(self, shelf: SpillFile) -> "LazyPickle":
        if isinstance(self._content, bytes):
            with contextlib.suppress(OSError):  # with no room there, it stays in memory
                self._content = shelf, shelf.put(self._content)
        return self

    def open(self) -> Any:
        return pickle.loads(self.__getstate__()["_content"])


def loaded_value(value: Any) -> Any:
    return value.open() if isinstance(value, LazyPickle) else value
