"""From a pruner's name and settings to an Optuna pruner."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from optuna.pruners import BasePruner

from hydrotune.errors import InputError, unknown_name
from hydrotune.search.samplers import import_class
from hydrotune.sections import Instance

BUILT_IN: dict[str, tuple[str, dict[str, Any]]] = {
    "median": ("optuna.pruners:MedianPruner", {}),
    "asha": ("optuna.pruners:SuccessiveHalvingPruner", {"reduction_factor": 3}),
    "hyperband": ("optuna.pruners:HyperbandPruner", {}),
}


def pickled_pruner(spec: Mapping[str, Any], folder: Path) -> bytes:
    """Each trial unpickles its own, so that none depends on what its worker did before."""
    import cloudpickle

    settings = dict(spec)
    name, given = settings.pop("name"), settings.pop("instance", None)
    path, defaults = BUILT_IN.get(name, (name, {}))
    if not isinstance(given, Instance) and ":" not in path:
        raise InputError(f"{unknown_name('pruner', name, BUILT_IN)} Or give module:Class.")
    try:
        pruner = (
            given.value
            if given
            else import_class(f"pruner {name}", path, folder)(**defaults | settings)
        )
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"pruner {name}: {str(error).rstrip('.')}. Check its settings.") from None
    if not isinstance(pruner, BasePruner):
        raise InputError(f"pruner {name} is no Optuna pruner. Subclass BasePruner.")
    module: Any = inspect.getmodule(type(pruner))
    own = (
        module
        and module.__name__ != "__main__"
        and "-packages" not in getattr(module, "__file__", "")
    )
    if own:  # workers do not have the user's file
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(pruner)
    finally:
        if own:
            cloudpickle.unregister_pickle_by_value(module)
