"""The one bridge between Optuna and every metaheuristic."""

import math
import secrets
import threading
import zlib
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from hydrotune.arguments import check_arguments
from hydrotune.searchers.coordinates import decode, encode
from hydrotune.searchers.metaheuristic import Metaheuristic, reflect

DEFAULT_BUDGET = 200
_POSITION = "hydrotune:position"
_ASK, _TELL, _FIRST_SIGHT = range(3)
_MOST_NUDGES = 8

Position = dict[str, float]


class MetaheuristicSampler(BaseSampler):
    """Runs a `Metaheuristic` as a single-objective Optuna sampler.

    Every parameter that a finished trial has had is a dimension, so conditional parameters are
    searched like the rest. Random numbers come from the seed and the trial's number, and the
    state from the study's finished trials: a reopened study goes on as if it had never closed.

    Args:
        algorithm: The `Metaheuristic` subclass.
        seed: The same seed gives the same trials.
        n_trials: The budget, which sets the population and the schedules. By default 200.
        **settings: The algorithm's own.
    """

    def __init__(
        self,
        algorithm: type[Metaheuristic],
        seed: int | None = None,
        n_trials: int | None = None,
        **settings: Any,
    ) -> None:
        if n_trials is not None and n_trials < 1:
            raise ValueError(f"n_trials must be at least 1, not {n_trials}")
        self._algorithm = algorithm(**check_arguments(algorithm, settings))
        self._seed = secrets.randbits(32) if seed is None else seed % 2**64
        self._budget = n_trials or DEFAULT_BUDGET
        self._lock = threading.RLock()
        self._follow(None)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        self._raise_error_if_multi_objective(study)
        with self._lock:
            self._position(study, trial)
            return {name: d for name, d in self._dimensions.items() if d is not None}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        return {name: self._value(study, trial, name, d) for name, d in search_space.items()}

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """For a parameter that is new, or whose range moves: it still has its coordinate."""
        return self._value(study, trial, param_name, param_distribution)

    def _value(
        self, study: Study, trial: FrozenTrial, name: str, distribution: BaseDistribution
    ) -> Any:
        self._raise_error_if_multi_objective(study)
        with self._lock:
            position = self._position(study, trial)
        return decode(self._coordinate(position, trial.number, name), distribution)

    def _follow(self, study: tuple[str, Any] | None) -> None:
        self._study = study
        self._dimensions: dict[str, BaseDistribution | None] = {}
        self._results: list[tuple[int, Position, float]] = []
        self._tried: set[int] = set()
        self._proposed: dict[int, Position] = {}
        self._unfinished: list[int] = []
        self._next_unseen = 0
        self._least = math.inf

    def _position(self, study: Study, trial: FrozenTrial) -> Position:
        storage = study._storage
        if (
            trial.number not in self._proposed
            or self._study is None
            or self._study[0] != study.study_name
        ):
            first = storage.get_trial(
                storage.get_trial_id_from_study_id_trial_number(study._study_id, 0)
            )
            # Two studies may have one name, but their first trials did not start together.
            if self._study != (identity := (study.study_name, first.datetime_start)):
                self._follow(identity)
            self._catch_up(study, trial.number)
            position = self._proposed[trial.number] = self._propose(trial.number)
            # Values alone would lose where in its cell a whole number lay, and inactive ones.
            storage.set_trial_system_attr(trial._trial_id, _POSITION, position)
        return self._proposed[trial.number]

    def _catch_up(self, study: Study, number: int) -> None:
        """Tell the trials that have finished. Looking at no others keeps a proposal's cost flat."""
        storage, told, dimension = study._storage, len(self._results), len(self._dimensions)
        candidates = [*self._unfinished, *range(self._next_unseen, number)]
        self._unfinished, self._next_unseen = [], max(self._next_unseen, number)
        for earlier in candidates:
            trial_id = storage.get_trial_id_from_study_id_trial_number(study._study_id, earlier)
            if (trial := storage.get_trial(trial_id)).state.is_finished():
                self._take_in(trial, study.direction)
            else:
                self._unfinished.append(earlier)
        if len(self._dimensions) > dimension:
            self._algorithm.start(len(self._dimensions), self._budget)
            told = 0
        for earlier, position, loss in self._results[told:] if self._dimensions else ():
            vector = np.array([self._coordinate(position, earlier, n) for n in self._dimensions])
            self._algorithm.tell(earlier, vector, loss, self._rng(earlier, _TELL))

    def _take_in(self, trial: FrozenTrial, direction: StudyDirection) -> None:
        self._proposed.pop(trial.number, None)
        position = dict(trial.system_attrs.get(_POSITION, {}))
        for name, distribution in sorted(trial.distributions.items()):
            if distribution.single():
                continue
            if self._dimensions.setdefault(name, distribution) != distribution:
                self._dimensions[name] = None
            # A trial that was enqueued or added is not where this sampler would have put it.
            position[name] = self._coordinate(position, trial.number, name)
            if decode(position[name], distribution) != trial.params[name]:
                position[name] = encode(trial.params[name], distribution)
        loss = math.inf
        if trial.state != TrialState.FAIL and trial.value is not None:
            loss = -trial.value if direction == StudyDirection.MAXIMIZE else trial.value
        if trial.state == TrialState.COMPLETE:
            self._least = min(self._least, loss)
        elif math.isfinite(self._least):  # a pruned trial counts by its last value, and never leads
            loss = max(loss, math.nextafter(self._least, math.inf))
        self._results.append((trial.number, position, max(loss, -1e300)))
        self._tried.add(self._cell(position))

    def _propose(self, number: int) -> Position:
        if not self._dimensions:
            return {}
        rng = self._rng(number, _ASK)
        vector = reflect(self._algorithm.ask(number, rng))
        position = dict(zip(self._dimensions, vector.tolist(), strict=True))
        # Among whole numbers and choices a converged swarm would try one point again and again.
        for _ in range(_MOST_NUDGES):
            if self._cell(position) not in self._tried:
                break
            position[list(position)[rng.integers(len(position))]] = rng.uniform(-1, 1)
        return position

    def _cell(self, position: Position) -> int:
        """Equal for positions that give the same values."""
        return hash(
            tuple(
                d.to_internal_repr(decode(position[name], d)) if d else position[name]
                for name, d in self._dimensions.items()
                if name in position
            )
        )

    def _coordinate(self, position: Position, number: int, name: str) -> float:
        """A parameter that was unknown when a trial was proposed starts anywhere."""
        if name in position:
            return position[name]
        key = zlib.crc32(name.encode(errors="surrogatepass"))
        return self._rng(number, _FIRST_SIGHT, key).uniform(-1, 1)

    def _rng(self, *keys: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, *keys])
