"""The Gaussian process as an Optuna sampler."""

import functools
import secrets
import threading
import zlib
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial
from threadpoolctl import ThreadpoolController

from hydrotune.errors import unknown_name
from hydrotune.searchers.coordinates import decode
from hydrotune.searchers.gp.history import History, Params

_pools = functools.cache(ThreadpoolController)


class GaussianProcessSampler(BaseSampler):
    """Bayesian optimisation of one objective, over every kind of parameter.

    Losses become normal scores, so their scale and their outliers do not matter. A proposal depends
    on the seed, its number and the study's trials alone, so a reopened study goes on unchanged.

    Args:
        seed: The same seed gives the same trials.
        n_trials: Not used. It is taken as the other samplers take it.
        n_startup_trials: Proposals are random until so many trials have ended.
        space: Given by hydrotune, whose trials hold inactive parameters too.
    """

    rounds = False
    """Whether to ignore differences as small as rounding errors, which vary between processors."""

    def __init__(
        self,
        seed: int | None = None,
        n_trials: int | None = None,
        n_startup_trials: int = 5,
        space: Any = None,
        **others: Any,
    ) -> None:
        for name in others:
            raise ValueError(unknown_name("setting", name, ["n_startup_trials"]))
        if type(n_startup_trials) is not int or n_startup_trials < 2:
            raise ValueError("n_startup_trials must be a whole number from 2 up")
        self._seed = secrets.randbits(32) if seed is None else seed % 2**64
        self._startup, self._space = n_startup_trials, space
        self._lock = threading.RLock()
        self._history: History | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"} | {
            "_history": None
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        self._raise_error_if_multi_objective(study)
        with self._lock:
            return self._history_of(study, trial).distributions

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        from hydrotune.searchers.gp.proposal import propose  # SciPy loads slowly

        with self._lock:
            history, rng = self._history_of(study, trial, read=False), self._rng(trial.number)
            if len(history.ended) < self._startup or not history.axes.each:
                point = rng.uniform(-1, 1, len(history.axes.each))
            else:
                with _pools().limit(limits=1, user_api="blas"):  # more would round differently
                    point = propose(history, rng, self.rounds)
            axes = history.axes.each.items()
            params = {
                name: axis.decode(float(at)) for (name, axis), at in zip(axes, point, strict=True)
            }
            history.running[trial.number] = params
        return {
            name: params[name]
            if name in params
            else self.sample_independent(study, trial, name, own)
            for name, own in search_space.items()
        }

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        self._raise_error_if_multi_objective(study)
        rng = self._rng(trial.number, zlib.crc32(param_name.encode(errors="replace")))
        return decode(rng.uniform(-1, 1), param_distribution)

    def _history_of(self, study: Study, trial: FrozenTrial, read: bool = True) -> History:
        known = self._history and self._history.study
        if not (
            self._history
            and known
            and known._storage is study._storage
            and known._study_id == study._study_id
        ):
            self._history, read = History(study, self._active), True
        if read:
            self._history.catch_up(trial.number)
        return self._history

    def _active(self, params: Params) -> Params:
        declared = self._space is not None and self._space.parameters
        return self._space.locate(self._space.resolve(params)) if declared else params

    def _rng(self, *keys: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, *(key % 2**32 for key in keys)])
