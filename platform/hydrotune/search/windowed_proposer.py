"""Keeps the cost of a proposal from growing with the search, under `steps` and `async`.

A sampler that gets slower as trials accumulate, such as TPE, is shown only a *window* of them: the
best, the latest and the running ones. The window depends only on the order of the results.
"""

import bisect
import itertools
from collections import deque
from collections.abc import Container
from typing import Any

from optuna.trial import FrozenTrial, TrialState

from hydrotune.search.proposer import Proposer
from hydrotune.search.ranking import as_minimised
from hydrotune.search.search import Search
from hydrotune.search.studies import FastCurveStorage
from hydrotune.search.trial import Trial

# TPE counts the best tenth of its trials as good, but 25 at most. So among the 25 best and the 225
# latest it picks the same good trials as it would among all.
_BEST_TRIALS = 25
_RECENT_TRIALS = 225
_RUNNING_TRIALS = 64


class WindowedStorage(FastCurveStorage):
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


class WindowedProposer(Proposer):
    """A proposer that keeps its study in a `WindowedStorage`, and moves the window on."""

    def __init__(self, search: Search, storage: WindowedStorage) -> None:
        super().__init__(search, storage)
        self._window = storage
        self._window.is_limited = self._traits.slows_with_history
        self._best_by_goal: list[list[tuple[float, int]]] = [[] for _ in search.goals]
        """The best trials by each optimised metric, as sorted (loss, trial id in the storage)."""

    def tell(self, trial: Trial) -> None:
        trial_id = self._trial_id(self._study_numbers[trial.number])
        super().tell(trial)
        for ranking, loss in self._rankings_entered_by(trial):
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
