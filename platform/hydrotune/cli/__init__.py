"""The `hydrotune` command."""

import atexit
import gc
import io
import os
import signal
import sys

from hydrotune import startup
from hydrotune.operating_system import OUTPUT_ENCODING, STOP_SIGNALS


def main() -> None:
    """Run the command that the process's arguments name."""
    prepare_process()
    from hydrotune.cli.commands import app

    app(args=sys.argv[1:], prog_name="hydrotune")


def prepare_process() -> None:
    """Set up signals, threads, garbage collection and output, in a process that hydrotune owns."""
    # Make these signals raise KeyboardInterrupt. SIGINT must be set too, because a shell starts a
    # background job with that signal ignored.
    for stop_signal in STOP_SIGNALS:
        signal.signal(stop_signal, signal.default_int_handler)
    # Each trial gets one core. Idle BLAS threads in this process would spin on the trials' cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    startup.collect_seldom()
    startup.is_command_process = True
    atexit.register(gc.freeze)  # skip the slow garbage collection at exit
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a column's name may be in any alphabet
            stream.reconfigure(encoding=OUTPUT_ENCODING, errors="backslashreplace")
