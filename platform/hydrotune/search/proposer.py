"""Asks a search's Optuna sampler for trials, and tells it their results.

An objective either has a declared space, or is *define-by-run*: it chooses its parameters while it
runs, with `trial.suggest_*`. A *point* has a value for every dimension of a declared space.
"""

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
    check_distribution_compatibility,
    distribution_to_json,
)
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial, TrialState

from hydrotune.compat import optuna_internals
from hydrotune.errors import InputError
from hydrotune.executors.tasks import describe_error
from hydrotune.files import plain
from hydrotune.search.ranking import as_minimised
from hydrotune.search.rounding import rounded
from hydrotune.search.search import Search
from hydrotune.search.space.parameters import Params, Point
from hydrotune.search.studies import FastCurveStorage, add_study, frozen_trial
from hydrotune.search.trial import PartialTrial, Trial, TrialResult
from hydrotune.search.trial_events import Suggestion
from hydrotune.searchers.coordinates import decode
from hydrotune.searchers.registry import traits_of


class Proposer:
    """Proposes a search's trials, through an Optuna study in memory.

    Samplers keep random state that no storage holds. So a resumed search rebuilds the study by
    asking for and telling the journal's trials again, in the same order.

    The points of a declared space are rounded before the study stores them, so the sampler learns
    from the values that ran. A define-by-run trial rounds its own values.
    """

    workers_are_waiting = False
    """`SearchState` sets this while workers wait for proposals. Only `AsyncProposer` acts on it."""

    def __init__(self, search: Search, storage: FastCurveStorage | None = None) -> None:
        self._search = search
        self._sampler = search.searcher.create(search.space, search.seed, search.trials)
        self._traits = traits_of(self._sampler)
        should_round = search.rounds_proposals
        if should_round and self._traits.make_portable and not search.searcher.is_instance:
            self._traits.make_portable(self._sampler)  # so it chooses alike on every processor
        self._constraints_function = optuna_internals.constraints_function(self._sampler)

        self._replaying_sampler = _ReplayingSampler(
            self._sampler, should_round=should_round and not self._traits.proposes_users_values
        )
        self._storage = storage or FastCurveStorage()
        self._study_id = add_study(self._storage, search.name, search.goals.values())
        self._study = _StoppableStudy(search.name, self._storage, self._replaying_sampler)

        self._numbered_choices: dict[str, Sequence[Any]] = {}
        """The choices of each parameter that the sampler sees as a whole number."""
        self._distributions = dict(search.space.distributions)
        needs_numbers = self._traits.needs_numbered_choices
        for name, distribution in search.space.distributions.items():
            if isinstance(distribution, CategoricalDistribution) and needs_numbers:
                self._numbered_choices[name] = distribution.choices
                self._distributions[name] = IntDistribution(0, len(distribution.choices) - 1)

        self._seen_distributions: dict[str, BaseDistribution] = {}
        """For define-by-run: the parameters of the trials that have been told so far."""
        self._names_in_study: dict[str, str] = {}
        """The name in the study of each define-by-run parameter whose kind an edit has changed."""
        self._next_number = 0
        self._study_numbers: dict[int, int] = {}
        """For each trial that is not yet told: its number in the study, by its own number.

        The two differ under `async`, where some trials are proposed without the study.
        """
        if not search.is_define_by_run:
            for params in search.starts:
                self.enqueue(params)

    @property
    def is_exhausted(self) -> bool:
        """Whether the sampler has said that it has nothing new to propose."""
        return self._study.stopped

    def enqueue(self, params: Params) -> None:
        """Make a later `ask` give these values of a declared space, after those enqueued before."""
        self._study.enqueue_trial(self._for_sampler(self._search.space.locate(params)))

    def ask(self, recorded: Point | None = None) -> Point:
        """Return the next point of a declared space.

        When a search resumes, `recorded` is the point that the journal holds for this trial. That
        point is returned, whatever the sampler would propose now.
        """
        self._replaying_sampler.recorded = self._for_sampler(recorded or {})
        if recorded is not None:
            self._study.stopped = False
        point = self._ask_study(self._distributions).params
        for name, choices in self._numbered_choices.items():
            point[name] = choices[point[name]]
        return point

    def ask_suggestions(self, is_replayed: bool) -> dict[str, Suggestion]:
        """For define-by-run: return a value for each parameter that earlier trials have had.

        The study learns at `tell` which of them the trial used. `is_replayed` says that the trial
        is already in the journal, which matters only to the `async` proposer.
        """
        sampler, study = self._sampler, self._study
        trial = self._storage.get_trial(self._trial_id(self._ask_study(None).number))
        if not self._seen_distributions:
            return {}
        joint_space = sampler.infer_relative_search_space(study, trial)
        joint_values = sampler.sample_relative(study, trial, joint_space)
        suggestions = {}
        for name, distribution in self._seen_distributions.items():
            study_name = self._names_in_study.get(name, name)
            if distribution.single():
                value = decode(0, distribution)
            elif study_name in joint_values and joint_space[study_name] == distribution:
                value = joint_values[study_name]
            else:
                value = sampler.sample_independent(study, trial, study_name, distribution)
            suggestions[name] = Suggestion(plain(value), distribution_to_json(distribution))
        return suggestions

    def tell(self, trial: Trial) -> None:
        """Tell the sampler how a trial ended."""
        result = trial.result
        assert result
        number = self._study_numbers.pop(trial.number)
        trial_id = self._trial_id(number)
        if self._search.is_define_by_run:
            self._store_suggested_params(trial_id, trial)
        if result.pruned:
            for step, value in result.curve:
                self._storage.set_trial_intermediate_value(trial_id, step, value)
        for key, attribute in result.user_attrs.items():
            self._storage.set_trial_user_attr(trial_id, key, attribute)
        for key, attribute in result.system_attrs.items():
            self._storage.set_trial_system_attr(trial_id, key, attribute)
        state, values = self._as_told(trial, result)
        self._study.tell(number, values, state)

    def show_running(self, partial_trials: Sequence[PartialTrial]) -> None:
        """Note how far the trials in flight have come. Only `StepsProposer` makes use of that."""

    def constraints(self, trial: Trial, result: TrialResult) -> list[float]:
        """Return what the sampler's `constraints_func` gives for a trial, if it has one."""
        if not self._constraints_function:
            return []
        try:
            constraints = self._constraints_function(frozen_trial(replace(trial, result=result)))
            return [float(value) for value in constraints]
        except Exception as error:
            raise InputError(
                f"constraints_func failed on trial {trial.number}: {describe_error(error)}. "
                "Mend it."
            ) from None

    def _as_told(self, trial: Trial, result: TrialResult) -> tuple[TrialState, list[float] | None]:
        """Return the state and the values that the sampler is told for a trial.

        A sampler learns nothing from a trial that it ignores. So a trial that gave NaN or infinity,
        broke a constraint or was pruned may be told as COMPLETE, with the worst possible values or,
        if it was pruned, with its last reported value.
        """
        directions = self._search.goals.values()
        worst = list(as_minimised([math.inf] * len(directions), directions))
        if result.is_not_finite and self._search.learns_from_infinite_values:
            return TrialState.COMPLETE, worst
        if result.values and result.breaks_constraint and self._traits.ignores_constraints:
            return TrialState.COMPLETE, worst
        if result.pruned and self._traits.ignores_pruned_trials:
            return TrialState.COMPLETE, frozen_trial(trial).values or worst
        return TrialState[result.state], result.values

    def _store_suggested_params(self, trial_id: int, trial: Trial) -> None:
        for name, distribution in trial.distributions.items():
            if self._search.may_have_changed_parameters:
                self._rename_if_changed(name, distribution, trial.number)
            with contextlib.suppress(ValueError):  # another trial had it as another kind
                value = distribution.to_internal_repr(trial.point[name])
                study_name = self._names_in_study.get(name, name)
                self._storage.set_trial_param(trial_id, study_name, value, distribution)
                seen = self._seen_distributions.get(name, distribution)
                self._seen_distributions[name] = _covering_both(seen, distribution)

    def _rename_if_changed(self, name: str, distribution: BaseDistribution, number: int) -> None:
        """Show the sampler a parameter as a new one, if an edit has changed its kind or choices.

        Optuna allows no such change under one name.
        """
        try:
            seen = self._seen_distributions.get(name, distribution)
            check_distribution_compatibility(seen, distribution)
        except ValueError:
            self._names_in_study[name] = f"{name} (from trial {number})"
            self._seen_distributions[name] = distribution

    def _ask_study(self, distributions: dict[str, BaseDistribution] | None) -> optuna.Trial:
        trial = self._study.ask(distributions)
        self._study_numbers[self._next_number] = trial.number
        self._next_number += 1
        return trial

    def _trial_id(self, number: int) -> int:
        return self._storage.get_trial_id_from_study_id_trial_number(self._study_id, number)

    def _for_sampler(self, point: Point) -> Point:
        """Return the point with each numbered choice replaced by its position."""
        numbered = self._numbered_choices
        return {
            name: numbered[name].index(value) if name in numbered else value
            for name, value in point.items()
        }


def _covering_both(seen: Any, new: Any) -> BaseDistribution:
    """Return a range that covers both, for a parameter whose range depends on other values."""
    if seen == new or isinstance(new, CategoricalDistribution):
        return seen
    return type(new)(min(seen.low, new.low), max(seen.high, new.high), log=new.log)


class _StoppableStudy(optuna.Study):
    """A study that a sampler may stop at any time. Optuna's allows it only inside `optimize`."""

    stopped = False

    def stop(self) -> None:
        self.stopped = True


class _ReplayingSampler(BaseSampler):
    """Wraps the search's sampler, and replaces or rounds what it proposes.

    The sampler is asked even for a trial that the journal has `recorded`, so that its random state
    moves on as it did before. The recorded value then takes the proposal's place.
    """

    def __init__(self, sampler: BaseSampler, should_round: bool) -> None:
        self._sampler = sampler
        self._should_round = should_round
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
            name: self._final_value(name, value, search_space.get(name))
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
        return self._final_value(param_name, proposed, param_distribution)

    def after_trial(
        self,
        study: optuna.Study,
        trial: FrozenTrial,
        state: TrialState,
        values: Sequence[float] | None,
    ) -> None:
        self._sampler.after_trial(study, trial, state, values)

    def _final_value(self, name: str, proposed: Any, distribution: BaseDistribution | None) -> Any:
        if name in self.recorded:
            return self.recorded[name]
        if not self._should_round or distribution is None:
            return proposed
        if optuna_internals.is_fixed_by_user(self._sampler, name):
            return proposed
        return rounded(proposed, distribution)
