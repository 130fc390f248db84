"""Turns an error or an interrupt into one message and an exit code."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

import typer

from hydrotune.errors import InputError, SearchFailed, printable, printing_warnings

EXIT_NO_TRIAL_SUCCEEDED = 1
EXIT_BAD_INPUT = 2
EXIT_WORSE = 3
EXIT_INTERRUPTED = 130


@contextmanager
def reporting_errors(interrupt_message: str = "Interrupted.") -> Iterator[None]:
    """Print the block's warnings and errors on standard error, and exit with the matching code.

    An error that is not meant for users keeps its traceback.

    Args:
        interrupt_message: What to print after Ctrl-C or SIGTERM.
    """
    try:
        with printing_warnings():
            yield
    except (InputError, SearchFailed) as error:
        print(f"Error: {printable(error)}", file=sys.stderr)
        code = EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_NO_TRIAL_SUCCEEDED
        raise typer.Exit(code) from None
    except KeyboardInterrupt:
        print(f"\n{interrupt_message}", file=sys.stderr)
        raise typer.Exit(EXIT_INTERRUPTED) from None
