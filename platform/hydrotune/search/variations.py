"""Cheap points that are spread like a sampler's latest proposals."""

from collections import deque
from collections.abc import Mapping

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution

from hydrotune.search.rounding import rounded
from hydrotune.search.space.parameters import Point
from hydrotune.searchers.coordinates import decode, encode
from hydrotune.searchers.metaheuristic import reflect

_LATEST, _TRIES = 16, 4
_STEP, _CROSSING = 0.4, 0.3


class Variations:
    """As in differential evolution: one proposal, moved by the difference of two others. The steps
    then shrink as the sampler closes in. A choice has no difference, and may be another's."""

    def __init__(self, seed: int, rounds: bool) -> None:
        self._rounds = rounds
        self._rng = np.random.default_rng(seed)
        self._latest: deque[np.ndarray] = deque(maxlen=_LATEST)
        self._distributions: dict[str, BaseDistribution] = {}
        self._choices = np.zeros(0, bool)
        self._seen: set[int] = set()

    def add(self, point: Point, distributions: Mapping[str, BaseDistribution]) -> None:
        self._follow(distributions)
        self._latest.append(np.array([encode(point[n], d) for n, d in distributions.items()]))
        self._seen.add(hash(tuple(point[name] for name in distributions)))

    def draw(self, distributions: Mapping[str, BaseDistribution], anywhere: bool) -> Point | None:
        """None if no new one was found."""
        self._follow(distributions)
        rng, size = self._rng, len(distributions)
        for attempt in range(_TRIES if size and (anywhere or self._latest) else 0):
            vector = rng.uniform(-1, 1, size)
            if not anywhere:
                base, a, b = (self._latest[i] for i in rng.integers(len(self._latest), size=3))
                crossed = np.where(rng.random(size) < _CROSSING, a, base)
                moved = reflect(base + _STEP * (a - b) + 0.01 * vector)
                redrawn = rng.random(size) < attempt / size
                vector = np.where(redrawn, vector, np.where(self._choices, crossed, moved))
            values = tuple(map(decode, vector.tolist(), distributions.values()))
            if self._rounds:
                values = tuple(map(rounded, values, distributions.values()))
            if hash(values) not in self._seen:
                self._seen.add(hash(values))
                return dict(zip(distributions, values, strict=True))
        return None

    def _follow(self, distributions: Mapping[str, BaseDistribution]) -> None:
        """A define-by-run space grows."""
        if distributions != self._distributions:
            self._distributions = dict(distributions)
            kinds = [isinstance(d, CategoricalDistribution) for d in distributions.values()]
            self._choices = np.array(kinds, bool)
            self._latest.clear()
