"""Turns the roles of a forecasting space into parameters that are named for a record's variables.

A space cannot know a record's columns, so it groups parameters by role:

- `target`, `inputs` and `variables` (which means both) apply to each such column. With an input
  called "rain", `inputs: {lags: 5}` becomes `rain.lags: 5`.
- `local` is for a model that divides its samples into clusters and fits a model to each. It applies
  to each cluster, as `cluster1.NAME` and so on. `highest` replaces it for the last cluster.
- `with_weather` applies only if the experiment has `data.weather` or `data.ahead`.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from hydrotune.errors import InputError, prefixing_errors
from hydrotune.experiment.spaces import ROLES, overlay
from hydrotune.forecasting.configuration import DEFAULT_CLUSTERS, MAX_CLUSTERS
from hydrotune.search.space.parameters import parse_parameter


def expand_roles(
    spec: Mapping[str, Any], variables: Sequence[str], with_weather: bool = False
) -> dict[str, Any]:
    """Return a space in which each variable and each cluster has a copy of its roles' parameters.

    Args:
        spec: The space, as in YAML.
        variables: The names of the target and then of the inputs.
        with_weather: Whether the parameters under `with_weather` apply.
    """
    roles = {role: spec.get(role) or {} for role in ROLES}
    for role, entries in roles.items():
        if not isinstance(entries, Mapping):
            raise InputError(f"space: {role}: this takes parameters, as in `lags: 5`.")
    of_variables: dict[str, Any] = {}
    for index, variable in enumerate(variables):
        role = "target" if index == 0 else "inputs"
        of_variables |= _prefixed(variable, overlay(roles["variables"], roles[role]))

    others = {name: entry for name, entry in spec.items() if name not in ROLES}
    if with_weather:
        others = overlay(roles["with_weather"], others)
    if roles["local"] or roles["highest"]:
        others.setdefault("clusters", DEFAULT_CLUSTERS)
        # The clusters' parameters come last, and an entry with the full name still overrides one.
        of_clusters = overlay(_cluster_parameters(roles, others["clusters"]), others)
        others = {**others, **of_clusters}
    return overlay(of_variables, others)


def _cluster_parameters(roles: Mapping[str, Any], clusters_entry: Any) -> dict[str, Any]:
    """Return each cluster's parameters, which are active only if there are that many clusters."""
    with prefixing_errors("space: clusters"):
        parameter = parse_parameter("clusters", clusters_entry)
    counts = [count for count in range(1, MAX_CLUSTERS + 1) if parameter.allows(count)]
    parameters: dict[str, Any] = {}
    for cluster in range(1, max(counts, default=0) + 1):
        min_count = cluster + 1 if roles["highest"] else cluster
        large_enough = [count for count in counts if count >= min_count]
        if large_enough:
            entries = _prefixed(f"cluster{cluster}", roles["local"])
            parameters |= _only_for_counts(entries, large_enough)
    return parameters | _only_for_counts(_prefixed("highest", roles["highest"]), counts)


def _only_for_counts(entries: Mapping[str, Any], cluster_counts: list[int]) -> dict[str, Any]:
    """Return the entries with the further condition that `clusters` is one of the counts."""
    conditional = {}
    for name, entry in entries.items():
        if entry is None:
            continue
        keys = entry if isinstance(entry, Mapping) else {"value": entry}
        conditional[name] = {**keys, "when": {**keys.get("when", {}), "clusters": cluster_counts}}
    return conditional


def _prefixed(prefix: str, entries: Mapping[str, Any]) -> dict[str, Any]:
    """Return the entries under names like `prefix.name`, also where they refer to each other."""

    def renamed(name: Any) -> Any:
        return f"{prefix}.{name}" if isinstance(name, str) and name in entries else name

    def with_renamed_references(entry: Any) -> Any:
        if not isinstance(entry, Mapping):
            return entry
        references = {key: renamed(entry[key]) for key in ("subset_of", "at_most") if key in entry}
        if isinstance(entry.get("when"), Mapping):
            references["when"] = {renamed(name): value for name, value in entry["when"].items()}
        return {**entry, **references}

    return {f"{prefix}.{name}": with_renamed_references(entry) for name, entry in entries.items()}
