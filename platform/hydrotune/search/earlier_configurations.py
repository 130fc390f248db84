"""Another search's configurations, as they fit a space."""

from collections.abc import Sequence

import numpy as np

from hydrotune.files import plain
from hydrotune.search.space.parameters import Params, Range
from hydrotune.search.space.space import Space
from hydrotune.searchers.coordinates import decode, encode

GUIDES = 8
_BEST_SHARE, _FEWEST_BEST = 0.25, 8


def inside(space: Space, params: Params) -> bool:
    """Whether the space could propose exactly this."""
    if space.within(params) != params:
        return False
    point = {name: decode(0, own) for name, own in space.distributions.items()} | space.locate(
        params
    )
    for name, own in space.distributions.items():
        if getattr(own, "step", None) and not np.isclose(
            decode(encode(point[name], own), own), point[name]
        ):
            return False
    return plain(space.resolve(point)) == params


def promising(space: Space, rankings: Sequence[Sequence[Params]]) -> list[Params]:
    """Each ranking's best, and then in turn others of its best quarter that are least like those
    taken: the very best are near copies, and tell little more about a different objective."""
    pools = [
        [
            own
            for params in ranking[: max(_FEWEST_BEST, int(_BEST_SHARE * len(ranking)))]
            if (own := _fitted(space, params))
        ]
        for ranking in rankings
    ]
    taken: list[Params] = []
    for turn in range(GUIDES):
        for pool in (pool for pool in pools if pool and len(taken) < GUIDES):
            merits = [
                min((_difference(own, other) for other in taken), default=1) / (3 + rank) ** 0.5
                for rank, own in enumerate(pool[:100])
            ]
            if (own := pool[int(np.argmax(merits)) if turn else 0]) not in taken:
                taken.append(own)
    return taken


def _fitted(space: Space, params: Params) -> Params:
    """A number beyond its range is brought to the end. A define-by-run space takes anything."""
    if not space.parameters:
        return dict(params)
    fitted = space.within(params)
    for name, value in params.items():
        if isinstance(own := space.parameters.get(name), Range) and type(value) in (int, float):
            low, high = own.extremes()
            nearest, step = min(max(value, low), high), own.distribution.step
            fitted[name] = (
                decode(encode(nearest, own.distribution), own.distribution) if step else nearest
            )
    return fitted


def _difference(one: Params, other: Params) -> float:
    def between(a: object, b: object) -> float:
        if isinstance(a, float) and isinstance(b, float) and a != b:
            return min(1, 2 * abs(a - b) / (abs(a) + abs(b)))
        return a != b

    return sum(between(one.get(name), other.get(name)) for name in {**one, **other})
