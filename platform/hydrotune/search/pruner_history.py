"""The other trials that a search's pruner compares a new trial with.

The pruners `asha` and `hyperband` use successive halving. It decides only at certain steps, the
*rungs*, and stores in each trial the value that it had at each rung that it reached. A later trial
is compared with those stored values.
"""

import contextlib
import pickle
from collections.abc import Container, Iterable
from typing import Any

from optuna.pruners import HyperbandPruner, SuccessiveHalvingPruner
from optuna.trial import FrozenTrial, TrialState, create_trial

from hydrotune.executors.shared_list import SharedList, SharedSlice
from hydrotune.search.live_trial import LiveTrial
from hydrotune.search.search import Search
from hydrotune.search.studies import frozen_trial
from hydrotune.search.trial import Curve, PartialTrial, Trial, TrialRequest


class PrunerHistory:
    """Holds the trials that a new trial's pruner is shown.

    They are the trials whose results the searcher has been told. Under `schedule: steps`,
    successive halving is also shown the rungs that the trials in flight have reached.

    A trial's own rungs cannot be shown as they are. It was compared only with the trials that were
    known when it was proposed, so it may have passed rungs too easily, or have none stored. Later
    trials would then be pruned too seldom. So its curve is *replayed*: reported to the pruner
    again, beside the trials that are known now. It keeps the rungs that it reaches in the replay.

    Args:
        search: The search. If it has no pruner, the history stays empty.
        max_shown: How many of the latest trials a new trial is shown. None shows all.

    Attributes:
        pickled: Each trial as it was whenever it changed. A later entry replaces an earlier one.
    """

    def __init__(self, search: Search, max_shown: int | None) -> None:
        self._search = search
        self._max_shown = max_shown
        self._has_rungs = search.pruner is not None and isinstance(
            pickle.loads(search.pruner), SuccessiveHalvingPruner | HyperbandPruner
        )
        self._shown: dict[int, FrozenTrial] = {}
        self.pickled = SharedList()
        self._size_when_proposed: dict[int, int] = {}
        self._replays: dict[int, _Replay] = {}
        """The replays of trials in flight, by their numbers."""
        self._has_complete_trial = False

    def for_new_trial(self) -> SharedSlice:
        """Return the pickled trials that the pruner may compare a trial proposed now with."""
        return self.pickled.latest(self._max_shown)

    def note_proposed(self, trial: Trial) -> None:
        if self._search.pruner:
            self._size_when_proposed[trial.number] = len(self.pickled.items)

    def add(self, trial: Trial) -> None:
        """Add a trial whose result has just been told to the searcher."""
        if not self._search.pruner:
            return
        frozen = frozen_trial(trial)
        entries_it_knew = self._size_when_proposed.pop(trial.number)
        missed_some = entries_it_knew < len(self.pickled.items)
        # A user's own pruner may store rungs too, so this goes by the trial, not by `_has_rungs`.
        # A trial that knew no other could not store any, whatever the pruner.
        may_use_rungs = bool(frozen.system_attrs) or entries_it_knew == 0
        replay = self._replays.pop(trial.number, None)
        if missed_some and may_use_rungs and frozen.intermediate_values:
            replay = replay or self._new_replay(trial.number)
            replay.continue_to(list(frozen.intermediate_values.items()))
            constraints = {
                key: value
                for key, value in frozen.system_attrs.items()
                if key.startswith("constraints")
            }
            frozen.system_attrs = replay.rungs | constraints
        self._show(frozen)
        if frozen.state == TrialState.COMPLETE and not self._has_complete_trial:
            # By default the pruner cannot place its rungs until a trial is complete. The replays
            # that have stored no rung for that reason must begin again.
            self._has_complete_trial = True
            self._replays = {n: each for n, each in self._replays.items() if each.rungs}

    def add_running(self, partial_trials: Iterable[PartialTrial]) -> None:
        """Add the rungs that trials in flight have reached, as far as they may be known."""
        if not self._has_rungs:
            return
        for trial in partial_trials:
            if trial.number not in self._replays:
                self._replays[trial.number] = self._new_replay(trial.number)
            replay = self._replays[trial.number]
            rungs_before = replay.rungs
            replay.continue_to(trial.curve)
            if replay.rungs != rungs_before:
                running = create_trial(state=TrialState.RUNNING, system_attrs=replay.rungs)
                running.number = trial.number
                self._show(running)

    def _show(self, frozen: FrozenTrial) -> None:
        self._shown[frozen.number] = frozen
        if self._max_shown and len(self._shown) > self._max_shown:
            del self._shown[next(iter(self._shown))]
        self.pickled.items.append(pickle.dumps(frozen))

    def _new_replay(self, number: int) -> "_Replay":
        search = self._search
        request = TrialRequest(
            number,
            params={},
            search_name=search.name,
            directions=tuple(search.goals.values()),
            pruner=search.pruner,
            thins_long_curves=search.thins_long_curves,
        )

        def other_trials(states: Container[TrialState] | None) -> list[FrozenTrial]:
            return [
                other
                for other in self._shown.values()
                if other.number != number and (states is None or other.state in states)
            ]

        return _Replay(LiveTrial(request, seed=0, fixed_params={}, other_trials=other_trials))


class _Replay:
    """Reports a trial's curve to the pruner again, until the pruner would stop the trial.

    Attributes:
        rungs: What the pruner has stored in the trial so far, as its system attributes.
    """

    def __init__(self, trial: LiveTrial) -> None:
        self.rungs: dict[str, Any] = {}
        self._trial = trial
        self._points_reported = 0
        self._is_pruned = False

    def continue_to(self, curve: Curve) -> None:
        """Report the points of the trial's curve that have not been reported yet."""
        new_points = curve[self._points_reported :]
        if self._is_pruned or not new_points:
            return
        self._points_reported = len(curve)
        # A pruner's error is reported by the trials in which it occurs. Here it skips these points.
        with contextlib.suppress(Exception):
            for step, value in new_points:
                self._trial.report(value, step)
                if self._trial.should_prune():
                    self._is_pruned = True
                    break
        self.rungs = self._trial.to_result().system_attrs
