"""The Optuna sampler that runs any `Metaheuristic`.

A metaheuristic works in the cube [-1, 1]^d, with one dimension for each parameter. This module
converts between positions in that cube and a study's trials. A trial's *loss* is its value, negated
if the study maximises, so that lower is always better.
"""

import math
import zlib
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from hydrotune.arguments import check_arguments
from hydrotune.compat.sampler_storage import set_system_attr, trial_by_number
from hydrotune.searchers.base import SingleObjectiveSampler
from hydrotune.searchers.coordinates import decode, encode
from hydrotune.searchers.metaheuristic import Metaheuristic, reflect

DEFAULT_BUDGET = 200
_POSITION_KEY = "hydrotune:position"
"""The key in a trial's `system_attrs` under which its position is stored."""
_MAX_REDRAWS = 8
"""How many coordinates may be redrawn to move a proposal off a point that was already tried."""

# Each trial has a separate stream of random numbers for each of these purposes.
_ASK_STREAM = 0
_TELL_STREAM = 1
_NEW_PARAMETER_STREAM = 2

Position = dict[str, float]
"""A coordinate from -1 to 1 for each parameter's name."""


class MetaheuristicSampler(SingleObjectiveSampler):
    """This sampler runs a `Metaheuristic` in a single-objective Optuna study.

    Every parameter that a finished trial has had is a dimension, so conditional parameters are
    searched like the rest. Random numbers come from the seed and the trial's number, and the
    state from the study's finished trials: a reopened study goes on as if it had never closed.

    Args:
        algorithm: The `Metaheuristic` subclass to run.
        seed: The seed of the random numbers. The same seed gives the same trials. By default, a
            random seed is used.
        n_trials: The expected number of trials, which sets the population's size and how fast the
            steps shrink. By default, 200. The study may run more.
        **settings: The arguments of the algorithm's constructor.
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
        super().__init__(seed)
        self._algorithm = algorithm(**check_arguments(algorithm, settings))
        self._budget = n_trials or DEFAULT_BUDGET
        self._reset(None)

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        """Return the parameters of finished trials whose ranges are fixed. Optuna calls this."""
        self._require_one_objective(study)
        with self._lock:
            self._position(study, trial)
            return {name: d for name, d in self._dimensions.items() if d is not None}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        """Return the trial's value for each parameter of the search space. Optuna calls this."""
        return {name: self._value(study, trial, name, d) for name, d in search_space.items()}

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """Return the value of a parameter that is new, or whose range varies. Optuna calls this."""
        return self._value(study, trial, param_name, param_distribution)

    def _value(
        self, study: Study, trial: FrozenTrial, name: str, distribution: BaseDistribution
    ) -> Any:
        """Return a parameter's value at the trial's position."""
        self._require_one_objective(study)
        with self._lock:
            position = self._position(study, trial)
        return decode(self._coordinate(position, trial.number, name), distribution)

    def _reset(self, study_identity: tuple[str, Any] | None) -> None:
        """Forget all trials, and start on the study with this name and starting time."""
        self._study = study_identity
        # Each parameter's distribution, or None if that differs between trials.
        self._dimensions: dict[str, BaseDistribution | None] = {}
        # The number, position and loss of each finished trial, in the order they were read.
        self._results: list[tuple[int, Position, float]] = []
        self._tried: set[int] = set()  # the `_values_hash` of each finished trial
        self._proposed: dict[int, Position] = {}  # by trial number, until the trial finishes
        self._unfinished: list[int] = []  # the trials that were still running when last read
        self._next_unseen = 0  # the first trial that has never been read
        self._least = math.inf  # the lowest loss of a complete trial

    def _position(self, study: Study, trial: FrozenTrial) -> Position:
        """Return the trial's position, which is proposed on the first call for that trial."""
        same_name = self._study is not None and self._study[0] == study.study_name
        if same_name and trial.number in self._proposed:
            return self._proposed[trial.number]
        # Two studies may have one name, but their first trials did not start together.
        identity = (study.study_name, trial_by_number(study, 0).datetime_start)
        if self._study != identity:
            self._reset(identity)
        self._tell_finished_trials(study, trial.number)
        position = self._propose(trial.number)
        self._proposed[trial.number] = position
        # The trial's values cannot restore its position: whole numbers and choices are rounded,
        # and inactive parameters have no value.
        set_system_attr(study, trial, _POSITION_KEY, position)
        return position

    def _tell_finished_trials(self, study: Study, number: int) -> None:
        """Tell the algorithm the results of trials before `number` that have newly finished.

        A finished trial is never read again, so a proposal's cost does not grow with the study.
        """
        n_told = len(self._results)
        n_dimensions = len(self._dimensions)
        to_read = [*self._unfinished, *range(self._next_unseen, number)]
        self._unfinished = []
        self._next_unseen = max(self._next_unseen, number)
        for earlier in to_read:
            trial = trial_by_number(study, earlier)
            if trial.state.is_finished():
                self._record_result(trial, study.direction)
            else:
                self._unfinished.append(earlier)
        if not self._dimensions:
            return
        # A new parameter enlarges the cube, so the algorithm restarts and gets every result again.
        if len(self._dimensions) > n_dimensions:
            self._algorithm.start(len(self._dimensions), self._budget)
            n_told = 0
        for earlier, position, loss in self._results[n_told:]:
            vector = np.array(
                [self._coordinate(position, earlier, name) for name in self._dimensions]
            )
            self._algorithm.tell(earlier, vector, loss, self._rng(earlier, _TELL_STREAM))

    def _record_result(self, trial: FrozenTrial, direction: StudyDirection) -> None:
        """Record a finished trial's position and loss, and any new parameters that it has."""
        self._proposed.pop(trial.number, None)
        position = dict(trial.system_attrs.get(_POSITION_KEY, {}))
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
        elif math.isfinite(self._least):
            # A pruned trial counts by its last value, but never as the best trial.
            loss = max(loss, math.nextafter(self._least, math.inf))
        self._results.append((trial.number, position, max(loss, -1e300)))
        self._tried.add(self._values_hash(position))

    def _propose(self, number: int) -> Position:
        """Ask the algorithm for a trial's position, and try to avoid values already tried."""
        if not self._dimensions:
            return {}
        rng = self._rng(number, _ASK_STREAM)
        vector = reflect(self._algorithm.ask(number, rng))
        position = dict(zip(self._dimensions, vector.tolist(), strict=True))
        # Among whole numbers and choices a converged swarm would try one point again and again.
        for _ in range(_MAX_REDRAWS):
            if self._values_hash(position) not in self._tried:
                break
            position[list(position)[rng.integers(len(position))]] = rng.uniform(-1, 1)
        return position

    def _values_hash(self, position: Position) -> int:
        """Return a hash that is equal for positions that give the same parameter values."""
        values = []
        for name, distribution in self._dimensions.items():
            if name not in position:
                continue
            if distribution is None:
                values.append(position[name])
            else:
                values.append(distribution.to_internal_repr(decode(position[name], distribution)))
        return hash(tuple(values))

    def _coordinate(self, position: Position, number: int, name: str) -> float:
        """Return a parameter's coordinate in the position of trial `number`.

        A parameter that was unknown when the trial was proposed gets a random coordinate.
        """
        if name in position:
            return position[name]
        key = zlib.crc32(name.encode(errors="surrogatepass"))
        return self._rng(number, _NEW_PARAMETER_STREAM, key).uniform(-1, 1)

    def _rng(self, *keys: int) -> np.random.Generator:
        """Return a generator that depends only on the seed and the keys."""
        return np.random.default_rng([self._seed, *keys])
