"""The registry of searchers: their names, and the traits that tell a search how to treat each.

A *searcher* is a search algorithm as an experiment names it, such as `tpe`. It runs as an Optuna
sampler. `async` is the schedule under which a searcher gets results in their order of arrival.
"""

import importlib
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from optuna.samplers import BaseSampler

from hydrotune.errors import InputError

ENTRY_POINT_GROUP = "hydrotune.searchers"
AUTO = "auto"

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


@dataclass(frozen=True, kw_only=True)
class Traits:
    """What a search must know of a sampler. The defaults are safe for an unknown one.

    Attributes:
        takes_one_metric: The sampler cannot optimise several metrics.
        needs_declared_space: The sampler must know every parameter before the first trial.
        ignores_constraints: The sampler does not look at constraints, so a trial that breaks one
            is reported to it with the worst possible value.
        ignores_pruned_trials: The sampler learns from complete trials alone, so a pruned trial is
            reported to it as complete, with its last value.
        needs_numbered_choices: The sampler would draw a categorical parameter at random, so it is
            given an integer parameter instead: the index of the choice.
        proposes_users_values: The sampler only picks among values that the user listed, so its
            proposals are not rounded.
        learns: The sampler's proposals depend on earlier results.
        learns_from_estimates: The sampler allows a trial's value to change between proposals.
            Under `schedule: steps`, it is shown running trials with estimates of their values.
        slows_with_history: A proposal takes longer the more trials there are. Under `steps` and
            `async`, the sampler is shown only the best and the latest trials.
        allows_variations: While workers are waiting under `async`, cheap variations on the
            sampler's latest proposals may be tried without asking it. This is false for a grid or
            a sequence, which must be followed exactly.
        make_portable: A function that changes a sampler so that its proposals do not depend on the
            processor's rounding errors.
    """

    takes_one_metric: bool = False
    needs_declared_space: bool = False
    ignores_constraints: bool = False
    ignores_pruned_trials: bool = False
    needs_numbered_choices: bool = False
    proposes_users_values: bool = False
    learns: bool = True
    learns_from_estimates: bool = False
    slows_with_history: bool = False
    allows_variations: bool = False
    make_portable: Callable[[Any], None] | None = None


def _turn_rounding_on(sampler: Any) -> None:
    sampler.should_round = True


def _make_tpe_portable(sampler: Any) -> None:
    from hydrotune.compat import portable_tpe

    if type(sampler).__module__.startswith("optuna."):  # a user's subclass is left as it is
        portable_tpe.make_portable(sampler)


def _make_cma_portable(sampler: Any) -> None:
    from hydrotune.compat import portable_cma

    if type(sampler).__module__.startswith("optuna."):
        portable_cma.make_portable(sampler)


# Each key is a sampler's top-level package and class name. A subclass has its parent's traits.
_TRAITS = {
    "optuna.TPESampler": Traits(
        learns_from_estimates=True,
        slows_with_history=True,
        allows_variations=True,
        make_portable=_make_tpe_portable,
    ),
    "optuna.RandomSampler": Traits(learns=False, allows_variations=True),
    "optuna.CmaEsSampler": Traits(
        takes_one_metric=True,
        ignores_constraints=True,
        ignores_pruned_trials=True,
        needs_numbered_choices=True,
        slows_with_history=True,
        allows_variations=True,
        make_portable=_make_cma_portable,
    ),
    "optuna.NSGAIISampler": Traits(ignores_pruned_trials=True, allows_variations=True),
    "optuna.GridSampler": Traits(needs_declared_space=True, proposes_users_values=True),
    "optuna.BruteForceSampler": Traits(needs_declared_space=True, proposes_users_values=True),
    "optuna.PartialFixedSampler": Traits(needs_declared_space=True),
    "hydrotune.GridSampler": Traits(needs_declared_space=True, make_portable=_turn_rounding_on),
    "hydrotune.GaussianProcessSampler": Traits(
        takes_one_metric=True,
        ignores_constraints=True,
        learns_from_estimates=True,
        allows_variations=True,
        make_portable=_turn_rounding_on,
    ),
    "hydrotune.MetaheuristicSampler": Traits(
        takes_one_metric=True, ignores_constraints=True, allows_variations=True
    ),
}


def traits_of(sampler: BaseSampler) -> Traits:
    """Return the traits of the sampler's class, or of its nearest parent that has any."""
    for sampler_class in type(sampler).__mro__:
        package = sampler_class.__module__.partition(".")[0]
        if traits := _TRAITS.get(f"{package}.{sampler_class.__name__}"):
            is_subclass = sampler_class is not type(sampler)  # it may have lifted this limit
            return replace(traits, needs_declared_space=False) if is_subclass else traits
    return Traits()


def installed_searchers() -> dict[str, str]:
    """Return every searcher's name and `module:Class`, with those that other packages add."""
    added = {point.name: point.value for point in entry_points(group=ENTRY_POINT_GROUP)}
    return BUILT_IN | {name: path for name, path in added.items() if name not in BUILT_IN}


def import_class(description: str, path: str, folder: Path) -> Callable[..., Any]:
    """Import a sampler's or a pruner's class. The arguments are those of `import_member`."""
    imported = import_member(description, path, folder)
    if not callable(imported):
        raise InputError(f"{description} is not a class. Name an Optuna sampler or pruner.")
    return imported


def import_member(description: str, path: str, folder: Path) -> Any:
    """Import `module:name` from the installed packages, or else from `folder`.

    `description`, such as "searcher tpe", begins any error message.
    """
    module, _, attribute = path.rpartition(":")
    extra_path = str(folder.resolve())
    sys.path.append(extra_path)
    try:
        imported = getattr(importlib.import_module(module.removesuffix(".py")), attribute)
    except Exception as error:
        raise InputError(
            f"{description} cannot be loaded ({type(error).__name__}: {error}). "
            "Install its package, or put its file beside the experiment."
        ) from None
    finally:
        sys.path.remove(extra_path)
    return imported
