"""The sampler's side of a search: an in-memory Optuna study, asked and told in turn."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import optuna
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    IntDistribution,
    distribution_to_json,
)
from optuna.samplers import (
    BaseSampler,
    BruteForceSampler,
    CmaEsSampler,
    NSGAIISampler,
    PartialFixedSampler,
    TPESampler,
)
from optuna.storages import InMemoryStorage
from optuna.trial import FrozenTrial, TrialState

from hydrotune.errors import InputError
from hydrotune.executors.tasks import describe_error
from hydrotune.files import plain
from hydrotune.search.grid import GridSampler
from hydrotune.search.rounding import rounded
from hydrotune.search.search import Outcome, Search, Trial, as_minimised
from hydrotune.search.space.parameters import Point
from hydrotune.search.studies import add_study
from hydrotune.search.tickets import Drawn
from hydrotune.searchers import GaussianProcessSampler, MetaheuristicSampler
from hydrotune.searchers.coordinates import decode
from hydrotune.searchers.portable import tpe


class Proposer:
    """Proposes a search's points.

    Samplers keep random state that no storage holds. So this study lives in memory, and a resumed
    search rebuilds it by asking and telling the journal's trials again, in the same order.

    With `rounds`, the points of a declared space are rounded before the study stores them, so the
    sampler learns from the values that ran. A define-by-run trial rounds its own values.
    """

    hurried = False
    """Workers are waiting. Under the ordered schedule that must change nothing."""

    def __init__(
        self, search: Search, rounds: bool, storage: InMemoryStorage | None = None
    ) -> None:
        sampler = search.searcher.create(search.space, search.seed, search.trials)
        if rounds and "instance" not in search.searcher.settings:
            _make_portable(sampler)
        self._replay = _Replay(sampler, rounds)
        storage = storage or InMemoryStorage()
        self._study_id = add_study(storage, search.name, search.goals.values())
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
        self._sampler, self._storage, self._space = sampler, storage, search.space
        self._known: dict[str, BaseDistribution] = {}
        """The define-by-run parameters of the trials that have been told."""
        self._asked = 0
        self._untold: dict[int, int] = {}
        """The study's number for each trial of the search."""
        self._worst = list(as_minimised([math.inf] * len(search.goals), search.goals.values()))
        for params in search.starts if search.space.parameters else ():
            self._study.enqueue_trial(self._for_sampler(search.space.locate(params)))

    @property
    def exhausted(self) -> bool:
        """Whether the sampler has said that it has nothing new to propose."""
        return self._study.stopped

    def ask(self, recorded: Point | None = None) -> Point:
        """The next point. A `recorded` one is kept, whatever the sampler would say today."""
        self._replay.recorded = self._for_sampler(recorded or {})
        self._study.stopped &= recorded is None
        point = self._next(self._distributions).params
        return point | {name: choices[point[name]] for name, choices in self._numbered.items()}

    def ask_open(self, replayed: bool) -> dict[str, Drawn]:
        """A value for each parameter known so far. The study learns at `tell` which were used."""
        sampler, study = self._sampler, self._study
        trial = self._storage.get_trial(self._id(self._next(None).number))
        if not self._known:
            return {}
        jointly = sampler.infer_relative_search_space(study, trial)
        values = sampler.sample_relative(study, trial, jointly)
        drawn = {}
        for name, known in self._known.items():
            if known.single():
                value = decode(0, known)
            elif name in values and jointly[name] == known:
                value = values[name]
            else:
                value = sampler.sample_independent(study, trial, name, known)
            drawn[name] = Drawn(plain(value), distribution_to_json(known))
        return drawn

    def tell(self, trial: Trial, learns_from_infinity: bool) -> None:
        assert trial.outcome
        number = self._untold.pop(trial.number)
        outcome, storage, trial_id = trial.outcome, self._storage, self._id(number)
        notes, state, values = outcome.notes, TrialState[outcome.state], outcome.values
        for name, distribution in () if self._space.parameters else trial.distributions.items():
            with contextlib.suppress(ValueError):  # another trial had it as another kind
                value = distribution.to_internal_repr(trial.point[name])
                storage.set_trial_param(trial_id, name, value, distribution)
                self._known[name] = _covering(self._known.get(name, distribution), distribution)
        for step, reported in notes.curve if notes.pruned else ():
            storage.set_trial_intermediate_value(trial_id, step, reported)
        for key, attribute in notes.user_attrs.items():
            storage.set_trial_user_attr(trial_id, key, attribute)
        for key, attribute in notes.system_attrs.items():
            storage.set_trial_system_attr(trial_id, key, attribute)
        unconstrained = isinstance(
            self._sampler, MetaheuristicSampler | CmaEsSampler | GaussianProcessSampler
        )
        if (outcome.infeasible and learns_from_infinity) or (
            values and notes.infeasible and unconstrained
        ):
            state, values = TrialState.COMPLETE, self._worst
        elif notes.pruned and isinstance(self._sampler, CmaEsSampler | NSGAIISampler):
            # These look at complete trials alone.
            state, values = TrialState.COMPLETE, trial.frozen().values or self._worst
        self._study.tell(number, values, state)

    def constraints(self, trial: Trial, outcome: Outcome) -> list[float]:
        """By the `constraints_func` of a sampler that was given one."""
        function = getattr(self._sampler, "_constraints_func", None)
        try:
            found = function(replace(trial, outcome=outcome).frozen()) if function else ()
            return [float(value) for value in found]
        except Exception as error:
            raise InputError(
                f"constraints_func failed on trial {trial.number}: {describe_error(error)}. "
                "Mend it."
            ) from None

    def _next(self, distributions: dict[str, BaseDistribution] | None) -> optuna.Trial:
        trial = self._study.ask(distributions)
        self._untold[self._asked] = trial.number
        self._asked += 1
        return trial

    def _id(self, number: int) -> int:
        return self._storage.get_trial_id_from_study_id_trial_number(self._study_id, number)

    def _for_sampler(self, point: Point) -> Point:
        return {
            name: self._numbered[name].index(value) if name in self._numbered else value
            for name, value in point.items()
        }


def _make_portable(sampler: BaseSampler) -> None:
    """Have a shipped sampler make the same choices on every processor."""
    if isinstance(sampler, GridSampler | GaussianProcessSampler):
        sampler.rounds = True
    elif type(sampler) is TPESampler:
        tpe.make_portable(sampler)
    elif type(sampler) is CmaEsSampler:
        from hydrotune.searchers.portable import cma  # cmaes loads slowly

        cma.make_portable(sampler)


def _covering(known: Any, new: Any) -> BaseDistribution:
    """A range that depends on other values is proposed over all that it has been."""
    if known == new or isinstance(new, CategoricalDistribution):
        return known
    low, high = min(known.low, new.low), max(known.high, new.high)
    return type(new)(low, high, log=new.log)


class _StoppableStudy(optuna.Study):
    """Exhaustive samplers call `stop`, which a plain study allows inside `optimize` alone."""

    stopped = False

    def stop(self) -> None:
        self.stopped = True


class _Replay(BaseSampler):
    """Lets a sampler propose, so that its state moves on. A recorded value then replaces the
    proposal, and any other proposal is rounded."""

    def __init__(self, sampler: BaseSampler, rounds: bool) -> None:
        self._sampler = sampler
        # These samplers compute no values. They pass on the user's, which must stay exact.
        lists_values = isinstance(sampler, optuna.samplers.GridSampler | BruteForceSampler)
        self._rounds = rounds and not lists_values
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
        return {
            name: self._final(name, value, search_space.get(name))
            for name, value in proposed.items()
        }

    def sample_independent(
        self,
        study: optuna.Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        proposed = self._sampler.sample_independent(study, trial, param_name, param_distribution)
        return self._final(param_name, proposed, param_distribution)

    def _final(self, name: str, proposed: Any, distribution: BaseDistribution | None) -> Any:
        if name in self.recorded:
            return self.recorded[name]
        fixed_by_user = isinstance(self._sampler, PartialFixedSampler) and name in getattr(
            self._sampler, "_fixed_params", ()
        )
        if self._rounds and distribution and not fixed_by_user:
            return rounded(proposed, distribution)
        return proposed

    def after_trial(
        self,
        study: optuna.Study,
        trial: FrozenTrial,
        state: TrialState,
        values: Sequence[float] | None,
    ) -> None:
        self._sampler.after_trial(study, trial, state, values)
