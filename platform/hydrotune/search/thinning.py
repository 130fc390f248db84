"""Picks the points of a very long curve that are shown to MLflow, Optuna's tools and the pruner.

In those tools, each new point costs more as the curve grows. So all of the first
points are picked, and the later ones ever more sparsely. Whether a point is picked depends only on
its position, so a curve can be thinned while it grows. The journal keeps every point.
"""

from collections.abc import Iterator, Sequence
from typing import TypeVar

T = TypeVar("T")

POINTS_KEPT_WHOLE = 1000
_POINTS_PER_DOUBLING = 100
"""How many points are picked each time that a curve doubles beyond `POINTS_KEPT_WHOLE`."""


def stride_at(position: int) -> int:
    """Return the distance between the picked points around a position, which counts from 0."""
    if position < POINTS_KEPT_WHOLE:
        return 1
    doublings = (position // POINTS_KEPT_WHOLE).bit_length() - 1
    return (POINTS_KEPT_WHOLE << doublings) // _POINTS_PER_DOUBLING


def thinned(curve: Sequence[T], start: int = 0, *, with_last: bool = False) -> Iterator[T]:
    """Yield the picked points from position `start` on, and with `with_last` the last one too."""
    for position in range(start, len(curve)):
        if position % stride_at(position) == 0 or (with_last and position == len(curve) - 1):
            yield curve[position]
