"""A study's trials, each read once it has ended, as points and their standing."""

import contextlib
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from hydrotune.searchers.gp.axes import Axes

Params = Mapping[str, Any]
_COMPLETE, _PRUNED, _FAILED = range(3)


class History:
    """`active` takes from a trial's parameters those that changed nothing."""

    def __init__(self, study: Study, active: Callable[[Params], Params]) -> None:
        self.study, self._active = study, active
        self.axes = Axes({})
        self.ended: dict[int, FrozenTrial] = {}
        self.running: dict[int, Params] = {}
        self.points, self._standings = np.empty((0, 0)), np.empty((0, 3))
        self._keys: set[bytes] = set()
        self._known: dict[str, BaseDistribution] = {}
        self._read = 0

    @property
    def distributions(self) -> dict[str, BaseDistribution]:
        return {name: axis.distribution for name, axis in self.axes.each.items()}

    def catch_up(self, before: int) -> None:
        storage, study_id, new = self.study._storage, self.study._study_id, []
        for number in sorted({*self.running, *range(self._read, before)}):
            trial = storage.get_trial(
                storage.get_trial_id_from_study_id_trial_number(study_id, number)
            )
            self.running[number] = trial.params or self.running.get(number, {})
            if trial.state.is_finished():
                del self.running[number]
                self.ended[number] = trial
                new.append(trial)
            for name, distribution in trial.distributions.items():
                self._meet(name, distribution)
        self._read = max(self._read, before)
        usable = {name: d for name, d in sorted(self._known.items()) if not d.single()}
        if usable != self.distributions:
            self.axes, new, self._keys = Axes(usable), list(self.ended.values()), set()
            self.points, self._standings = np.empty((0, len(usable))), np.empty((0, 3))
        if new:
            rows = self.rows([trial.params for trial in new])
            self._keys.update(map(key_of, rows))
            self.points = np.vstack([self.points, rows])
            self._standings = np.vstack([self._standings, [*map(self._standing, new)]])

    def rows(self, points: list[Params]) -> np.ndarray:
        rows = np.full((len(points), len(self.axes.each)), np.nan)
        for index, params in enumerate(points):
            with contextlib.suppress(ValueError, TypeError, KeyError):  # it was of another kind
                rows[index] = self.axes.row(self._active(params))
        return rows

    def has(self, key: bytes) -> bool:
        return key in self._keys

    @property
    def failed(self) -> np.ndarray:
        return (self._standings[:, 0] == _FAILED) | np.isinf(self._standings[:, 2])

    def ranks(self) -> np.ndarray:
        """From 0 to 1, and equal for ties. Pruned trials follow complete ones, by how far they
        came, and failed ones are last."""
        order = np.lexsort(self._standings.T[::-1])
        ordered = self._standings[order]
        groups = np.cumsum(np.append(False, (ordered[1:] != ordered[:-1]).any(axis=1)))
        counts, ranks = np.bincount(groups), np.empty(len(order))
        ranks[order] = (np.cumsum(counts) - counts / 2)[groups] / len(order)
        return ranks

    def _standing(self, trial: FrozenTrial) -> tuple[float, float, float]:
        sign = -1 if self.study.direction == StudyDirection.MAXIMIZE else 1
        if trial.state == TrialState.COMPLETE and trial.value is not None:
            return _COMPLETE, 0, sign * trial.value
        if trial.state == TrialState.PRUNED and (step := trial.last_step) is not None:
            value = sign * trial.intermediate_values[step]
            return _PRUNED, -step, math.inf if math.isnan(value) else value
        return _FAILED, 0, 0

    def _meet(self, name: str, new: Any) -> None:
        """A range that moves is searched over all that it has been."""
        known: Any = self._known.setdefault(name, new)
        if (
            known != new
            and type(known) is type(new)
            and not isinstance(new, CategoricalDistribution)
        ):
            low, high = min(known.low, new.low), max(known.high, new.high)
            self._known[name] = type(new)(low, high, log=new.log and known.log)


def key_of(row: np.ndarray) -> bytes:
    return (np.nan_to_num(row, nan=9).round(9) + 0.0).tobytes()
