"""The errors and warnings that users are meant to read, and the wording they share."""

import difflib
import inspect
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_MAX_NAMES_LISTED = 15
_MAX_WARNINGS_SHOWN = 10
_collected: ContextVar[list[str] | None] = ContextVar("collected_warnings", default=None)
_in_command = ContextVar("in_command", default=False)


class InputError(ValueError):
    """Something that the user gave is wrong. The message says where, and how to correct it."""


class SearchFailed(RuntimeError):
    """No trial of a search succeeded. The message gives the most common reason."""


class HydrotuneWarning(UserWarning):
    """A warning that results may be unreliable. A run's warnings are also in its summary.json."""


def warn(text: str) -> None:
    """Warn the user, even where progress is not shown.

    A command prints the text on standard error. From Python it is a `HydrotuneWarning`.
    """
    _collect([text])
    _show(text)


def warn_many(texts: Iterable[str], rest: str) -> None:
    """Warn of each distinct text, but show only the first few.

    A run over many stations may have hundreds. `rest` is a sentence that tells the user where to
    find those not shown.
    """
    distinct = list(dict.fromkeys(texts))
    _collect(distinct)
    for text in distinct[:_MAX_WARNINGS_SHOWN]:
        _show(text)
    if len(distinct) > _MAX_WARNINGS_SHOWN:
        _show(f"and {len(distinct) - _MAX_WARNINGS_SHOWN} more: {rest}")


@contextmanager
def collecting_warnings() -> Iterator[None]:
    """Keep the warnings of this block, for `collected_warnings`. They are still shown."""
    token = _collected.set([])
    try:
        yield
    finally:
        _collected.reset(token)


def collected_warnings() -> list[str]:
    """Return the distinct warnings given so far in the enclosing `collecting_warnings` block."""
    return list(dict.fromkeys(_collected.get() or ()))


@contextmanager
def printing_warnings() -> Iterator[None]:
    """Print the warnings of this block as plain lines, whatever Python's warning filters say."""
    token = _in_command.set(True)
    try:
        yield
    finally:
        _in_command.reset(token)


def option(name: str) -> str:
    """Return an option's name as the caller would write it: `--out`, or `out=` from Python."""
    return f"--{name.replace('_', '-')}" if _in_command.get() else f"`{name}=`"


def flag(name: str) -> str:
    """Return a flag as the caller would write it: `--keep-trials`, or `keep_trials=True`."""
    return option(name) if _in_command.get() else f"`{name}=True`"


def _collect(texts: list[str]) -> None:
    if (collected := _collected.get()) is not None:
        collected.extend(map(printable, texts))


def _show(text: str) -> None:
    if _in_command.get():
        print(f"Warning: {printable(text)}", file=sys.stderr, flush=True)
        return
    # The warning is attributed to the line of the user's program that called hydrotune.
    package = __name__.partition(".")[0]
    frame = inspect.currentframe()
    assert frame
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == package:
        frame = frame.f_back
    # `warnings.warn` would show a text only once, but a repeated call should warn again.
    warnings.warn_explicit(
        printable(text),
        HydrotuneWarning,
        filename=frame.f_code.co_filename,
        lineno=frame.f_lineno,
        module=frame.f_globals.get("__name__", "<unknown>"),
    )


@contextmanager
def prefixing_errors(source: str) -> Iterator[None]:
    """Put `source`, the file or key at fault, in front of any InputError from the block."""
    try:
        yield
    except InputError as error:
        error.args = (f"{source}: {error}",)
        raise error from None


def join_names(names: Iterable[object]) -> str:
    """Join names for a message, cutting a long list short."""
    shown = [str(name) for name in names]
    more = len(shown) - _MAX_NAMES_LISTED
    return ", ".join(shown[:_MAX_NAMES_LISTED]) + (f" and {more} more" if more > 0 else "")


def unknown_name(kind: str, name: object, valid: Iterable[object]) -> str:
    """Return a message that `name` is not a valid `kind`, which suggests the nearest valid name."""
    by_lower_case = {str(choice).casefold(): str(choice) for choice in valid}
    near = difflib.get_close_matches(str(name).casefold(), by_lower_case, n=1, cutoff=0.5)
    hint = f" Did you mean '{by_lower_case[near[0]]}'?" if near else ""
    choices = f" Choose from: {join_names(by_lower_case.values())}." if by_lower_case else ""
    return f"unknown {kind} '{name}'.{hint}{choices}"


def printable(text: object) -> str:
    """Replace the control characters in a user's text with `?`, so that it is safe to print."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "?", str(text))
