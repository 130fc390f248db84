"""From a space as written, with `extends` and `by_step`, to one layer."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hydrotune.errors import InputError, prefixing_errors, unknown_name
from hydrotune.experiment.definitions import Definitions
from hydrotune.search.space.declared import python_numbers
from hydrotune.search.space.foreign import converted

ROLES = ("variables", "target", "inputs", "local", "highest", "with_weather")
_STEPS = {"s": "hour", "min": "hour", "h": "hour", "D": "day", "MS": "month", "YS": "month"}
STEP_KINDS = tuple(dict.fromkeys(_STEPS.values()))
_GROUPS = (*ROLES, "by_step")
"""The keys that hold several parameters."""
_KINDS = ("choices", "value", "subset_of", "distribution")
_MOST_EXTENSIONS = 10


def gather(
    spec: Mapping[str, Any],
    folder: Path | None,
    definitions: Definitions,
    onto: Mapping[str, Any] | None = None,
    step: str | None = None,
    depth: int = 0,
) -> dict[str, Any]:
    """The space, laid over what it `extends`, or else over `onto`.

    Given the kind of a record's `step`, each layer's `by_step` is applied before the next layer is.
    """
    with prefixing_errors("space"):
        own = _converted({str(name): python_numbers(entry) for name, entry in spec.items()})
    if "extends" in own:
        base, _, path = definitions.find("space", str(own.pop("extends")), folder)
        if depth > _MOST_EXTENSIONS:
            raise InputError(f"{path}: spaces extend each other in a circle. Drop one `extends`.")
        onto = gather(base, path and path.parent, definitions, step=step, depth=depth + 1)
    merged = own if onto is None else _laid_over(onto, own)
    return _for_step(merged, step) if step else merged


def _converted(spec: Mapping[str, Any], groups: Sequence[str] = _GROUPS) -> dict[str, Any]:
    """Return the space with other libraries' distributions converted, also under its roles."""
    entries = {}
    for name, entry in spec.items():
        with prefixing_errors(name):
            if name == "start_from":
                entries[name] = entry
            elif name in groups and _is_partial(entry) and "grid_search" not in entry:
                entries[name] = _converted(entry, STEP_KINDS if name == "by_step" else ROLES)
            else:
                entries[name] = converted(entry)
    return entries


def step_kind(frequency: str) -> str:
    return _STEPS[frequency.lstrip("0123456789")]


def _for_step(spec: Mapping[str, Any], step: str) -> dict[str, Any]:
    rest = dict(spec)
    changes = rest.pop("by_step", None) or {}
    if not (isinstance(changes, Mapping) and all(isinstance(c, Mapping) for c in changes.values())):
        raise InputError("space: by_step takes changes under `hour`, `day` or `month`.")
    for key in set(changes) - set(STEP_KINDS):
        raise InputError(f"space: by_step: {unknown_name('step', key, STEP_KINDS)}")
    return _laid_over(rest, dict(changes.get(step, {})))


def without_starts(spec: Mapping[str, Any]) -> tuple[dict[str, Any], list[Mapping[str, Any]]]:
    """A space, and its `start_from`: the configurations to try first."""
    starts = (rest := dict(spec)).pop("start_from", None) or []
    if not (isinstance(starts, list) and all(isinstance(start, Mapping) for start in starts)):
        raise InputError("space: start_from takes a list of configurations, as in [{x: 1}].")
    return rest, starts


def _laid_over(onto: Mapping[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    for role in ROLES:
        if isinstance(own.get(role), Mapping) and isinstance(onto.get(role), Mapping):
            own[role] = overlay(onto[role], own[role], keep_null=role in ("target", "inputs"))
    return overlay(onto, own, whole=_GROUPS)


def overlay(
    base: Mapping[str, Any],
    changes: Mapping[str, Any],
    *,
    keep_null: bool = False,
    whole: Sequence[str] = (),
) -> dict[str, Any]:
    """A change replaces a parameter, or amends it if it only gives some keys. Null removes it."""
    merged = dict(base)
    for name, change in changes.items():
        old = merged.get(name)
        if change is None and not keep_null:
            merged.pop(name, None)
        elif name not in whole and isinstance(old, Mapping) and _is_partial(change):
            merged[name] = {**old, **change}
        else:
            merged[name] = change
    return merged


def _is_partial(entry: Any) -> bool:
    return isinstance(entry, Mapping) and not (
        {"low", "high"} <= set(entry) or any(kind in entry for kind in _KINDS)
    )
