"""Proposing under `async`, at a cost that grows with neither the trials nor the workers."""

import bisect
import itertools
from collections import deque
from collections.abc import Container, Mapping
from typing import Any

from optuna.distributions import BaseDistribution, distribution_to_json
from optuna.samplers import CmaEsSampler, NSGAIISampler, RandomSampler, TPESampler
from optuna.storages import InMemoryStorage
from optuna.trial import FrozenTrial, TrialState

from hydrotune.search.proposer import Proposer
from hydrotune.search.search import Search, Trial, as_minimised
from hydrotune.search.space.parameters import Point
from hydrotune.search.tickets import Drawn
from hydrotune.search.variations import Variations
from hydrotune.searchers import GaussianProcessSampler, MetaheuristicSampler

_BEST, _RECENT, _RUNNING = 25, 225, 64
"""TPE takes the best tenth as good, and 25 at most: of these it takes the same ones as of all."""
_FORGETFUL = (TPESampler, CmaEsSampler)
_VARIED = (*_FORGETFUL, NSGAIISampler, RandomSampler, MetaheuristicSampler, GaussianProcessSampler)
"""A grid or a sequence must be followed exactly, and so may a sampler that is not known here."""


class AsyncProposer(Proposer):
    """A sampler whose cost grows sees the best and the latest trials alone. In a hurry, the rest
    of a batch are variations on its latest proposals, and it is told of those that do well."""

    def __init__(self, search: Search, rounds: bool = True) -> None:
        self._window = _Window()
        super().__init__(search, rounds, self._window)
        self._window.bounded = isinstance(self._sampler, _FORGETFUL)
        self._variations = Variations(search.seed, rounds)
        self._goals, self._starts = search.goals, len(search.starts)
        self._ranking: list[list[tuple[float, int]]] = [[] for _ in search.goals]
        self._learns = not isinstance(self._sampler, RandomSampler)
        self._told = False

    def ask(self, recorded: Point | None = None) -> Point:
        if recorded is None and (point := self._varied(self._space.distributions)):
            return point
        point = super().ask(recorded)
        self._variations.add(point, self._space.distributions)
        return point

    def ask_open(self, replayed: bool) -> dict[str, Drawn]:
        if not replayed and (point := self._varied(self._known)):
            return {n: Drawn(v, distribution_to_json(self._known[n])) for n, v in point.items()}
        drawn = super().ask_open(replayed)
        self._variations.add({name: own.value for name, own in drawn.items()}, self._known)
        return drawn

    def tell(self, trial: Trial, learns_from_infinity: bool) -> None:
        assert trial.outcome
        values = trial.outcome.eligible
        own = as_minimised(values, self._goals.values()) if values else ()
        good = [
            (ranking, loss)
            for ranking, loss in zip(self._ranking, own, strict=False)
            if len(ranking) < _BEST or loss < ranking[-1][0]
        ]
        if trial.number not in self._untold:
            if not (good and self._learns):
                return
            self._adopt(trial)
        trial_id, self._told = self._id(self._untold[trial.number]), True
        super().tell(trial, learns_from_infinity)
        for ranking, loss in good:
            bisect.insort(ranking, (loss, trial_id))
            del ranking[_BEST:]
        self._window.ended(trial_id, [own for ranking in self._ranking for _, own in ranking])

    def _varied(self, distributions: Mapping[str, BaseDistribution]) -> Point | None:
        if not (self.hurried and isinstance(self._sampler, _VARIED)) or self._asked < self._starts:
            return None
        point = self._variations.draw(distributions, anywhere=not (self._told and self._learns))
        self._asked += bool(point)
        return point

    def _adopt(self, trial: Trial) -> None:
        trial_id = self._storage.create_new_trial(self._study_id)
        self._untold[trial.number] = self._storage.get_trial_number_from_id(trial_id)
        for name, value in self._for_sampler(trial.point).items() if self._distributions else ():
            known = self._distributions[name]
            self._storage.set_trial_param(trial_id, name, known.to_internal_repr(value), known)


class _Window(InMemoryStorage):
    def __init__(self) -> None:
        super().__init__()
        self.bounded = False
        self._running: dict[int, None] = {}
        self._recent: deque[int] = deque()
        self._best: list[int] = []

    def create_new_trial(self, study_id: int, template_trial: FrozenTrial | None = None) -> int:
        self._running[trial_id := super().create_new_trial(study_id, template_trial)] = None
        return trial_id

    def ended(self, trial_id: int, best: list[int]) -> None:
        del self._running[trial_id]
        self._best = best
        self._recent.append(trial_id)
        # CMA-ES keeps its state in a generation's first trials, which must stay in sight.
        while len(self._recent) > max(_RECENT, 2 * len(self._running)):
            self._recent.popleft()

    def get_all_trials(
        self, study_id: int, deepcopy: bool = True, states: Container[Any] | None = None
    ) -> list[FrozenTrial]:
        if deepcopy or not self.bounded or states == (TrialState.WAITING,):
            return super().get_all_trials(study_id, deepcopy, states)
        running = itertools.islice(reversed(self._running), _RUNNING)
        trials = map(self.get_trial, sorted({*self._best, *self._recent, *running}))
        return [trial for trial in trials if states is None or trial.state in states]
