"""A unit of work, and how any process runs one. Workers import this, so it stays light."""

import re
import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from hydrotune.executors.lazy_pickle import LazyPickle

_LONGEST_ERROR, _LONGEST_TRACEBACK = 2000, 8000
_OURS = str(Path(__file__).parents[1])


@dataclass(frozen=True, eq=False)
class Task:
    """The call `function(data, argument)`. Many jobs share one function and one `data`."""

    function: Callable[[Any, Any], Any] | LazyPickle
    data: Any
    argument: Any
    timeout: float | None = None


@dataclass(frozen=True)
class TaskResult:
    """A job's value, or else the reason that it has none."""

    value: Any
    error: str | None
    started: float
    duration: float
    host: str
    traceback: str | None = None
    crowded_out: bool = False
    """Its node kept running out of memory, which may have been no fault of the job's."""


@dataclass(frozen=True)
class TaskResources:
    """What one job takes of a node."""

    cpus: float = 1
    gpus: float = 0
    memory: int = 0
    custom: Mapping[str, float] = field(default_factory=dict)

    @property
    def bundle(self) -> dict[str, float]:
        amounts = {"CPU": self.cpus, "GPU": self.gpus, "memory": self.memory, **self.custom}
        return {name: amount for name, amount in amounts.items() if amount}

    def __str__(self) -> str:
        amounts = {"cpus": self.cpus, "gpus": self.gpus, **self.custom}
        shown = [f"{name}={amount:g}" for name, amount in amounts.items() if amount]
        return " ".join(shown + [f"memory={self.memory / 1e9:.3g}GB"] * bool(self.memory))


class Executor(Protocol):
    @property
    def capacity(self) -> int:
        """How many jobs can run at once."""

    def submit(self, job: Task) -> None: ...

    def collect(self, patience: float) -> list[tuple[Task, TaskResult]]:
        """The jobs that have ended, waiting about `patience` seconds for the first."""

    def cancel_all(self) -> None: ...

    def forget(self, *shared: Any) -> None:
        """Let go of functions and data that no coming job may need."""


def run_task(
    function: Callable[[Any, Any], Any], data: Any, argument: Any, host: str
) -> TaskResult:
    started, clock = time.time(), time.perf_counter()
    value = error = trace = None
    try:
        value = function(data, argument)
    except (Exception, SystemExit) as raised:
        error, trace = describe_error(raised), traceback_of(raised)
    return TaskResult(value, error, started, time.perf_counter() - clock, host, trace)


def traceback_of(error: BaseException) -> str:
    return _storable("".join(traceback.format_exception(error))[-_LONGEST_TRACEBACK:])


def describe_error(error: BaseException) -> str:
    """The exception and the line that raised it."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if "site-packages" not in frame.filename]
    own = [frame for frame in own if not frame.filename.startswith((_OURS, "<frozen"))]
    place = f" ({own[-1].filename.rpartition('/')[2]}, line {own[-1].lineno})" if own else ""
    return _storable(f"{type(error).__name__}: {error}"[:_LONGEST_ERROR]) + place


def _storable(text: str) -> str:
    """A NUL would cut a CSV cell short, and half of a surrogate pair cannot be written."""
    return re.sub(r"[\x00\ud800-\udfff]", "\ufffd", text)


def timed_out(seconds: float) -> str:
    return f"timed out after {seconds:g} s (trial_timeout)"
