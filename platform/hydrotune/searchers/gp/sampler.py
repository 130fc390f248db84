"""The Gaussian process as an Optuna sampler."""

import functools
import zlib
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial
from threadpoolctl import ThreadpoolController

from hydrotune.compat.sampler_storage import is_same_study
from hydrotune.errors import unknown_name
from hydrotune.searchers.base import SingleObjectiveSampler
from hydrotune.searchers.coordinates import decode
from hydrotune.searchers.gp.history import Params, TrialHistory

_thread_pools = functools.cache(ThreadpoolController)
_CONTINUOUS_STARTUP_BOUND = 0.8
"""With `continuous`, the random first proposals keep within this distance of each axis's middle."""


class GaussianProcessSampler(SingleObjectiveSampler):
    """This sampler does Bayesian optimisation of one objective, over every kind of parameter.

    A Gaussian process is fitted to the ranks of the trials' values, so their scale and their
    outliers do not matter. A proposal depends only on the seed, its number and the study's
    trials, so a reopened study goes on unchanged.

    Args:
        seed: The seed of the random numbers. The same seed gives the same trials. By default, a
            random seed is used.
        n_trials: This is ignored. It is accepted because hydrotune's other samplers take it.
        n_startup_trials: Proposals are random until this many trials have ended. At least 2.
        space: The declared search space, which says which of a trial's parameters are inactive.
            hydrotune passes it. Leave it out in a plain Optuna study.
        continuous: Whether to take the value for a smooth function of numbers that act together,
            as in the calibration of a model. The process is then fitted to the values themselves,
            with the bad ones compressed. Ranks are still used if the study has unordered choices,
            conditional parameters or pruned trials.
        **others: Any other keyword raises a ValueError that names the valid settings.

    Examples:
        >>> study = optuna.create_study(sampler=GaussianProcessSampler(seed=0))
    """

    should_round = False
    """Whether to ignore differences as small as rounding errors, which vary between processors."""
    _continuous = False
    """An instance has this attribute only if it is true, so that other instances keep the digest
    by which an output folder knows them."""

    def __init__(
        self,
        seed: int | None = None,
        n_trials: int | None = None,
        n_startup_trials: int = 5,
        space: Any = None,
        continuous: bool = False,
        **others: Any,
    ) -> None:
        if others:
            settings = ["n_startup_trials", "continuous"]
            raise ValueError(unknown_name("setting", next(iter(others)), settings))
        if type(n_startup_trials) is not int or n_startup_trials < 2:
            raise ValueError("n_startup_trials must be a whole number from 2 up")
        if not isinstance(continuous, bool):
            raise ValueError("continuous must be true or false")
        super().__init__(seed)
        if continuous:
            self._continuous = True
        self._startup = n_startup_trials
        self._space = space
        self._history: TrialHistory | None = None

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_history": None}  # it is read again from the study

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        """Return every parameter that an earlier trial has had. Optuna calls this."""
        self._require_one_objective(study)
        with self._lock:
            return self._history_of(study, trial).distributions

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        """Return the trial's value for each parameter of the search space. Optuna calls this."""
        with self._lock:
            history = self._history_of(study, trial, update=False)
            proposal = self._propose(history, trial.number)
            history.running[trial.number] = proposal
        params = {}
        for name, distribution in search_space.items():
            if name in proposal:
                params[name] = proposal[name]
            else:
                params[name] = self.sample_independent(study, trial, name, distribution)
        return params

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """Return a random value for a parameter outside the search space. Optuna calls this."""
        self._require_one_objective(study)
        rng = self._rng(trial.number, zlib.crc32(param_name.encode(errors="replace")))
        return decode(rng.uniform(-1, 1), param_distribution)

    def _propose(self, history: TrialHistory, number: int) -> dict[str, Any]:
        """Return a value for each parameter that the history knows."""
        from hydrotune.searchers.gp import continuous, proposal  # SciPy loads slowly

        axes = history.axes.by_name
        rng = self._rng(number)
        if len(history.points) < self._startup or not axes:
            point = rng.uniform(-1, 1, len(axes))
            if self._continuous:
                point[history.axes.spacings == 0] *= _CONTINUOUS_STARTUP_BOUND
        else:
            is_continuous = self._continuous and continuous.suits(history)
            propose = continuous.propose if is_continuous else proposal.propose
            # One thread, because the rounding errors would vary with the number of threads.
            with _thread_pools().limit(limits=1, user_api="blas"):
                point = propose(history, rng, self.should_round)
        return {
            name: axis.decode(float(coordinate))
            for (name, axis), coordinate in zip(axes.items(), point, strict=True)
        }

    def _history_of(self, study: Study, trial: FrozenTrial, update: bool = True) -> TrialHistory:
        """Return the study's history. With `update`, or for a new study, read its trials first."""
        if self._history is None or not is_same_study(self._history.study, study):
            self._history = TrialHistory(study, self._active)
            update = True
        if update:
            self._history.update(before=trial.number)
        return self._history

    def _active(self, params: Params) -> Params:
        """Return a trial's parameters without those that the declared space makes inactive."""
        if self._space is None or not self._space.parameters:
            return params
        return self._space.locate(self._space.resolve(params))

    def _rng(self, *keys: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, *(key % 2**32 for key in keys)])
