"""The earlier trials that a search's pruner compares a running trial with."""

import contextlib
import pickle

from optuna.trial import FrozenTrial

from hydrotune.search.live_trial import LiveTrial
from hydrotune.search.search import Search
from hydrotune.search.studies import frozen_trial
from hydrotune.search.trial import Trial, TrialRequest


class PrunerHistory:
    """Holds the trials whose results have been told to the searcher, each pickled once.

    Args:
        search: The search. If it has no pruner, the history stays empty.
        max_shown: How many of the latest trials a new trial is shown. None shows all.
    """

    def __init__(self, search: Search, max_shown: int | None) -> None:
        self._search = search
        self._max_shown = max_shown
        self._pickled_trials: list[bytes] = []
        self._size_when_proposed: dict[int, int] = {}

    def for_new_trial(self) -> tuple[bytes, ...]:
        """Return the pickled trials that the pruner may compare a trial proposed now with."""
        if self._max_shown is None:
            return tuple(self._pickled_trials)
        return tuple(self._pickled_trials[-self._max_shown :])

    def note_proposed(self, trial: Trial) -> None:
        if self._search.pruner:
            self._size_when_proposed[trial.number] = len(self._pickled_trials)

    def add(self, trial: Trial) -> None:
        """Add a trial whose result has just been told to the searcher.

        Successive halving stores in each trial its value at each rung, which is a step at which the
        pruner decides. A trial that ran beside others could not be compared with them. It may have
        passed rungs too easily, or have none stored, and later trials would then be pruned too
        seldom. So its rungs are replaced with those that a sequential search would give it.
        """
        if not self._search.pruner:
            return
        frozen = frozen_trial(trial)
        trials_it_knew = self._size_when_proposed.pop(trial.number)
        missed_some = trials_it_knew < len(self._pickled_trials)
        may_use_rungs = bool(frozen.system_attrs) or trials_it_knew == 0
        if missed_some and may_use_rungs and frozen.intermediate_values:
            self._replace_rungs(frozen)
        self._pickled_trials.append(pickle.dumps(frozen))

    def _replace_rungs(self, frozen: FrozenTrial) -> None:
        """Report the trial's intermediate values to the pruner again, with all earlier trials."""
        request = TrialRequest(
            frozen.number,
            params={},
            search_name=self._search.name,
            directions=tuple(self._search.goals.values()),
            pruner=self._search.pruner,
            earlier_trials=self.for_new_trial(),
            thins_long_curves=self._search.thins_long_curves,
        )
        replay = LiveTrial(request, seed=0, fixed_params={})
        with contextlib.suppress(Exception):  # a pruner that fails has already failed the trial
            for step, value in frozen.intermediate_values.items():
                replay.report(value, step)
                if replay.should_prune():
                    break
        constraints = {
            key: value
            for key, value in frozen.system_attrs.items()
            if key.startswith("constraints")
        }
        frozen.system_attrs = replay.to_result().system_attrs | constraints
