"""Grid search over a space with conditions and subsets, which Optuna's own grid cannot hold."""

import itertools
import math
import random
from collections.abc import Hashable, Iterator
from typing import Any

from optuna import Study
from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial

from hydrotune.search.rounding import rounded
from hydrotune.search.space.parameters import Params, Point, Range, Subset
from hydrotune.search.space.space import Space, configuration_key

_MOST_LISTED = 50_000


class GridSampler(BaseSampler):
    """Visits each configuration once, in shuffled order, so a short budget still spreads out.

    Args:
        points: Values tried in each continuous range. By default, as many as the budget allows.
    """

    rounds = False
    """Whether the search rounds this sampler's proposals before they run."""

    def __init__(self, space: Space, seed: int, n_trials: int, points: int | None = None) -> None:
        if points is not None and (type(points) is not int or points < 2):
            raise ValueError("`points` must be a whole number from 2 up")
        self._space = space
        self._rng = random.Random(seed)
        self._resolution = points or self._finest_within(n_trials)
        listed = list(itertools.islice(self._walk(0, {}, self._resolution), _MOST_LISTED + 1))
        self._rng.shuffle(listed)
        self._unvisited = iter(listed) if len(listed) <= _MOST_LISTED else self._draws()
        self._upcoming: list[Params] = []
        self._visited: set[Hashable] = set()
        self._proposed: dict[int, Params] = {}
        self._trials_seen = 0

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        return self._space.distributions

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> Point:
        # A point is used up by a trial that took it, not by being proposed: a resumed search
        # with a larger budget has another grid, and its old trials keep their own points.
        for earlier in study.get_trials(deepcopy=False)[self._trials_seen : trial.number]:
            taken = self._space.resolve(earlier.params)
            self._visited.add(self._key(taken, self.rounds))
            # A search that is resumed on another processor may list a point with other last bits.
            proposed = self._proposed.pop(earlier.number, taken)
            if self._key(proposed, rounds=True) == self._key(taken, rounds=True):
                self._visited.add(self._key(proposed, self.rounds))
        self._trials_seen = trial.number
        self._upcoming = list(filter(self._is_new, self._upcoming))
        fresh = filter(self._is_new, self._unvisited)
        self._upcoming += itertools.islice(fresh, 2 - len(self._upcoming))
        if len(self._upcoming) < 2:
            study.stop()
        self._proposed[trial.number] = self._upcoming[0] if self._upcoming else {}
        point: Point = {}
        for name, value in self._proposed[trial.number].items():
            point |= self._space.parameters[name].write(value)
        return point

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """Only inactive parameters get here, and any value does for those."""
        if isinstance(param_distribution, CategoricalDistribution):
            return param_distribution.choices[0]
        return self._space.parameters[param_name].extremes()[0]

    def _is_new(self, params: Params) -> bool:
        return self._key(params, self.rounds) not in self._visited

    def _key(self, params: Params, rounds: bool) -> Hashable:
        known = self._space.distributions
        if rounds:
            params = {n: rounded(v, known[n]) if n in known else v for n, v in params.items()}
        return configuration_key(params)

    def _walk(self, depth: int, params: Params, resolution: int) -> Iterator[Params]:
        if depth == len(self._space.in_order):
            yield params
        elif (parameter := self._space.in_order[depth]).is_active(params):
            for value in parameter.levels(resolution, params):
                yield from self._walk(depth + 1, params | {parameter.name: value}, resolution)
        else:
            yield from self._walk(depth + 1, params, resolution)

    def _finest_within(self, budget: int) -> int:
        def fits(resolution: int) -> bool:
            beyond = itertools.islice(self._walk(0, {}, resolution), budget, None)
            return next(beyond, None) is None

        coarse, fine = 3 if not fits(2) else 2, budget
        while coarse < fine:
            middle = math.ceil((coarse + fine) / 2)
            coarse, fine = (middle, fine) if fits(middle) else (coarse, middle - 1)
        return coarse

    def _draws(self) -> Iterator[Params]:
        """Random points of a grid that is too large to list."""
        while True:
            params: Params = {}
            for parameter in self._space.in_order:
                if not parameter.is_active(params):
                    continue
                if isinstance(parameter, Subset):
                    switches = {
                        name: self._rng.random() < 0.5 for name in parameter.distributions()
                    }
                    value = parameter.read(switches, params)
                elif isinstance(parameter, Range) and (step := parameter.distribution.step):
                    low, high = parameter.extremes()
                    drawn = low + step * self._rng.randint(0, round((high - low) / step))
                    value = parameter.read({parameter.name: min(drawn, high)}, params)
                else:
                    value = self._rng.choice(list(parameter.levels(self._resolution, params)))
                params[parameter.name] = value
            yield params
