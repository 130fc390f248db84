"""From a space as written, with `extends` and roles, to plain named parameters."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hydrotune.errors import InputError
from hydrotune.experiment import shipped
from hydrotune.experiment.yaml_file import read_yaml

ROLES = ("variables", "target", "inputs")
_KINDS = ("choices", "value", "subset_of")
_MOST_EXTENSIONS = 10


def gather(spec: Mapping[str, Any], folder: Path, depth: int = 0) -> dict[str, Any]:
    """The space with what it `extends` filled in."""
    own = {str(name): entry for name, entry in spec.items()}
    if "extends" not in own:
        return own
    path = shipped.find("space", str(own.pop("extends")), folder)
    if depth > _MOST_EXTENSIONS:
        raise InputError(f"{path}: spaces extend each other in a circle. Drop one `extends`.")
    base = gather(read_yaml(path)[0], path.parent, depth + 1)
    for role in ROLES:
        if isinstance(own.get(role), Mapping) and isinstance(base.get(role), Mapping):
            own[role] = _overlay(base[role], own[role], keep_null=role != "variables")
    return _overlay(base, own, whole=ROLES)


def expand_roles(spec: Mapping[str, Any], variables: Sequence[str]) -> dict[str, Any]:
    """Give each variable its own copy of its roles' parameters, named `variable.parameter`."""
    roles = {role: spec.get(role) or {} for role in ROLES}
    for role, entries in roles.items():
        if not isinstance(entries, Mapping):
            raise InputError(f"space: {role}: this takes parameters, as in `lags: 5`.")
    expanded: dict[str, Any] = {}
    for index, variable in enumerate(variables):
        expanded |= _prefixed(variable, _overlay(roles["variables"], roles[ROLES[1 + bool(index)]]))
    return _overlay(expanded, {name: entry for name, entry in spec.items() if name not in ROLES})


def _prefixed(prefix: str, entries: Mapping[str, Any]) -> dict[str, Any]:
    def renamed(name: Any) -> Any:
        return f"{prefix}.{name}" if isinstance(name, str) and name in entries else name

    def relinked(entry: Any) -> Any:
        if not isinstance(entry, Mapping):
            return entry
        links = {key: renamed(entry[key]) for key in ("subset_of", "at_most") if key in entry}
        if isinstance(entry.get("when"), Mapping):
            links["when"] = {renamed(name): value for name, value in entry["when"].items()}
        return {**entry, **links}

    return {f"{prefix}.{name}": relinked(entry) for name, entry in entries.items()}


def _overlay(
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
