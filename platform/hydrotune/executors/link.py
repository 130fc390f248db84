"""The link over which a running task talks to the driver, the main loop in the user's process.

A task sends a message and waits for the reply. Each executor carries the messages in its own way: a
call in this process, a pipe from a fork, or an actor on Ray. What the messages mean is up to the
task and the driver's `Listener`. For trials, search/trial_events.py defines them.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Protocol

HELPER_THREAD_PREFIX = "hydrotune-"
"""The start of the name of each thread in which hydrotune works while a user's code runs.

What such a thread prints, and the files that it opens, are not counted as the user's code's.
"""


@dataclass(frozen=True)
class Link:
    """A running task's connection to the driver.

    Attributes:
        host: The name of the worker that runs the task.
        attempt: How often the task has been started before, on workers that were then lost.
        exchange: Sends one message, and returns the reply. Call it from a helper thread: on Ray, a
            task whose main thread waits gives up its cores to another task.
    """

    host: str
    attempt: int
    exchange: Callable[[Any], Any]


class Listener(Protocol):
    """The driver's end of all links. An executor never makes two of these calls at once."""

    def receive(self, message: Any) -> Any:
        """Deal with a task's message, and return the reply."""

    def while_task_runs(self) -> None:
        """Do the driver's periodic work while a task in its own process keeps it from looping."""


_current_link: ContextVar[Link | None] = ContextVar("current_link", default=None)


def current_link() -> Link | None:
    """Return the link of the task that this thread is running, if it has one."""
    return _current_link.get()


@contextmanager
def linked(link: Link | None) -> Iterator[None]:
    """Make a link the current one for the block."""
    token = _current_link.set(link)
    try:
        yield
    finally:
        _current_link.reset(token)


def helper_thread(purpose: str, target: Callable[[], object]) -> threading.Thread:
    """Return a new helper thread, not yet started. See `HELPER_THREAD_PREFIX`."""
    return threading.Thread(target=target, name=HELPER_THREAD_PREFIX + purpose, daemon=True)


def in_helper_thread() -> bool:
    return threading.current_thread().name.startswith(HELPER_THREAD_PREFIX)
