"""Collects what a trial prints and the files that it writes, to send them to the driver.

The *driver* is the process that runs the user's command and writes the output folder.
"""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

MAX_BYTES = 100_000_000
MAX_FILES = 1000
_MAX_OUTPUT_CHARACTERS = 100_000
_MAX_WRITES_BEFORE_JOINING = 2000
_MAX_FILES_NAMED = 3

_printed: list[str] = []
"""What the current trial has printed, in pieces."""


class _Tee:
    """A stream that passes text on to another, and keeps a copy in `_printed`.

    The copy is global because a logger may hold on to this stream after its trial has ended. What
    it writes later then counts for whichever trial is running.
    """

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        _printed.append(text)
        if len(_printed) > _MAX_WRITES_BEFORE_JOINING:
            _printed[:] = [output()]
        return self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextlib.contextmanager
def capturing_output() -> Iterator[None]:
    """Keep a copy of what a block writes to standard output and standard error, for `output`."""
    _printed.clear()
    stdout, stderr = sys.stdout, sys.stderr
    # Either is None in a program without a console.
    sys.stdout = _Tee(stdout) if stdout else stdout
    sys.stderr = _Tee(stderr) if stderr else stderr
    try:
        yield
    finally:
        sys.stdout, sys.stderr = stdout, stderr


def output() -> str:
    """Return what the latest trial printed, or the end of it if it is long."""
    return "".join(_printed)[-_MAX_OUTPUT_CHARACTERS:]


def files_in(folder: Path, prefix: str = "") -> tuple[dict[str, bytes], list[str]]:
    """Read the files below a folder, the smallest first, as far as the limits allow.

    Returns:
        Each file's content, by `prefix` and its relative path, and a list that holds a message if
        any file was left out.
    """
    by_size = sorted((path.stat().st_size, path) for path in folder.rglob("*") if path.is_file())
    files = {}
    total_bytes = 0
    for size, path in by_size[:MAX_FILES]:
        total_bytes += size
        if total_bytes > MAX_BYTES:
            break
        files[prefix + path.relative_to(folder).as_posix()] = path.read_bytes()
    left_out = [path.name for _, path in by_size[len(files) :]]
    if not left_out:
        return files, []
    largest = ", ".join(left_out[-_MAX_FILES_NAMED:])
    limit = f"{MAX_BYTES / 1e6:g} MB or {MAX_FILES:,} files"
    return files, [f"its files are over the limit of {limit}, so {largest} is not kept"]
