"""The `hydrotune` command."""

import atexit
import gc
import io
import os
import signal
import sys

from hydrotune import startup


def main() -> None:
    """Turn errors into one message and an exit code. Commands import what they need, when run."""
    prepare()
    from hydrotune.cli.commands import app

    app(args=sys.argv[1:], prog_name="hydrotune")


def prepare() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's `&` has it ignored
    # Each trial has one thread, so more would only spin in the driver and take their cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    startup.collect_seldom()
    startup.own_process = True
    atexit.register(gc.freeze)  # or the exit would look through them too
    if isinstance(sys.stdout, io.TextIOWrapper):  # a column's name may be in any script
        sys.stdout.reconfigure(errors="backslashreplace")
