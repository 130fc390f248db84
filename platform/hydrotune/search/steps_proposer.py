"""Proposes trials under `schedule: steps`, where the best trials are the last to be told.

A trial that is not pruned stays in flight while many short ones come and go. A searcher that knew
only the results would learn late where the good configurations are. TPE would even avoid them, as
its `constant_liar` counts a running trial as a bad one. So the searcher is shown each running trial
as if that had ended, with an *estimate* of its value.
"""

import copy
import math
from collections.abc import Container, Sequence
from typing import Any

from optuna.distributions import check_distribution_compatibility
from optuna.trial import FrozenTrial, TrialState

from hydrotune.search.ranking import as_minimised
from hydrotune.search.search import Search
from hydrotune.search.studies import parse_distribution
from hydrotune.search.trial import PartialTrial, Trial
from hydrotune.search.windowed_proposer import WindowedProposer, WindowedStorage


class StepsProposer(WindowedProposer):
    """A proposer that gives running trials estimated values, if the sampler can use them.

    An estimate is the best trial's value, plus the difference between the two trials' curves at
    the running trial's latest step. Estimates are made anew after each result, and never stored.
    """

    def __init__(self, search: Search) -> None:
        self._estimating_storage = _StorageWithEstimates()
        super().__init__(search, self._estimating_storage)
        self._best_value: float | None = None
        self._best_curve: dict[int, float] = {}

    def tell(self, trial: Trial) -> None:
        self._estimating_storage.estimated = {}
        super().tell(trial)
        assert trial.result
        values = trial.result.feasible_values
        if values and trial.result.curve and self._is_best(values[0]):
            self._best_value, self._best_curve = values[0], dict(trial.result.curve)

    def show_running(self, partial_trials: Sequence[PartialTrial]) -> None:
        if self._best_value is None or not self._traits.learns_from_estimates:
            return
        for partial in partial_trials:
            step, value = partial.curve[-1]
            estimate = self._best_value + value - self._best_curve.get(step, math.nan)
            if math.isfinite(estimate):
                estimated = self._as_complete(partial, estimate)
                self._estimating_storage.estimated[estimated.number] = estimated

    def _is_best(self, value: float) -> bool:
        if self._best_value is None:
            return True
        direction = next(iter(self._search.goals.values()))
        loss, best_loss = as_minimised([value, self._best_value], [direction, direction])
        return loss < best_loss

    def _as_complete(self, partial: PartialTrial, value: float) -> FrozenTrial:
        """Return a copy of the study's running trial, which has ended with this value."""
        running = self._storage.get_trial(self._trial_id(self._study_numbers[partial.number]))
        complete = copy.copy(running)
        complete.state, complete.values = TrialState.COMPLETE, [value]
        complete.params, complete.distributions = dict(running.params), dict(running.distributions)
        # The study has a define-by-run trial's parameters only once it has been told its result.
        for name, suggestion in partial.suggestions.items():
            distribution = parse_distribution(suggestion.distribution)
            try:
                check_distribution_compatibility(self._seen_distributions[name], distribution)
            except (KeyError, ValueError):  # no trial that has been told has such a parameter
                continue
            study_name = self._names_in_study.get(name, name)
            complete.params[study_name] = suggestion.value
            complete.distributions[study_name] = distribution
        return complete


class _StorageWithEstimates(WindowedStorage):
    """A storage that shows a sampler the `estimated` trials, in place of the stored ones."""

    def __init__(self) -> None:
        super().__init__()
        self.estimated: dict[int, FrozenTrial] = {}

    def get_all_trials(
        self, study_id: int, deepcopy: bool = True, states: Container[Any] | None = None
    ) -> list[FrozenTrial]:
        # Samplers pass `deepcopy=False`. So does the study, when it looks for WAITING trials.
        if deepcopy or not self.estimated or states == (TrialState.WAITING,):
            return super().get_all_trials(study_id, deepcopy, states)
        stored = super().get_all_trials(study_id, deepcopy=False)
        shown = {trial.number: trial for trial in stored} | self.estimated
        in_order = (shown[number] for number in sorted(shown))
        return [trial for trial in in_order if states is None or trial.state in states]
