"""What a trial prints and writes, taken up so that it can travel to the driver."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

MOST_BYTES, MOST_FILES, _LONGEST_OUTPUT = 100_000_000, 1000, 100_000
_printed: list[str] = []


class _Tee:
    """A logger that keeps hold of one goes on writing to whichever trial is running."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        _printed.append(text)
        if len(_printed) > 2000:
            _printed[:] = [output()]
        return self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextlib.contextmanager
def listening() -> Iterator[None]:
    _printed.clear()
    out, err = sys.stdout, sys.stderr
    sys.stdout, sys.stderr = (stream and _Tee(stream) for stream in (out, err))
    try:
        yield
    finally:
        sys.stdout, sys.stderr = out, err


def output() -> str:
    """The end of what the latest trial printed."""
    return "".join(_printed)[-_LONGEST_OUTPUT:]


def files_in(folder: Path, prefix: str = "") -> tuple[dict[str, bytes], list[str]]:
    """As many as the limits allow, the smallest first, and why any are left out."""
    paths = sorted((p.stat().st_size, p) for p in folder.rglob("*") if p.is_file())
    files, room = {}, MOST_BYTES
    for size, path in paths[:MOST_FILES]:
        if (room := room - size) >= 0:
            files[prefix + path.relative_to(folder).as_posix()] = path.read_bytes()
    if len(files) == len(paths):
        return files, []
    left_out = ", ".join(path.name for _, path in paths[len(files) :][-3:])
    limit = f"{MOST_BYTES / 1e6:g} MB or {MOST_FILES:,} files"
    return files, [f"its files are over the limit of {limit}, so {left_out} is not kept"]
