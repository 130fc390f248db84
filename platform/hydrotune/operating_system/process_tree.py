"""The part of `ProcessTree` that is the same on every system."""

import abc
import subprocess
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self


class BaseProcessTree(abc.ABC):
    """A running program with all its descendants, as a context manager.

    They are all killed when the block ends, and also when this process dies in any way.

    Args:
        arguments: The program and its arguments. No shell reads them.
        folder: The program's working folder.
        environment: All of the program's environment variables.

    Attributes:
        process: The program. It has no standard input. Its `stdout` is an unbuffered pipe, which
            also carries its standard error.

    Raises:
        OSError: The program could not be started.
    """

    process: subprocess.Popen[bytes]

    def __init__(
        self, arguments: Sequence[str], *, folder: Path, environment: Mapping[str, str]
    ) -> None:
        self._lock = threading.Lock()
        self._is_killed = False
        self._start(
            list(arguments),
            environment,
            cwd=folder,
            bufsize=0,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.kill()
        self.process.wait()
        assert self.process.stdout
        self.process.stdout.close()

    def kill(self) -> None:
        """End the program and all its descendants. Any thread may call this, more than once."""
        with self._lock:
            if not self._is_killed:
                self._kill()
                self._is_killed = True

    @abc.abstractmethod
    def _start(self, arguments: list[str], environment: Mapping[str, str], **options: Any) -> None:
        """Start the program with these options of `Popen`, and set `process`."""

    @abc.abstractmethod
    def _kill(self) -> None:
        """Kill every process of the tree."""
