"""Makes searches in different threads of one process take turns, where they would collide.

A trial that runs in this process (`workers=0`) takes over what the whole process shares: standard
output, the global random generators, the working folder, and MLflow's active run and store. So such
a search runs alone. Searches whose trials run on workers may run side by side.
"""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_turn_ended = threading.Condition()
_running: dict[int, bool] = {}
"""For each thread that is running a search, whether it must run alone."""


@contextmanager
def taking_turn(*, alone: bool, say: Callable[[str], None]) -> Iterator[None]:
    """Wait until this thread's search may run, and hold its turn for the block."""
    thread = threading.get_ident()
    if thread in _running:  # a search that a trial starts shares the turn of that trial's search
        yield
        return

    def may_run() -> bool:
        return not _running if alone else not any(_running.values())

    with _turn_ended:
        if not may_run():
            say("Waiting for a search in another thread: one with workers=0 runs alone.")
            _turn_ended.wait_for(may_run)
        _running[thread] = alone
    try:
        yield
    finally:
        with _turn_ended:
            del _running[thread]
            _turn_ended.notify_all()


def _forget_other_threads() -> None:
    """Reset the turns in a forked process, which has none of its parent's other threads."""
    global _turn_ended
    _turn_ended = threading.Condition()
    _running.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)
