"""The sampler's side of a search: an in-memory Optuna study, asked and told by the driver."""

from collections.abc import Sequence
from typing import Any

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.samplers import BaseSampler, CmaEsSampler
from optuna.trial import FrozenTrial, TrialState

from hydrotune.search.search import Search
from hydrotune.search.space.parameters import Point


class Proposer:
    """Proposes a search's points.

    Samplers keep random state that no storage holds. So this study lives in memory, and a resumed
    search rebuilds it by asking and telling the journal's trials again, in the same order.
    """

    def __init__(self, search: Search) -> None:
        sampler = search.searcher.create(search.space, search.seed, search.trials)
        self._replay = _Replay(sampler)
        storage = optuna.storages.InMemoryStorage()
        optuna.create_study(
            storage=storage, study_name=search.name, directions=list(search.goals.values())
        )
        self._study = _StoppableStudy(search.name, storage, self._replay)
        # CMA-ES would sample categories at random: it is given their positions instead.
        self._numbered = {
            name: distribution.choices
            for name, distribution in search.space.distributions.items()
            if isinstance(sampler, CmaEsSampler)
            and isinstance(distribution, CategoricalDistribution)
        }
        self._distributions = search.space.distributions | {
            name: IntDistribution(0, len(choices) - 1) for name, choices in self._numbered.items()
        }
        for params in search.starts:
            self._study.enqueue_trial(self._for_sampler(search.space.locate(params)))

    @property
    def exhausted(self) -> bool:
        """Whether the sampler has said that it has nothing new to propose."""
        return self._study.stopped

    def ask(self, recorded: Point | None = None) -> Point:
        """The next point. A `recorded` one is kept, whatever the sampler would say today."""
        self._replay.recorded = self._for_sampler(recorded or {})
        self._study.stopped &= recorded is None
        point = self._study.ask(self._distributions).params
        return point | {name: choices[point[name]] for name, choices in self._numbered.items()}

    def tell(self, number: int, values: Sequence[float] | None) -> None:
        state = TrialState.FAIL if values is None else TrialState.COMPLETE
        self._study.tell(number, values, state)

    def _for_sampler(self, point: Point) -> Point:
        return {
            name: self._numbered[name].index(value) if name in self._numbered else value
            for name, value in point.items()
        }


class _StoppableStudy(optuna.Study):
    """Exhaustive samplers call `stop`, which a plain study allows inside `optimize` alone."""

    stopped = False

    def stop(self) -> None:
        self.stopped = True


class _Replay(BaseSampler):
    """Lets a sampler propose, so that its state moves on, then puts the recorded values first."""

    def __init__(self, sampler: BaseSampler) -> None:
        self._sampler = sampler
        self.recorded: Point = {}

    def before_trial(self, study: optuna.Study, trial: FrozenTrial) -> None:
        self._sampler.before_trial(study, trial)

    def infer_relative_search_space(
        self, study: optuna.Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        return self._sampler.infer_relative_search_space(study, trial)

    def sample_relative(
        self, study: optuna.Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> Point:
        proposed = self._sampler.sample_relative(study, trial, search_space)
        return {name: self.recorded.get(name, value) for name, value in proposed.items()}

    def sample_independent(
        self,
        study: optuna.Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        proposed = self._sampler.sample_independent(study, trial, param_name, param_distribution)
        return self.recorded.get(param_name, proposed)

    def after_trial(
        self,
        study: optuna.Study,
        trial: FrozenTrial,
        state: TrialState,
        values: Sequence[float] | None,
    ) -> None:
        self._sampler.after_trial(study, trial, state, values)
