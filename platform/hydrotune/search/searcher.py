"""Builds an Optuna sampler from a searcher: the name and the settings that the user gave."""

import copy
import functools
import inspect
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from optuna.distributions import CategoricalDistribution, FloatDistribution
from optuna.exceptions import ExperimentalWarning
from optuna.samplers import BaseSampler

from hydrotune.compat import optuna_internals
from hydrotune.errors import InputError, unknown_name
from hydrotune.search.space.declared import is_plain
from hydrotune.search.space.space import Space
from hydrotune.searchers import Metaheuristic, MetaheuristicSampler
from hydrotune.searchers.registry import (
    AUTO,
    BUILT_IN,
    import_class,
    installed_searchers,
    traits_of,
)
from hydrotune.sections import Instance

# Within these limits, `auto` chooses the Gaussian process.
_MAX_GP_DIMENSIONS = 60
_MAX_GP_IN_FLIGHT = 64
_MAX_GP_TRIALS = 2000

# With this many continuous dimensions, `auto` gives the Gaussian process its setting `continuous`.
_MIN_CONTINUOUS_DIMENSIONS = 4
_MIN_CONTINUOUS_SHARE = 0.75
_CONTINUOUS_GP_SETTINGS = {"continuous": True, "n_startup_trials": 12}


@dataclass(frozen=True)
class Searcher:
    """The recipe for a search's sampler.

    Attributes:
        name: A built-in or installed searcher's name, such as "tpe", or `module:Class`.
        settings: The sampler's arguments, or under `instance` a sampler that was made in Python.
        folder: Where a user's own `module:Class` is looked for, besides the installed packages.
        auto_note: If `auto` chose this searcher, a sentence that says so.
    """

    name: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    folder: Path = Path()
    auto_note: str = ""

    @classmethod
    def automatic(
        cls,
        space: Space,
        *,
        metrics: int,
        trials: int,
        in_flight: int | None,
        allows_continuous: bool,
    ) -> Self:
        """Return the searcher that `searcher: auto` stands for.

        Args:
            space: The space to search.
            metrics: How many metrics are optimised.
            trials: How many trials the search will run.
            in_flight: The experiment's `parallelism`, or None if it sets none.
            allows_continuous: Whether the Gaussian process may get its setting `continuous`.
        """
        settings: dict[str, Any] = {}
        if metrics > 1 and trials > _MAX_GP_TRIALS:
            name, reason = "nsga2", "several metrics and many trials"
        elif metrics > 1:
            name, reason = "tpe", "several metrics"
        elif trials > _MAX_GP_TRIALS:
            name, reason = "pso", f"over {_MAX_GP_TRIALS:,} trials, as its proposals stay cheap"
        elif len(space.distributions) > _MAX_GP_DIMENSIONS:
            name, reason = "tpe", f"over {_MAX_GP_DIMENSIONS} dimensions"
        elif (in_flight or 0) > _MAX_GP_IN_FLIGHT:
            name, reason = "tpe", f"over {_MAX_GP_IN_FLIGHT} trials in flight"
        elif allows_continuous and _is_mostly_continuous(space):
            name, reason = "gp", "continuous parameters, with the setting `continuous`"
            settings = dict(_CONTINUOUS_GP_SETTINGS)
        else:
            name, reason = "gp", f"one metric and up to {_MAX_GP_TRIALS:,} trials"
        note = f"Searcher: {name} (chosen automatically, for {reason})."
        return cls(name, settings, auto_note=note)

    @property
    def is_built_in(self) -> bool:
        """Whether the sampler can be built without any of the user's code."""
        return self.name in BUILT_IN and is_plain(dict(self.settings))

    @property
    def is_instance(self) -> bool:
        """Whether the user gave a sampler that is already made."""
        return isinstance(self.settings.get("instance"), Instance)

    def create(self, space: Space, seed: int, n_trials: int) -> BaseSampler:
        """Build the sampler. It is given `seed`, `n_trials` and `space` if it takes them."""
        if self.is_instance:
            sampler = _copy_of(self.settings["instance"].value)
        else:
            sampler = self._construct({"seed": seed, "n_trials": n_trials, "space": space})
        if not isinstance(sampler, BaseSampler):
            raise InputError(f"searcher {self.name} is no Optuna sampler. Subclass BaseSampler.")
        return sampler

    def check(self, space: Space, metrics: int) -> None:
        """Raise an `InputError` if the sampler cannot take this space or this number of metrics."""
        sampler = self.create(space, seed=0, n_trials=1)
        traits = traits_of(sampler)
        if traits.needs_declared_space and not space.parameters:
            raise InputError(
                f"searcher {self.name} must know every parameter before the first trial. "
                "Give a `space`, or choose another searcher."
            )
        if traits.takes_one_metric and metrics > 1:
            raise InputError(f"searcher {self.name} takes one metric. For several, use nsga2.")
        optuna_internals.constraints_function(sampler)  # raises if constraints would be lost

    def _construct(self, offered: dict[str, Any]) -> object:
        """Call the sampler's class with the settings, and with what it takes of `offered`."""
        factory = self._factory()
        accepted = inspect.signature(factory).parameters
        takes_any_keyword = any(p.kind is p.VAR_KEYWORD for p in accepted.values())
        for key in self.settings:
            if key not in accepted and not takes_any_keyword:
                valid = [name for name in accepted if name not in offered]
                raise InputError(f"searcher {self.name}: {unknown_name('setting', key, valid)}")
        arguments = {key: value for key, value in offered.items() if key in accepted}
        if self.name == "nsga2":  # its own default of 50 would leave a small budget one generation
            arguments["population_size"] = max(8, round(1.5 * offered["n_trials"] ** 0.5))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ExperimentalWarning)
                return factory(**arguments | dict(self.settings))
        except (TypeError, ValueError, ImportError) as error:
            raise InputError(f"searcher {self.name}: {str(error).rstrip('.')}.") from None

    def _factory(self) -> Callable[..., object]:
        path = BUILT_IN.get(self.name) or installed_searchers().get(self.name, self.name)
        if ":" not in path:
            problem = unknown_name("searcher", self.name, [AUTO, *installed_searchers()])
            raise InputError(f"{problem} Or give module:Class.")
        imported = import_class(f"searcher {self.name}", path, self.folder)
        if inspect.isclass(imported) and issubclass(imported, Metaheuristic):
            return functools.partial(MetaheuristicSampler, imported)
        return imported


def _is_mostly_continuous(space: Space) -> bool:
    """Return whether a space has no choices and no conditions, and enough continuous ranges."""
    distributions = list(space.distributions.values())
    if any(isinstance(distribution, CategoricalDistribution) for distribution in distributions):
        return False
    if any(parameter.when for parameter in space.parameters.values()):
        return False
    n_continuous = sum(isinstance(d, FloatDistribution) and not d.step for d in distributions)
    needed = max(_MIN_CONTINUOUS_DIMENSIONS, _MIN_CONTINUOUS_SHARE * len(distributions))
    return n_continuous >= needed


def _copy_of(sampler: object) -> object:
    """Return a deep copy of the user's sampler. Its locks cannot be copied, so they are shared."""
    locks = {id(item): item for item in vars(sampler).values() if hasattr(item, "acquire")}
    return copy.deepcopy(sampler, memo=locks)
