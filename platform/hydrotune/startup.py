"""Sets up a process that hydrotune starts, before it loads the large libraries."""

import gc
import signal

_PR_SET_PDEATHSIG = 1
"""The option of Linux's `prctl` that sets the signal that a process gets when its parent dies."""

is_command_process = False
"""True if this process is the `hydrotune` command, and False if it is a user's program."""


def collect_seldom() -> None:
    """Collect garbage less often.

    The large libraries create many long-lived objects, and scanning them slows start-up.
    """
    gc.set_threshold(50_000)


def die_with_parent() -> None:
    """Have Linux kill this process when its parent ends. This does not work on other systems.

    A process that outlived its parent would keep the output folder locked.
    """
    import ctypes

    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
