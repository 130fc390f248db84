"""From a space's roles, such as `inputs`, to parameters named for a record's variables."""

from collections.abc import Mapping, Sequence
from typing import Any

from hydrotune.errors import InputError, prefixing_errors
from hydrotune.experiment.spaces import ROLES, overlay
from hydrotune.forecasting.configuration import DEFAULT_CLUSTERS, MOST_CLUSTERS
from hydrotune.search.space.parameters import parse_parameter


def expand_roles(
    spec: Mapping[str, Any], variables: Sequence[str], with_weather: bool = False
) -> dict[str, Any]:
    """Give each variable, and each cluster, its own copy of its roles' parameters."""
    roles = {role: spec.get(role) or {} for role in ROLES}
    for role, entries in roles.items():
        if not isinstance(entries, Mapping):
            raise InputError(f"space: {role}: this takes parameters, as in `lags: 5`.")
    expanded: dict[str, Any] = {}
    for index, variable in enumerate(variables):
        own = roles["inputs" if index else "target"]
        expanded |= _prefixed(variable, overlay(roles["variables"], own))
    plain = {name: entry for name, entry in spec.items() if name not in ROLES}
    plain = overlay(roles["with_weather"], plain) if with_weather else plain
    if roles["local"] or roles["highest"]:
        plain.setdefault("clusters", DEFAULT_CLUSTERS)
        # Laid out after the others, but still open to a change by its full name.
        plain = {**plain, **overlay(_local_models(roles, plain["clusters"]), plain)}
    return overlay(expanded, plain)


def _local_models(roles: Mapping[str, Any], clusters: Any) -> dict[str, Any]:
    """A cluster's parameters exist only when there are enough clusters for it."""
    with prefixing_errors("space: clusters"):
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
