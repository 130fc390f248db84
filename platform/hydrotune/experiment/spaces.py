"""Resolves a search space as it was written, with `extends` and `by_step`, into one dict.

`extends` names another space, which this one changes. `by_step` holds changes that apply only to
hourly, daily or monthly data. A *role* is a key of a forecast's space that groups parameters by
what they apply to, such as `target` or `inputs`. objectives/forecast/roles.py describes each.
"""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from hydrotune.errors import InputError, prefixing_errors, unknown_name
from hydrotune.experiment.definitions import Definitions
from hydrotune.search.space.declared import python_numbers
from hydrotune.search.space.foreign import convert_entry

ROLES = ("variables", "target", "inputs", "local", "highest", "with_weather")
"""The keys of a forecast's space that hold a group of parameters, such as those of its target."""
_STEP_KIND_BY_FREQUENCY = {
    "s": "hour",
    "min": "hour",
    "h": "hour",
    "D": "day",
    "MS": "month",
    "YS": "month",
}
STEP_KINDS = tuple(dict.fromkeys(_STEP_KIND_BY_FREQUENCY.values()))
"""The kinds of record for which `by_step` may change a space: hour, day and month."""
WITH_GR4J = "with_gr4j"
SIMULATION = "simulation"
CONDITIONS = (WITH_GR4J, SIMULATION)
"""The keys of a forecast's space whose changes apply only to a record that suits GR4J, or only to
lead 0. They are applied in this order, after those of `by_step`.
"""
_GROUPS = (*ROLES, "by_step", *CONDITIONS)
"""The keys of a space that hold several parameters."""
_DEFINING_KEYS = ("choices", "value", "subset_of", "distribution")
"""Each of these keys defines a parameter by itself, as `low` and `high` do together."""
_MAX_EXTENDS_DEPTH = 10


def resolve_space(
    spec: Mapping[str, Any],
    folder: Path | None,
    definitions: Definitions,
    *,
    base: Mapping[str, Any] | None = None,
    step: str | None = None,
    conditions: Collection[str] = (),
    depth: int = 0,
) -> dict[str, Any]:
    """Return a space merged with the space that it `extends`, or else with `base`.

    Args:
        spec: The space as it was written.
        folder: What the path in `extends` is relative to. None allows only shipped names.
        definitions: Holds the shipped spaces.
        base: The space that `spec` changes, if it has no `extends`.
        step: One of `STEP_KINDS`. If it is given, each space's `by_step` changes for that kind of
            record are applied, before the changes of the space that extends it.
        conditions: Those of `CONDITIONS` whose changes are applied too, if `step` is given.
        depth: How many `extends` have led here.
    """
    with prefixing_errors("space"):
        entries = {str(name): python_numbers(entry) for name, entry in spec.items()}
        entries = _with_distributions_converted(entries)
    if "extends" in entries:
        extended, _, path = definitions.find("space", str(entries.pop("extends")), folder)
        if depth > _MAX_EXTENDS_DEPTH:
            raise InputError(f"{path}: spaces extend each other in a circle. Drop one `extends`.")
        its_folder = path.parent if path else None
        base = resolve_space(
            extended, its_folder, definitions, step=step, conditions=conditions, depth=depth + 1
        )
    merged = entries if base is None else _merged(base, entries)
    return _with_conditions(_for_step(merged, step), conditions) if step else merged


def _with_distributions_converted(
    spec: Mapping[str, Any], groups: Sequence[str] = _GROUPS
) -> dict[str, Any]:
    """Return the space with other libraries' distributions converted, also under its roles."""
    entries = {}
    for name, entry in spec.items():
        with prefixing_errors(name):
            if name == "start_from":
                entries[name] = entry
            elif name in groups and _is_partial(entry) and "grid_search" not in entry:
                entries[name] = _with_distributions_converted(
                    entry, STEP_KINDS if name == "by_step" else ROLES
                )
            else:
                entries[name] = convert_entry(entry)
    return entries


def step_kind(frequency: str) -> str:
    """Return which of `STEP_KINDS` applies to a pandas frequency, such as "hour" for "15min"."""
    return _STEP_KIND_BY_FREQUENCY[frequency.lstrip("0123456789")]


def _for_step(spec: Mapping[str, Any], step: str) -> dict[str, Any]:
    """Return a space with its `by_step` changes for one kind of time step applied."""
    entries = dict(spec)
    by_step = entries.pop("by_step", None) or {}
    if not isinstance(by_step, Mapping) or not all(
        isinstance(changes, Mapping) for changes in by_step.values()
    ):
        raise InputError("space: by_step takes changes under `hour`, `day` or `month`.")
    unknown = [key for key in by_step if key not in STEP_KINDS]
    if unknown:
        raise InputError(f"space: by_step: {unknown_name('step', unknown[0], STEP_KINDS)}")
    return _merged(entries, by_step.get(step, {}))


def _with_conditions(spec: Mapping[str, Any], conditions: Collection[str]) -> dict[str, Any]:
    """Return a space with the changes of some of `CONDITIONS` applied, and the others dropped."""
    entries = {name: entry for name, entry in spec.items() if name not in CONDITIONS}
    for condition in CONDITIONS:
        changes = spec.get(condition) or {}
        if not isinstance(changes, Mapping):
            raise InputError(f"space: {condition}: this takes parameters, as in `root: 2`.")
        if condition in conditions:
            entries = _merged(entries, changes)
    return entries


def split_start_from(spec: Mapping[str, Any]) -> tuple[dict[str, Any], list[Mapping[str, Any]]]:
    """Return a space without `start_from`, and that key's configurations, which are tried first."""
    rest = dict(spec)
    starts = rest.pop("start_from", None) or []
    if not (isinstance(starts, list) and all(isinstance(start, Mapping) for start in starts)):
        raise InputError("space: start_from takes a list of configurations, as in [{x: 1}].")
    return rest, starts


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return a space with changes applied, both at its top level and within each role."""
    changes = dict(changes)
    for role in ROLES:
        if isinstance(changes.get(role), Mapping) and isinstance(base.get(role), Mapping):
            # These two roles are later laid over the role `variables`. A null is kept until then,
            # so that it can remove a parameter that `variables` gives.
            keep_null = role in ("target", "inputs")
            changes[role] = overlay(base[role], changes[role], keep_null=keep_null)
    return overlay(base, changes, replace_whole=_GROUPS)


def overlay(
    base: Mapping[str, Any],
    changes: Mapping[str, Any],
    *,
    keep_null: bool = False,
    replace_whole: Sequence[str] = (),
) -> dict[str, Any]:
    """Return the parameters of `base` with changes applied.

    A change replaces the parameter of its name. If it gives only some keys, as `{high: 100}` does,
    it amends the parameter. None removes the parameter.

    Args:
        base: The parameters, by name.
        changes: The changes, by name.
        keep_null: Whether a None is kept as the value, instead of removing the parameter.
        replace_whole: The names that are always replaced, and never amended.
    """
    merged = dict(base)
    for name, change in changes.items():
        old = merged.get(name)
        if change is None and not keep_null:
            merged.pop(name, None)
        elif name not in replace_whole and isinstance(old, Mapping) and _is_partial(change):
            merged[name] = {**old, **change}
        else:
            merged[name] = change
    return merged


def _is_partial(entry: Any) -> bool:
    """Return whether an entry is a dict that does not define a parameter by itself."""
    return isinstance(entry, Mapping) and not (
        {"low", "high"} <= set(entry) or any(kind in entry for kind in _DEFINING_KEYS)
    )
