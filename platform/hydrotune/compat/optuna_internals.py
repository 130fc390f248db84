"""Reads the settings of Optuna's samplers, which Optuna keeps under private names.

A later Optuna may rename them. Each function here then falls back, or raises a clear error.
"""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import optuna
from optuna.samplers import BaseSampler, PartialFixedSampler
from optuna.trial import FrozenTrial

from hydrotune.errors import InputError

ConstraintsFunction = Callable[[FrozenTrial], Sequence[float]]


def constraints_function(sampler: BaseSampler) -> ConstraintsFunction | None:
    """Return the `constraints_func` that a sampler was made with, or None if it has none.

    Raises:
        InputError: The sampler takes such a function, but where it keeps it cannot be found.
    """
    attributes: dict[str, Any] = getattr(sampler, "__dict__", {})
    if "_constraints_func" in attributes:
        return attributes["_constraints_func"]
    if not _is_optunas_and_takes(sampler, "constraints_func"):
        return None
    renamed = [value for name, value in attributes.items() if "constraint" in name]
    if len(renamed) == 1 and (renamed[0] is None or callable(renamed[0])):
        return renamed[0]
    raise InputError(
        f"hydrotune cannot tell whether this {type(sampler).__name__} of Optuna "
        f"{optuna.__version__} has a constraints_func, so its constraints could be lost. "
        "Upgrade hydrotune, or pip install 'optuna==5.1.*'."
    )


def is_fixed_by_user(sampler: BaseSampler, name: str) -> bool:
    """Return whether a `PartialFixedSampler` may be passing on the user's value for a parameter.

    hydrotune rounds a sampler's proposals, but not a value that the user fixed. If the fixed
    parameters cannot be found, this returns True for all of them, so that none is rounded.
    """
    if not isinstance(sampler, PartialFixedSampler):
        return False
    fixed_params = getattr(sampler, "_fixed_params", None)
    return fixed_params is None or name in fixed_params


def _is_optunas_and_takes(sampler: BaseSampler, argument: str) -> bool:
    constructor = type(sampler).__init__
    is_optunas = getattr(constructor, "__module__", "").startswith("optuna.")
    return is_optunas and argument in inspect.signature(constructor).parameters
