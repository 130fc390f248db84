"""Builds an Optuna pruner from the experiment's `pruner` key."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from optuna.pruners import BasePruner

from hydrotune.errors import InputError, unknown_name
from hydrotune.searchers.registry import import_class
from hydrotune.sections import Instance
from hydrotune.user_code import is_users_file

BUILT_IN: dict[str, tuple[str, dict[str, Any]]] = {
    "median": ("optuna.pruners:MedianPruner", {}),
    "asha": ("optuna.pruners:SuccessiveHalvingPruner", {"reduction_factor": 3}),
    "hyperband": ("optuna.pruners:HyperbandPruner", {}),
}
"""For each name, the pruner's `module:Class` and its default settings."""


def pickled_pruner(spec: Mapping[str, Any], folder: Path) -> bytes:
    """Return the pruner as a pickle.

    Each trial unpickles its own copy, so that no trial depends on what its worker did before.

    Args:
        spec: The pruner's `name`, with its settings or with an `instance` from Python.
        folder: Where a user's own `module:Class` is looked for, besides the installed packages.
    """
    import cloudpickle

    pruner = _create(spec, folder)
    module = inspect.getmodule(type(pruner))
    is_users = module is not None and is_users_file(getattr(module, "__file__", None))
    if module is None or module.__name__ == "__main__" or not is_users:
        return cloudpickle.dumps(pruner)
    cloudpickle.register_pickle_by_value(module)  # workers do not have the user's file
    try:
        return cloudpickle.dumps(pruner)
    finally:
        cloudpickle.unregister_pickle_by_value(module)


def _create(spec: Mapping[str, Any], folder: Path) -> BasePruner:
    settings = dict(spec)
    name = settings.pop("name")
    instance = settings.pop("instance", None)
    if isinstance(instance, Instance):
        pruner = instance.value
    else:
        path, defaults = BUILT_IN.get(name, (name, {}))
        if ":" not in path:
            raise InputError(f"{unknown_name('pruner', name, BUILT_IN)} Or give module:Class.")
        pruner_class = import_class(f"pruner {name}", path, folder)
        try:
            pruner = pruner_class(**defaults | settings)
        except (TypeError, ValueError) as error:
            reason = str(error).rstrip(".")
            raise InputError(f"pruner {name}: {reason}. Check its settings.") from None
    if not isinstance(pruner, BasePruner):
        raise InputError(f"pruner {name} is no Optuna pruner. Subclass BasePruner.")
    return pruner
