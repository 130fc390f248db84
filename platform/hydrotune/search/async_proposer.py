"""Proposes trials under the `async` schedule, at a cost that does not grow with the search.

Under that schedule the sampler is told each result as soon as it arrives (see schedules/).
"""

import bisect
import itertools
from collections import deque
from collections.abc import Container, Mapping
from typing import Any

from optuna.distributions import BaseDistribution, distribution_to_json
from optuna.trial import FrozenTrial, TrialState

from hydrotune.search.proposer import Proposer
from hydrotune.search.ranking import as_minimised
from hydrotune.search.search import Search
from hydrotune.search.space.parameters import Point
from hydrotune.search.studies import FastCurveStorage
from hydrotune.search.trial import Trial
from hydrotune.search.trial_events import Suggestion
from hydrotune.search.variations import Variations

# Some samplers get slower as trials accumulate. These limit how many trials such a sampler sees.
# TPE counts the best tenth of its trials as good, but 25 at most. So among the 25 best and the 225
# latest it picks the same good trials as it would among all.
_BEST_TRIALS = 25
_RECENT_TRIALS = 225
_RUNNING_TRIALS = 64


class AsyncProposer(Proposer):
    """A proposer that keeps up with a large cluster, in two ways.

    A sampler that gets slower as trials accumulate is shown only the best and the latest ones.
    While free workers are waiting for the sampler, they get cheap variations of its latest
    proposals instead. The sampler is told of a variation only if it turns out to be among the best.
    """

    def __init__(self, search: Search) -> None:
        self._window = _WindowedStorage()
        super().__init__(search, self._window)
        self._window.is_limited = self._traits.slows_with_history
        self._variations = Variations(search.seed, search.rounds_proposals)
        self._best_by_goal: list[list[tuple[float, int]]] = [[] for _ in search.goals]
        """For each optimised metric, the best trials as (loss, trial id in the storage), sorted."""
        self._has_been_told = False

    def ask(self, recorded: Point | None = None) -> Point:
        distributions = self._search.space.distributions
        if recorded is None and (variation := self._variation(distributions)):
            return variation
        point = super().ask(recorded)
        self._variations.add(point, distributions)
        return point

    def ask_suggestions(self, is_replayed: bool) -> dict[str, Suggestion]:
        distributions = self._seen_distributions
        if not is_replayed and (variation := self._variation(distributions)):
            return {
                name: Suggestion(value, distribution_to_json(distributions[name]))
                for name, value in variation.items()
            }
        suggestions = super().ask_suggestions(is_replayed)
        point = {name: suggestion.value for name, suggestion in suggestions.items()}
        self._variations.add(point, distributions)
        return suggestions

    def tell(self, trial: Trial) -> None:
        rankings_entered = self._rankings_entered_by(trial)
        is_variation = trial.number not in self._study_numbers
        if is_variation:
            if not rankings_entered or not self._traits.learns:
                return
            self._add_to_study(trial)
        trial_id = self._trial_id(self._study_numbers[trial.number])
        self._has_been_told = True
        super().tell(trial)
        for ranking, loss in rankings_entered:
            bisect.insort(ranking, (loss, trial_id))
            del ranking[_BEST_TRIALS:]
        best_ids = [best_id for ranking in self._best_by_goal for _, best_id in ranking]
        self._window.note_ended(trial_id, best_ids)

    def _rankings_entered_by(self, trial: Trial) -> list[tuple[list[tuple[float, int]], float]]:
        """Return each goal's ranking in which the trial is among the best, with its loss there."""
        values = trial.result.feasible_values if trial.result else None
        if not values:
            return []
        losses = as_minimised(values, self._search.goals.values())
        return [
            (ranking, loss)
            for ranking, loss in zip(self._best_by_goal, losses, strict=True)
            if len(ranking) < _BEST_TRIALS or loss < ranking[-1][0]
        ]

    def _variation(self, distributions: Mapping[str, BaseDistribution]) -> Point | None:
        """Return a cheap point in place of the sampler's own, or None to ask the sampler."""
        if not self.workers_are_waiting or not self._traits.allows_variations:
            return None
        if self._next_number < len(self._search.starts):
            return None
        has_learnt = self._has_been_told and self._traits.learns
        point = self._variations.draw(distributions, anywhere=not has_learnt)
        if point:
            self._next_number += 1
        return point

    def _add_to_study(self, variation: Trial) -> None:
        trial_id = self._storage.create_new_trial(self._study_id)
        self._study_numbers[variation.number] = self._storage.get_trial_number_from_id(trial_id)
        if not self._distributions:  # no space is declared, so `tell` stores the parameters
            return
        for name, value in self._for_sampler(variation.point).items():
            distribution = self._distributions[name]
            internal_value = distribution.to_internal_repr(value)
            self._storage.set_trial_param(trial_id, name, internal_value, distribution)


class _WindowedStorage(FastCurveStorage):
    """A storage that, if `is_limited`, shows a sampler only the best, recent and running trials."""

    def __init__(self) -> None:
        super().__init__()
        self.is_limited = False
        self._running_ids: dict[int, None] = {}  # a set that keeps its order
        self._recent_ids: deque[int] = deque()
        self._best_ids: list[int] = []

    def create_new_trial(self, study_id: int, template_trial: FrozenTrial | None = None) -> int:
        trial_id = super().create_new_trial(study_id, template_trial)
        self._running_ids[trial_id] = None
        return trial_id

    def note_ended(self, trial_id: int, best_ids: list[int]) -> None:
        del self._running_ids[trial_id]
        self._best_ids = best_ids
        self._recent_ids.append(trial_id)
        # CMA-ES keeps its state in a generation's first trials, which must stay visible.
        while len(self._recent_ids) > max(_RECENT_TRIALS, 2 * len(self._running_ids)):
            self._recent_ids.popleft()

    def get_all_trials(
        self, study_id: int, deepcopy: bool = True, states: Container[Any] | None = None
    ) -> list[FrozenTrial]:
        # Only samplers get the limited view, and they pass `deepcopy=False`. The study itself looks
        # for WAITING trials, and must see them all.
        if deepcopy or not self.is_limited or states == (TrialState.WAITING,):
            return super().get_all_trials(study_id, deepcopy, states)
        latest_running = itertools.islice(reversed(self._running_ids), _RUNNING_TRIALS)
        visible_ids = sorted({*self._best_ids, *self._recent_ids, *latest_running})
        trials = map(self.get_trial, visible_ids)
        return [trial for trial in trials if states is None or trial.state in states]
