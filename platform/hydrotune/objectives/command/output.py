"""Reads what a running program prints, as lines."""

import codecs
import contextlib
import queue
import re
import subprocess
import time
from collections import deque
from collections.abc import Callable
from typing import Self

from hydrotune.executors.link import helper_thread
from hydrotune.operating_system import ProcessTree

MAX_LINE_CHARACTERS = 1_000_000
"""A longer line is cut into several."""
_POLL_SECONDS = 0.1
_SECONDS_FOR_PENDING_OUTPUT = 0.02
_SECONDS_FOR_LAST_OUTPUT = 2
_PIECE_BYTES = 2**16
_MAX_WAITING_PIECES = 16
_LAST_LINES = 10
_LINE_END = re.compile(r"\r\n|\r|\n")  # a progress bar ends its lines with \r alone
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")


def without_colours(text: str) -> str:
    """Return text without the codes that tell a terminal to colour it or to move its cursor."""
    return _COLOUR_CODE.sub("", text)


class ProgramOutput:
    """The standard output and error of a program. Leaving the `with` block ends the program.

    A helper thread reads the pipe. The trial's own thread thus never waits for long, and a time
    limit or a stop can interrupt it.

    Args:
        tree: The program, with its child processes.
        on_text: Is given all the output, piece by piece.

    Attributes:
        last_lines: The last few lines that are not blank.
    """

    def __init__(self, tree: ProcessTree, on_text: Callable[[str], None]) -> None:
        self.last_lines: deque[str] = deque(maxlen=_LAST_LINES)
        self._tree = tree
        self._on_text = on_text
        self._pieces: queue.Queue[bytes] = queue.Queue(_MAX_WAITING_PIECES)
        self._decoder = codecs.getincrementaldecoder("utf-8")(errors="replace")
        self._unfinished_line = ""
        self._has_ended = False
        self._is_abandoned = False
        self._reader = helper_thread("output", self._read_pipe)

    def __enter__(self) -> Self:
        self._reader.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._is_abandoned = True
        self._tree.kill()
        self._reader.join(_SECONDS_FOR_LAST_OUTPUT)

    def read_lines(self) -> list[str] | None:
        """Wait briefly for new lines and return them, or None if the program has ended."""
        process = self._tree.process
        if self._has_ended:  # a program may close its output and go on
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_POLL_SECONDS)
            return [] if process.returncode is None else None
        if process.poll() is None:
            return self._next_lines(_POLL_SECONDS) or []
        self._tree.kill()  # a child that lives on would keep the pipe open
        lines = self._next_lines(_SECONDS_FOR_LAST_OUTPUT)
        return self._lines_of(b"") if lines is None else lines

    def read_pending_lines(self) -> list[str]:
        """Return all the lines that the program has printed by now."""
        lines: list[str] = []
        deadline = time.monotonic() + _SECONDS_FOR_PENDING_OUTPUT
        # A program may never stop printing. What it has printed by now is in the queue, in the
        # piece that the helper thread holds, and in the pipe, which holds one more piece.
        pieces_left = self._pieces.qsize() + 2
        while not self._has_ended and (pieces_left > 0 or time.monotonic() < deadline):
            new_lines = self._next_lines(_SECONDS_FOR_PENDING_OUTPUT)
            if new_lines is None:
                break
            lines += new_lines
            pieces_left -= 1
        return lines

    def _next_lines(self, wait_seconds: float) -> list[str] | None:
        """Return the lines that the next piece completes, or None if none arrives in time."""
        try:
            return self._lines_of(self._pieces.get(timeout=wait_seconds))
        except queue.Empty:
            return None

    def _lines_of(self, piece: bytes) -> list[str]:
        """Return the lines that a piece of output completes. An empty piece ends the output."""
        self._has_ended = not piece
        text = self._decoder.decode(piece, final=self._has_ended)
        self._on_text(text)
        lines = _LINE_END.split(self._unfinished_line + text)
        self._unfinished_line = ""
        if not self._has_ended and len(lines[-1]) < MAX_LINE_CHARACTERS:
            self._unfinished_line = lines.pop()
        lines = [without_colours(line) for line in lines if line and not line.isspace()]
        self.last_lines.extend(lines[-_LAST_LINES:])
        return lines

    def _read_pipe(self) -> None:
        """Queue each piece of output, and then an empty one. This is the helper thread."""
        pipe = self._tree.process.stdout
        assert pipe
        piece = None
        while piece != b"":
            try:
                piece = pipe.read(_PIECE_BYTES)
            except (OSError, ValueError):  # the pipe has been closed
                piece = b""
            while not self._is_abandoned:
                with contextlib.suppress(queue.Full):
                    self._pieces.put(piece, timeout=_POLL_SECONDS)
                    break
