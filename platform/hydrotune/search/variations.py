"""Cheap variations of a sampler's latest proposals, for when the sampler itself is too slow."""

from collections import deque
from collections.abc import Mapping

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution

from hydrotune.search.rounding import rounded
from hydrotune.search.space.parameters import Point
from hydrotune.searchers.coordinates import decode, encode
from hydrotune.searchers.metaheuristic import reflect

_MAX_LATEST_PROPOSALS = 16
_MAX_ATTEMPTS = 4
_DIFFERENCE_WEIGHT = 0.4
_CROSSOVER_CHANCE = 0.3


class Variations:
    """This class draws new points that are distributed like a sampler's latest proposals.

    A new point is one proposal, moved by the difference between two others, as in differential
    evolution. The steps therefore shrink as the sampler converges. Choices have no difference, so
    a choice is sometimes copied from another proposal instead.

    Args:
        seed: The seed of the random numbers.
        should_round: Whether to round new values, so that they are the same on every processor.
    """

    def __init__(self, seed: int, should_round: bool) -> None:
        self._should_round = should_round
        self._rng = np.random.default_rng(seed)
        # Each proposal is held as one coordinate from -1 to 1 for each dimension.
        self._latest: deque[np.ndarray] = deque(maxlen=_MAX_LATEST_PROPOSALS)
        self._distributions: dict[str, BaseDistribution] = {}
        self._is_choice = np.zeros(0, bool)
        self._seen_hashes: set[int] = set()

    def add(self, point: Point, distributions: Mapping[str, BaseDistribution]) -> None:
        """Record a point that the sampler proposed."""
        self._use_distributions(distributions)
        coordinates = [encode(point[name], d) for name, d in distributions.items()]
        self._latest.append(np.array(coordinates))
        self._seen_hashes.add(hash(tuple(point[name] for name in distributions)))

    def draw(self, distributions: Mapping[str, BaseDistribution], anywhere: bool) -> Point | None:
        """Return a point that has not been seen, or None if a few attempts find none.

        Args:
            distributions: The distribution of each dimension.
            anywhere: Whether to draw uniformly from the whole space, and not near the proposals.
        """
        self._use_distributions(distributions)
        if not distributions or not (anywhere or self._latest):
            return None
        for attempt in range(_MAX_ATTEMPTS):
            coordinates = self._rng.uniform(-1, 1, len(distributions))
            if not anywhere:
                coordinates = self._variation(coordinates, attempt)
            values = tuple(map(decode, coordinates.tolist(), distributions.values()))
            if self._should_round:
                values = tuple(map(rounded, values, distributions.values()))
            if hash(values) not in self._seen_hashes:
                self._seen_hashes.add(hash(values))
                return dict(zip(distributions, values, strict=True))
        return None

    def _variation(self, uniform: np.ndarray, attempt: int) -> np.ndarray:
        """Return the coordinates of a variation. `uniform` holds random coordinates.

        Each further attempt takes about one more coordinate from `uniform`, to escape repeats.
        """
        rng = self._rng
        size = len(uniform)
        base, one, another = (self._latest[i] for i in rng.integers(len(self._latest), size=3))
        crossed = np.where(rng.random(size) < _CROSSOVER_CHANCE, one, base)
        moved = reflect(base + _DIFFERENCE_WEIGHT * (one - another) + 0.01 * uniform)
        redrawn = rng.random(size) < attempt / size
        return np.where(redrawn, uniform, np.where(self._is_choice, crossed, moved))

    def _use_distributions(self, distributions: Mapping[str, BaseDistribution]) -> None:
        """Forget the latest proposals if the space has changed, as `trial.suggest_*` can do."""
        if distributions != self._distributions:
            self._distributions = dict(distributions)
            is_choice = [isinstance(d, CategoricalDistribution) for d in distributions.values()]
            self._is_choice = np.array(is_choice, bool)
            self._latest.clear()
