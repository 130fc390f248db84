"""Proposes trials under the `async` schedule, at a cost that does not grow with the search.

Under that schedule the sampler is told each result as soon as it arrives (see schedules/).
"""

from collections.abc import Mapping

from optuna.distributions import BaseDistribution, distribution_to_json

from hydrotune.search.search import Search
from hydrotune.search.space.parameters import Point
from hydrotune.search.trial import Trial
from hydrotune.search.trial_events import Suggestion
from hydrotune.search.variations import Variations
from hydrotune.search.windowed_proposer import WindowedProposer, WindowedStorage


class AsyncProposer(WindowedProposer):
    """A proposer that keeps up with a large cluster.

    While free workers are waiting for the sampler, they get cheap variations of its latest
    proposals instead. The sampler is told of a variation only if it turns out to be among the best.
    """

    def __init__(self, search: Search) -> None:
        super().__init__(search, WindowedStorage())
        self._variations = Variations(search.seed, search.rounds_proposals)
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
        is_variation = trial.number not in self._study_numbers
        if is_variation:
            if not self._rankings_entered_by(trial) or not self._traits.learns:
                return
            self._add_to_study(trial)
        self._has_been_told = True
        super().tell(trial)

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
