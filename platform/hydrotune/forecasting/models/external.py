"""Lets any regressor with scikit-learn's interface be a space's `model`.

Such a regressor is *external*: it comes from another library or from the user. Nothing here imports
a module by its name. objectives/forecast/users_code.py does that, from the experiment alone.
"""

import contextlib
import functools
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import joblib
import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from hydrotune.compat.lightgbm_parameters import lightgbm_parameter_names
from hydrotune.executors.carried import CarriedObject
from hydrotune.executors.environment import allowed_threads

PARAMETER_PREFIX = "model."
"""A space calls an external regressor's parameter `max_depth` by the name `model.max_depth`."""
THREAD_PARAMETERS = ("n_jobs", "num_threads", "num_thread", "nthread", "nthreads", "thread_count")
"""The names by which libraries take a number of threads. `resources.cpus` decides those."""


@dataclass(frozen=True, eq=False)
class ExternalRegressor:
    """An external regressor as the user gave it, before any trial's parameters are set.

    Attributes:
        name: The value of `model` that selects it, such as "lightgbm:LGBMRegressor".
        template: The unfitted estimator, of which each fit uses a clone.
        packages: The installed distributions that it needs.
    """

    name: str
    template: CarriedObject
    packages: tuple[str, ...] = ()

    @functools.cached_property
    def parameter_names(self) -> list[str]:
        """The names that its `set_params` takes, with nested ones such as `svr__C`."""
        with self.template.importable():
            names = set(self.template.value.get_params())
            for prefix, part in _parts(self.template.value).items():
                if _is_lightgbm(part):
                    names |= {prefix + name for name in lightgbm_parameter_names()}
        return sorted(names)

    def configured(self, settings: Mapping[str, Any], seed: int) -> "ExternalModel":
        """Return an unfitted model with those of a trial's `model.NAME` settings that it takes."""
        chosen = {
            name: settings[PARAMETER_PREFIX + name]
            for name in self.parameter_names
            if PARAMETER_PREFIX + name in settings
        }
        with self.template.importable():
            estimator = clone(self.template.value)
            estimator.set_params(**chosen)
            estimator.set_params(**_managed_parameters(estimator, seed))
        return ExternalModel(self, estimator)


Regressors = Mapping[str, ExternalRegressor]
"""The external regressors of an experiment, by name."""


@dataclass(eq=False)
class ExternalModel:
    """One trial's estimator of an external regressor, with the interface of the built-in models."""

    regressor: ExternalRegressor
    estimator: Any
    n_features_in_: int = 0

    unscaled = False
    """Whether the model takes its inputs in their own units. An external one never does."""

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        """Fit the estimator to the inputs `X` and the targets `y`."""
        self.n_features_in_ = X.shape[1]
        with self._running():
            self.estimator.fit(X, y)
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        """Return one prediction for each row of `X`."""
        with self._running(), warnings.catch_warnings():
            # Some versions of LightGBM invent names for the columns, and then miss them.
            warnings.filterwarnings("ignore", "X does not have valid feature names")
            predicted = np.array(self.estimator.predict(X), dtype=np.float64)
        if predicted.shape not in ((len(X),), (len(X), 1)):
            raise ValueError(
                f"{self.regressor.name} predicted an array of shape {predicted.shape} for "
                f"{len(X)} samples. Its `predict` must return one number for each."
            )
        return predicted.ravel()

    @contextlib.contextmanager
    def _running(self) -> Iterator[None]:
        """Make the user's code importable, and keep joblib from starting processes that lack it."""
        with self.regressor.template.importable(), joblib.parallel_config(backend="threading"):
            yield


def _parts(estimator: Any) -> dict[str, Any]:
    """Return an estimator and those nested in it, by the prefix of their parameters' names."""
    nested = {
        f"{name}__": value
        for name, value in estimator.get_params().items()
        if hasattr(value, "get_params") and not isinstance(value, type)
    }
    return {"": estimator, **nested}


def _is_lightgbm(estimator: Any) -> bool:
    return any(cls.__module__.startswith("lightgbm.") for cls in type(estimator).__mro__)


def _managed_parameters(estimator: Any, seed: int) -> dict[str, Any]:
    """Return the parameters that hydrotune sets: seeds, threads, verbosity and caches."""
    managed: dict[str, Any] = {}
    parallel_prefixes: list[str] = []
    for prefix, part in sorted(_parts(estimator).items()):  # a part comes after what holds it
        present = part.get_params(deep=False)
        if "random_state" in present and present["random_state"] is None:
            managed[f"{prefix}random_state"] = seed
        # Inside an estimator that works in parallel, each part has one thread.
        threads = 1 if prefix.startswith(tuple(parallel_prefixes)) else allowed_threads()
        for name in present.keys() & THREAD_PARAMETERS:
            managed[prefix + name] = threads
            parallel_prefixes.append(prefix)
        if _is_lightgbm(part) and not present.keys() & {"verbose", "verbosity"}:
            managed[f"{prefix}verbose"] = -1
        if isinstance(part, Pipeline):
            # Its cache is a folder of pickles, which a model file must not be able to point to.
            managed[f"{prefix}memory"] = None
    return managed
