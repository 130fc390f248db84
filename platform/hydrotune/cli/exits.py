"""How commands end."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

import typer

from hydrotune.errors import InputError, SearchFailed, printable, printing_warnings

NO_TRIAL_SUCCEEDED, BAD_INPUT, INTERRUPTED = 1, 2, 130


@contextmanager
def reported(interrupted: str = "Interrupted.") -> Iterator[None]:
    try:
        with printing_warnings():
            yield
    except (InputError, SearchFailed) as error:
        print(f"Error: {printable(error)}", file=sys.stderr)
        raise typer.Exit(
            BAD_INPUT if isinstance(error, InputError) else NO_TRIAL_SUCCEEDED
        ) from None
    except KeyboardInterrupt:
        print(f"\n{interrupted}", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None
