"""From a searcher's name and settings to an Optuna sampler."""

import copy
import functools
import importlib
import inspect
import sys
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from optuna.exceptions import ExperimentalWarning
from optuna.samplers import BaseSampler, CmaEsSampler

from hydrotune.errors import InputError, unknown_name
from hydrotune.search.space.declared import is_plain
from hydrotune.search.space.space import Space
from hydrotune.searchers import GaussianProcessSampler, Metaheuristic, MetaheuristicSampler
from hydrotune.sections import Instance

ENTRY_POINT_GROUP = "hydrotune.searchers"
AUTO = "auto"
_NEEDING_A_SPACE = ("GridSampler", "BruteForceSampler", "PartialFixedSampler")

BUILT_IN = {
    "tpe": "optuna.samplers:TPESampler",
    "gp": "hydrotune.searchers:GaussianProcessSampler",
    "random": "optuna.samplers:RandomSampler",
    "cmaes": "optuna.samplers:CmaEsSampler",
    "grid": "hydrotune.search.grid:GridSampler",
    "nsga2": "optuna.samplers:NSGAIISampler",
    "ga": "hydrotune.searchers.genetic:Genetic",
    "sa": "hydrotune.searchers.annealing:Annealing",
    "da": "hydrotune.searchers.dragonfly:Dragonfly",
    "pso": "hydrotune.searchers.particle_swarm:ParticleSwarm",
    "gwo": "hydrotune.searchers.grey_wolf:GreyWolf",
    "cs": "hydrotune.searchers.cuckoo:Cuckoo",
}


def searchers() -> dict[str, str]:
    """Every searcher's name and its `module:Class`, those of other packages included."""
    added = {point.name: point.value for point in entry_points(group=ENTRY_POINT_GROUP)}
    return BUILT_IN | {name: path for name, path in added.items() if name not in BUILT_IN}


@dataclass(frozen=True)
class Searcher:
    name: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    folder: Path = Path()
    """Where a user's own `module:Class` is looked for, besides the installed packages."""
    choice: str = ""
    """Where `auto` chose it: a sentence that says so."""

    @property
    def is_shipped(self) -> bool:
        return self.name in BUILT_IN and is_plain(dict(self.settings))

    def create(self, space: Space, seed: int, n_trials: int) -> BaseSampler:
        """Build the sampler. It gets `seed`, `n_trials` and `space` if it has such arguments."""
        if isinstance(given_instance := self.settings.get("instance"), Instance):
            own = vars(given_instance.value).values()
            locks = {id(item): item for item in own if hasattr(item, "acquire")}  # not to be copied
            return self._checked(copy.deepcopy(given_instance.value, locks))
        factory = self._factory()
        if inspect.isclass(factory) and issubclass(factory, Metaheuristic):
            factory = functools.partial(MetaheuristicSampler, factory)
        accepted = inspect.signature(factory).parameters
        given = {"seed": seed, "n_trials": n_trials, "space": space}
        if self.name == "nsga2":  # its own default of 50 would leave a small budget one generation
            given["population_size"] = max(8, round(1.5 * n_trials**0.5))
        open_ended = any(p.kind is p.VAR_KEYWORD for p in accepted.values())
        for key in self.settings:
            if key not in accepted and not open_ended:
                valid = [name for name in accepted if name not in ("seed", "n_trials", "space")]
                raise InputError(f"searcher {self.name}: {unknown_name('setting', key, valid)}")
        arguments = {key: value for key, value in given.items() if key in accepted}
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ExperimentalWarning)
                sampler = factory(**arguments | dict(self.settings))
        except (TypeError, ValueError, ImportError) as error:
            raise InputError(f"searcher {self.name}: {str(error).rstrip('.')}.") from None
        return self._checked(sampler)

    def _checked(self, sampler: Any) -> BaseSampler:
        if not isinstance(sampler, BaseSampler):
            raise InputError(f"searcher {self.name} is no Optuna sampler. Subclass BaseSampler.")
        return sampler

    def check(self, space: Space, n_goals: int) -> None:
        """Raise now what `create` or the first proposal would raise later."""
        sampler = self.create(space, seed=0, n_trials=1)
        if not space.parameters and type(sampler).__name__ in _NEEDING_A_SPACE:
            raise InputError(
                f"searcher {self.name} must know every parameter before the first trial. "
                "Give a `space`, or choose another searcher."
            )
        if n_goals > 1 and isinstance(
            sampler, MetaheuristicSampler | CmaEsSampler | GaussianProcessSampler
        ):
            raise InputError(f"searcher {self.name} takes one metric. For several, use nsga2.")

    def _factory(self) -> Callable[..., object]:
        path = BUILT_IN.get(self.name) or searchers().get(self.name, self.name)
        if ":" not in path:
            raise InputError(
                f"{unknown_name('searcher', self.name, [AUTO, *searchers()])} Or give module:Class."
            )
        return import_class(f"searcher {self.name}", path, self.folder)


def import_class(what: str, path: str, folder: Path) -> Callable[..., Any]:
    """`module:Class`, from the installed packages or from `folder`."""
    module, _, attribute = path.rpartition(":")
    sys.path.append(place := str(folder.resolve()))
    try:
        factory = getattr(importlib.import_module(module.removesuffix(".py")), attribute)
    except Exception as error:
        raise InputError(
            f"{what} cannot be loaded ({type(error).__name__}: {error}). "
            "Install its package, or put its file beside the experiment."
        ) from None
    finally:
        sys.path.remove(place)
    if not callable(factory):
        raise InputError(f"{what} is not a class. Name one of Optuna's kind.")
    return factory
