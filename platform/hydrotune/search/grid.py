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
from hydrotune.search.space.parameters import Parameter, Params, Point, Range, Subset
from hydrotune.search.space.space import Space, configuration_key

_MAX_LISTED_CONFIGURATIONS = 50_000
"""A grid with more configurations than this is sampled at random, and not listed."""


class GridSampler(BaseSampler):
    """This sampler tries each configuration of a grid once, and stops the study after the last.

    The order is shuffled, so that a short search still covers the space evenly.

    Args:
        space: The search space.
        seed: The seed of the shuffle.
        n_trials: The number of trials that the search may run.
        points: How many values are tried in each continuous range. By default, as many as keep
            the grid within `n_trials`.
    """

    should_round = False
    """Whether the search rounds this sampler's proposals before they run."""

    def __init__(self, space: Space, seed: int, n_trials: int, points: int | None = None) -> None:
        if points is not None and (type(points) is not int or points < 2):
            raise ValueError("`points` must be a whole number from 2 up")
        self._space = space
        self._rng = random.Random(seed)
        self._resolution = points or self._highest_resolution(n_trials)
        listed = list(
            itertools.islice(
                self._configurations(0, {}, self._resolution), _MAX_LISTED_CONFIGURATIONS + 1
            )
        )
        self._rng.shuffle(listed)
        self._unvisited = (
            iter(listed)
            if len(listed) <= _MAX_LISTED_CONFIGURATIONS
            else self._random_configurations()
        )
        # The next two configurations. Looking one ahead shows when a proposal is the last.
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
        """Return the point of the next configuration that no trial has taken."""
        self._mark_visited(study.get_trials(deepcopy=False)[self._trials_seen : trial.number])
        self._trials_seen = trial.number
        self._upcoming = list(filter(self._is_new, self._upcoming))
        fresh = filter(self._is_new, self._unvisited)
        self._upcoming += itertools.islice(fresh, 2 - len(self._upcoming))
        if len(self._upcoming) < 2:
            study.stop()
        params = self._upcoming[0] if self._upcoming else {}
        self._proposed[trial.number] = params
        point: Point = {}
        for name, value in params.items():
            point |= self._space.parameters[name].write(value)
        return point

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """Return a value for an inactive parameter. Any will do, as the objective never sees it."""
        if isinstance(param_distribution, CategoricalDistribution):
            return param_distribution.choices[0]
        return self._space.parameters[param_name].extremes()[0]

    def _mark_visited(self, trials: list[FrozenTrial]) -> None:
        """Mark the configurations that these trials took as visited.

        Being proposed does not use up a configuration: a search that is resumed with more trials
        has a different grid, and its old trials keep the values that they had.
        """
        for trial in trials:
            taken = self._space.resolve(trial.params)
            self._visited.add(self._key(taken, self.should_round))
            # On another processor, a resumed search's grid values may differ in their last bits.
            # A proposal that equals the trial's values after rounding counts as visited too.
            proposed = self._proposed.pop(trial.number, taken)
            if self._key(proposed, should_round=True) == self._key(taken, should_round=True):
                self._visited.add(self._key(proposed, self.should_round))

    def _is_new(self, params: Params) -> bool:
        return self._key(params, self.should_round) not in self._visited

    def _key(self, params: Params, should_round: bool) -> Hashable:
        """Return a configuration's hashable key. With `should_round`, values are rounded."""
        distributions = self._space.distributions
        if should_round:
            params = {
                name: rounded(value, distributions[name]) if name in distributions else value
                for name, value in params.items()
            }
        return configuration_key(params)

    def _configurations(self, depth: int, params: Params, resolution: int) -> Iterator[Params]:
        """Yield each configuration that extends `params`, in which `depth` parameters are decided.

        `resolution` is the number of values in each continuous range.
        """
        if depth == len(self._space.in_order):
            yield params
            return
        parameter = self._space.in_order[depth]
        if parameter.is_active(params):
            for value in parameter.levels(resolution, params):
                yield from self._configurations(
                    depth + 1, params | {parameter.name: value}, resolution
                )
        else:
            yield from self._configurations(depth + 1, params, resolution)

    def _highest_resolution(self, n_trials: int) -> int:
        """Return the highest resolution whose grid has at most `n_trials` configurations.

        If even a resolution of 2 gives too many, the grid cannot be finished anyway, and 3 is used.
        """

        def fits(resolution: int) -> bool:
            beyond = itertools.islice(self._configurations(0, {}, resolution), n_trials, None)
            return next(beyond, None) is None

        low = 2 if fits(2) else 3
        high = n_trials
        while low < high:
            middle = math.ceil((low + high) / 2)
            if fits(middle):
                low = middle
            else:
                high = middle - 1
        return low

    def _random_configurations(self) -> Iterator[Params]:
        """Yield random configurations, without end, of a grid that is too large to list."""
        while True:
            params: Params = {}
            for parameter in self._space.in_order:
                if parameter.is_active(params):
                    params[parameter.name] = self._random_level(parameter, params)
            yield params

    def _random_level(self, parameter: Parameter, params: Params) -> Any:
        """Return one of a parameter's grid values. Subsets and steps may be too many to list."""
        if isinstance(parameter, Subset):
            switches = {name: self._rng.random() < 0.5 for name in parameter.distributions()}
            return parameter.read(switches, params)
        if isinstance(parameter, Range) and (step := parameter.distribution.step):
            low, high = parameter.extremes()
            drawn = low + step * self._rng.randint(0, round((high - low) / step))
            return parameter.read({parameter.name: min(drawn, high)}, params)
        return self._rng.choice(list(parameter.levels(self._resolution, params)))
