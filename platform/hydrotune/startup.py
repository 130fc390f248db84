"""Sets up a process that hydrotune starts, before it loads the large libraries."""

import gc

is_command_process = False
"""True if this process is the `hydrotune` command, and False if it is a user's program."""


def collect_seldom() -> None:
    """Collect garbage less often.

    The large libraries create many long-lived objects, and scanning them slows start-up.
    """
    gc.set_threshold(50_000)
