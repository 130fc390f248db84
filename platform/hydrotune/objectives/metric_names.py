"""How the scores that a user's function or program gives are named. Workers import this."""

from collections.abc import Iterator, Mapping
from typing import Any

PLAIN_METRIC = "value"
"""The name of a score that is given as a bare number."""


def flattened(metrics: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the items of nested dicts, with names such as "val/loss"."""
    for key, value in metrics.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{key}/")
        else:
            yield f"{prefix}{key}", value
