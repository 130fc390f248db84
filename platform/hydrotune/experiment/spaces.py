"""From a space as written, with `extends` and roles, to plain named parameters."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hydrotune.errors import InputError, blaming, unknown
from hydrotune.experiment import shipped
from hydrotune.experiment.yaml_file import read_yaml
from hydrotune.forecasting.configuration import DEFAULT_CLUSTERS, MOST_CLUSTERS
from hydrotune.search.space.declared import python_numbers
from hydrotune.search.space.parameters import parse_parameter

ROLES = ("variables", "target", "inputs", "local", "highest")
_STEPS = {"s": "hour", "min": "hour", "h": "hour", "D": "day", "MS": "month", "YS": "month"}
_KINDS = ("choices", "value", "subset_of")
_MOST_EXTENSIONS = 10


def gather(
    spec: Mapping[str, Any],
    folder: Path,
    onto: Mapping[str, Any] | None = None,
    step: str | None = None,
    depth: int = 0,
) -> dict[str, Any]:
    """The space, laid over what it `extends`, or else over `onto`.

    Given a record's `step`, each layer's `by_step` is applied before the next layer is.
    """
    own = {str(name): python_numbers(entry) for name, entry in spec.items()}
    if "extends" in own:
        path = shipped.find("space", str(own.pop("extends")), folder)
        if depth > _MOST_EXTENSIONS:
            raise InputError(f"{path}: spaces extend each other in a circle. Drop one `extends`.")
        onto = gather(read_yaml(path)[0], path.parent, step=step, depth=depth + 1)
    merged = own if onto is None else _laid_over(onto, own)
    return _for_step(merged, step) if step else merged


def _for_step(spec: Mapping[str, Any], step: str) -> dict[str, Any]:
    """With the changes that `by_step` has for a pandas frequency."""
    rest = dict(spec)
    changes = rest.pop("by_step", None) or {}
    if not (isinstance(changes, Mapping) and all(isinstance(c, Mapping) for c in changes.values())):
        raise InputError("space: by_step takes changes under `hour`, `day` or `month`.")
    for key in set(changes) - set(_STEPS.values()):
        raise InputError(f"space: by_step: {unknown('step', key, dict.fromkeys(_STEPS.values()))}")
    return _laid_over(rest, dict(changes.get(_STEPS[step.lstrip("0123456789")], {})))


def take_starts(spec: dict[str, Any]) -> list[Mapping[str, Any]]:
    """Remove `start_from`, the configurations to try first, from a space."""
    starts = spec.pop("start_from", None) or []
    if not (isinstance(starts, list) and all(isinstance(start, Mapping) for start in starts)):
        raise InputError("space: start_from takes a list of configurations, as in [{x: 1}].")
    return starts


def _laid_over(onto: Mapping[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    for role in ROLES:
        if isinstance(own.get(role), Mapping) and isinstance(onto.get(role), Mapping):
            own[role] = _overlay(onto[role], own[role], keep_null=role in ("target", "inputs"))
    return _overlay(onto, own, whole=(*ROLES, "by_step"))


def expand_roles(spec: Mapping[str, Any], variables: Sequence[str]) -> dict[str, Any]:
    """Give each variable, and each cluster, its own copy of its roles' parameters."""
    roles = {role: spec.get(role) or {} for role in ROLES}
    for role, entries in roles.items():
        if not isinstance(entries, Mapping):
            raise InputError(f"space: {role}: this takes parameters, as in `lags: 5`.")
    expanded: dict[str, Any] = {}
    for index, variable in enumerate(variables):
        own = roles["inputs" if index else "target"]
        expanded |= _prefixed(variable, _overlay(roles["variables"], own))
    plain = {name: entry for name, entry in spec.items() if name not in ROLES}
    if roles["local"] or roles["highest"]:
        plain.setdefault("clusters", DEFAULT_CLUSTERS)
        # Laid out after the others, but still open to a change by its full name.
        plain = {**plain, **_overlay(_local_models(roles, plain["clusters"]), plain)}
    return _overlay(expanded, plain)


def _local_models(roles: Mapping[str, Any], clusters: Any) -> dict[str, Any]:
    """A cluster's parameters exist only when there are enough clusters for it."""
    with blaming("space: clusters"):
        parameter = parse_parameter("clusters", clusters)
    counts = [count for count in range(1, MOST_CLUSTERS + 1) if parameter.allows(count)]
    expanded: dict[str, Any] = {}
    for cluster in range(1, max(counts, default=0) + 1):
        if enough := [count for count in counts if count >= cluster + bool(roles["highest"])]:
            expanded |= _when(_prefixed(f"cluster{cluster}", roles["local"]), enough)
    return expanded | _when(_prefixed("highest", roles["highest"]), counts)


def _when(entries: Mapping[str, Any], clusters: list[int]) -> dict[str, Any]:
    full = {
        n: e if isinstance(e, Mapping) else {"value": e}
        for n, e in entries.items()
        if e is not None
    }
    return {n: {**e, "when": {**e.get("when", {}), "clusters": clusters}} for n, e in full.items()}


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
