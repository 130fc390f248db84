"""Collects what a trial prints, to send it to the process that writes the output folder."""

import contextlib
import sys
from collections import deque
from collections.abc import Iterator
from typing import Any

from hydrotune.executors.link import in_helper_thread
from hydrotune.search.trial_events import MAX_OUTPUT_CHARACTERS, Printed

_printed: deque[str] = deque()
"""What the current trial has printed and `take_output` has not yet taken, in pieces."""
_MAX_WRITES_BEFORE_JOINING = 2000


class _Tee:
    """A stream that passes text on to another, and keeps a copy in `_printed`.

    The copy is global because a logger may hold on to this stream after its trial has ended. What
    it writes later then counts for whichever trial is running.
    """

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        if not in_helper_thread():
            add_output(text)
        return self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextlib.contextmanager
def capturing_output() -> Iterator[None]:
    """Keep a copy of what a block writes to standard output and error, for `take_output`."""
    _printed.clear()
    stdout, stderr = sys.stdout, sys.stderr
    # Either is None in a program without a console.
    sys.stdout = _Tee(stdout) if stdout else stdout
    sys.stderr = _Tee(stderr) if stderr else stderr
    try:
        yield
    finally:
        sys.stdout, sys.stderr = stdout, stderr


def add_output(text: str) -> None:
    """Add text to the current trial's output, for `take_output`."""
    _printed.append(text)
    if len(_printed) > _MAX_WRITES_BEFORE_JOINING:
        _printed.appendleft(_take_text())


def take_output() -> list[Printed]:
    """Return an event with what the trial has printed since the last call, if anything."""
    text = _take_text()
    return [Printed(text)] if text else []


def _take_text() -> str:
    """Remove the pieces that are there now, and return their text, or its end if it is long.

    Another thread may be adding or taking pieces meanwhile.
    """
    pieces = []
    with contextlib.suppress(IndexError):
        for _ in range(len(_printed)):
            pieces.append(_printed.popleft())
    return "".join(pieces)[-MAX_OUTPUT_CHARACTERS:]
