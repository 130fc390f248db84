"""For each process that hydrotune starts, before it loads the large libraries."""

import gc
import signal

_SET_PARENT_DEATH_SIGNAL = 1
own_process = False
"""Whether this process is the command's, and not a user's program."""


def collect_seldom() -> None:
    """They make many objects that stay, and looking through those slows their import."""
    gc.set_threshold(50_000)


def die_with_parent() -> None:
    """On Linux. An orphan would keep the output folder locked."""
    import ctypes

    ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
