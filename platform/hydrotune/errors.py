"""The errors that users are meant to read, and the wording they share."""

import difflib
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_MOST_LISTED, _MOST_WARNINGS = 15, 10


class InputError(ValueError):
    """Something the user gave is wrong. The message names the place and the remedy."""


class SearchFailed(RuntimeError):
    """No trial succeeded. The message gives the commonest reason."""


def warn(text: str) -> None:
    """A doubt that may change the answer. It is shown even where progress is not."""
    print(f"Warning: {printable(text)}", file=sys.stderr, flush=True)


def warn_of(texts: Iterable[str], rest: str) -> None:
    """A network may have hundreds of one kind. `rest` says where the others are."""
    distinct = list(dict.fromkeys(texts))
    for text in distinct[:_MOST_WARNINGS]:
        warn(text)
    if len(distinct) > _MOST_WARNINGS:
        warn(f"and {len(distinct) - _MOST_WARNINGS} more: {rest}")


@contextmanager
def blaming(source: str) -> Iterator[None]:
    """Put the file or the place that is at fault in front of a message."""
    try:
        yield
    except InputError as error:
        error.args = (f"{source}: {error}",)
        raise error from None


def listing(names: Iterable[object]) -> str:
    """Join names for a message, cutting a long list short."""
    shown = [str(name) for name in names]
    more = len(shown) - _MOST_LISTED
    return ", ".join(shown[:_MOST_LISTED]) + (f" and {more} more" if more > 0 else "")


def unknown(kind: str, name: object, valid: Iterable[object]) -> str:
    """Say that `name` is not a valid `kind`, and offer the nearest one that is."""
    by_folded = {str(option).casefold(): str(option) for option in valid}
    near = difflib.get_close_matches(str(name).casefold(), by_folded, n=1, cutoff=0.5)
    hint = f" Did you mean '{by_folded[near[0]]}'?" if near else ""
    choices = f" Choose from: {listing(by_folded.values())}." if by_folded else ""
    return f"unknown {kind} '{name}'.{hint}{choices}"


def printable(text: object) -> str:
    """Text from a user's file, without the control characters that would drive a terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "?", str(text))
