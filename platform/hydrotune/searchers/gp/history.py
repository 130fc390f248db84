"""The Gaussian process's record of a study: each trial as a point, and how the trials rank."""

import contextlib
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from hydrotune.compat.sampler_storage import trial_by_number
from hydrotune.searchers.gp.axes import ParameterAxes

Params = Mapping[str, Any]

# Trials are ranked first by how they ended, in this order.
_COMPLETE = 0
_PRUNED = 1
_FAILED = 2


class TrialHistory:
    """A copy of a study's trials, which `update` keeps current. An ended trial is read only once.

    Args:
        study: The study to follow.
        active: A function that drops a trial's inactive parameters: the conditional ones whose
            condition does not hold.

    Attributes:
        axes: The axes of the parameters that trials have had so far.
        ended: The trials that have ended, by number.
        running: The parameters of the other trials as far as they are known, by number.
        points: One row of coordinates for each trial in `ended`, and then for each running trial
            that the study shows with an estimated value, as it does under `schedule: steps`.
    """

    def __init__(self, study: Study, active: Callable[[Params], Params]) -> None:
        self.study = study
        self._active = active
        self.axes = ParameterAxes({})
        self.ended: dict[int, FrozenTrial] = {}
        self.running: dict[int, Params] = {}
        self.points = np.empty((0, 0))
        self._sort_keys = np.empty((0, 3))  # the `_sort_key` of each point
        self._point_keys: set[bytes] = set()
        self._distributions: dict[str, BaseDistribution] = {}
        self._next_unread = 0

    @property
    def distributions(self) -> dict[str, BaseDistribution]:
        return {name: axis.distribution for name, axis in self.axes.by_name.items()}

    def update(self, before: int) -> None:
        """Read the trials with numbers under `before` that are new or were still running."""
        to_add = self._read_trials(before)
        searchable = {name: d for name, d in sorted(self._distributions.items()) if not d.single()}
        if searchable != self.distributions:  # new axes give every trial a new point
            self.axes = ParameterAxes(searchable)
            self.points = np.empty((0, len(searchable)))
            self._sort_keys = np.empty((0, 3))
            self._point_keys = set()
            to_add = list(self.ended.values())
        rows_to_keep = len(self.ended) - len(to_add)  # the last call's estimates are dropped
        self.points, self._sort_keys = self.points[:rows_to_keep], self._sort_keys[:rows_to_keep]
        self._point_keys.update(map(point_key, self._add_rows(to_add)))
        if self.running:
            complete = self.study.get_trials(deepcopy=False, states=(TrialState.COMPLETE,))
            self._add_rows([trial for trial in complete if trial.number in self.running])

    def _add_rows(self, trials: list[FrozenTrial]) -> np.ndarray:
        """Add the points of these trials, and return them."""
        rows = self.rows([trial.params for trial in trials])
        if trials:
            self.points = np.vstack([self.points, rows])
            self._sort_keys = np.vstack([self._sort_keys, [*map(self._sort_key, trials)]])
        return rows

    def _read_trials(self, before: int) -> list[FrozenTrial]:
        """Update `running`, `ended` and the ranges, and return the trials that have just ended."""
        just_ended = []
        for number in sorted({*self.running, *range(self._next_unread, before)}):
            trial = trial_by_number(self.study, number)
            self.running[number] = trial.params or self.running.get(number, {})
            if trial.state.is_finished():
                del self.running[number]
                self.ended[number] = trial
                just_ended.append(trial)
            for name, distribution in trial.distributions.items():
                self._add_distribution(name, distribution)
        self._next_unread = max(self._next_unread, before)
        return just_ended

    def rows(self, configurations: list[Params]) -> np.ndarray:
        """Return the point of each configuration.

        A configuration that does not fit the axes, because a parameter has changed its kind or
        its choices, gets a row of NaN.
        """
        rows = np.full((len(configurations), len(self.axes.by_name)), np.nan)
        for index, params in enumerate(configurations):
            with contextlib.suppress(ValueError, TypeError, KeyError):
                rows[index] = self.axes.row(self._active(params))
        return rows

    def has_point(self, key: bytes) -> bool:
        """Return whether a trial has ended at the point with this `point_key`."""
        return key in self._point_keys

    @property
    def failed(self) -> np.ndarray:
        """For each point, whether its trial failed or had an infinite value."""
        return (self._sort_keys[:, 0] == _FAILED) | np.isinf(self._sort_keys[:, 2])

    @property
    def has_pruned(self) -> bool:
        return bool((self._sort_keys[:, 0] == _PRUNED).any())

    @property
    def losses(self) -> np.ndarray:
        """Each point's value, negated if the study maximises. It is infinite unless complete."""
        return np.where(self._sort_keys[:, 0] == _COMPLETE, self._sort_keys[:, 2], np.inf)

    def ranks(self) -> np.ndarray:
        """Return each point's rank, from near 0 for the best to near 1. Ties have equal ranks.

        Complete trials come first, then pruned ones by how far they got, and then failed ones.
        """
        order = np.lexsort(self._sort_keys.T[::-1])
        ordered = self._sort_keys[order]
        tie_groups = np.cumsum(np.append(False, (ordered[1:] != ordered[:-1]).any(axis=1)))
        counts = np.bincount(tie_groups)
        ranks = np.empty(len(order))
        ranks[order] = (np.cumsum(counts) - counts / 2)[tie_groups] / len(order)
        return ranks

    def _sort_key(self, trial: FrozenTrial) -> tuple[float, float, float]:
        """Return how a trial ended, its negated last step if it was pruned, and its loss."""
        sign = -1 if self.study.direction == StudyDirection.MAXIMIZE else 1
        if trial.state == TrialState.COMPLETE and trial.value is not None:
            return _COMPLETE, 0, sign * trial.value
        if trial.state == TrialState.PRUNED and (step := trial.last_step) is not None:
            value = sign * trial.intermediate_values[step]
            return _PRUNED, -step, math.inf if math.isnan(value) else value
        return _FAILED, 0, 0

    def _add_distribution(self, name: str, new: Any) -> None:
        """Record a parameter's distribution, widening its range to cover all earlier ones."""
        known: Any = self._distributions.setdefault(name, new)
        if (
            known != new
            and type(known) is type(new)
            and not isinstance(new, CategoricalDistribution)
        ):
            low, high = min(known.low, new.low), max(known.high, new.high)
            self._distributions[name] = type(new)(low, high, log=new.log and known.log)


def point_key(row: np.ndarray) -> bytes:
    """Return a key that is equal for points that agree to 9 decimals, and in their NaNs."""
    # 9 is outside every axis, and adding 0.0 turns -0.0 into 0.0.
    return (np.nan_to_num(row, nan=9).round(9) + 0.0).tobytes()
