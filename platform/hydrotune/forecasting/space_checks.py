"""What can be known of a space before a search, from the extreme values of its parameters."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from hydrotune.arguments import argument_names, check_arguments
from hydrotune.errors import InputError, prefixing_errors, unknown_name
from hydrotune.forecasting.configuration import COMPONENT_RULES, Method, Variable, by_variable
from hydrotune.forecasting.features.components import MOST_ENUMERATED
from hydrotune.forecasting.models import LOCAL_PREFIX, MODELS, model_class

Extremes = Mapping[str, list[Any]]


def check_space(extremes: Extremes, conditional: Collection[str], names: Sequence[str]) -> None:
    """Refuse a space with a parameter that nothing takes, or a value that cannot be used."""
    for name, values in extremes.items():
        with prefixing_errors(f"space: {name}"):
            _check_parameter(name, values, extremes, names)
    own, _ = by_variable(extremes, names)
    for name, settings in own.items():
        with prefixing_errors(f"space: {name}"):
            _check_variable({k: v for k, v in settings.items() if f"{name}.{k}" not in conditional})


def check_start(start: Collection[str], names: Sequence[str]) -> None:
    """Refuse a name in `start_from` that is no forecasting parameter.

    A real parameter that the space lacks is let through, because a user may narrow a shipped space.
    """
    for name in start:
        with prefixing_errors(f"space: start_from: {name}"):
            _check_parameter(name, [], {}, names)


def unused(
    extremes: Extremes, names: Sequence[str], by_model: Collection[str]
) -> dict[str, list[str]]:
    """The models' parameters that no model in the space takes, each with the models that would.
    Those that exist only `by_model` may belong to one that is switched off, which is no mistake."""
    found = {}
    for name in by_variable(extremes, names)[1]:
        prefix, _, key = name.rpartition(".")
        takers = [model for model, cls in MODELS.items() if key in argument_names(cls)]
        named = extremes.get("model", [Method.model])
        if prefix and "modular" not in named:
            takers = ["modular"]
        elif prefix:
            named = extremes.get(f"{prefix}.model", [Method.model])
        if takers and not set(takers) & set(named) and name not in by_model:
            found[name] = takers
    return found


def longest(extremes: Extremes, names: Sequence[str], training_steps: int) -> tuple[int, int]:
    """The most history, and the most reach, of any configuration in a space."""
    largest = []
    for settings in by_variable(extremes, names)[0].values():
        sizes: dict[str, Any] = {
            key: max(filter(None, settings[key]), default=None)
            for key in ("lags", "window", "delay", "window_share")
            if key in settings
        }
        sizes["antecedent"] = [life for lives in settings.get("antecedent", []) for life in lives]
        sizes = {key: size for key, size in sizes.items() if size}
        for ignored in ("window", "window_share"):
            kept = {key: size for key, size in sizes.items() if key != ignored}
            largest.append(Variable.of(kept, training_steps))
    return max(v.history for v in largest), max(v.reach for v in largest)


def _check_parameter(
    name: str, values: list[Any], extremes: Extremes, names: Sequence[str]
) -> None:
    prefix, _, key = name.rpartition(".")
    local = bool(LOCAL_PREFIX.fullmatch(prefix)) and prefix not in names
    if key == "model" and (local or not prefix):
        for value in values:
            if model_class(value) is MODELS["modular"] and local:
                raise InputError("a cluster's model cannot itself be modular. Choose another.")
        return
    named = extremes.get(f"{prefix}.model" if local else "model", [])
    # A parameter of a model that has been switched off is no mistake.
    models = [*(cls for n, cls in MODELS.items() if n in named), *MODELS.values()]
    owners = [Variable] if prefix in names else models if local else [Method, *models]
    owner = next((cls for cls in owners if key in argument_names(cls)), None)
    if prefix and not local and prefix not in names:
        raise InputError(unknown_name("variable", prefix, names))
    if owner is None and key in argument_names(Variable):
        raise InputError(
            "it belongs to a variable. Put it under `variables:`, `target:` or `inputs:`."
        )
    if owner is None:
        raise InputError(
            unknown_name("parameter", key, {k: 0 for c in owners for k in argument_names(c)})
        )
    for value in values:
        check_arguments(owner, {key: value})


def _check_variable(always: Mapping[str, list[Any]]) -> None:
    rules = [rule for rule in COMPONENT_RULES if all(always.get(rule, [None]))]
    if len(rules) > 1:
        raise InputError(
            f"`{rules[0]}` and `{rules[1]}` both choose the components. Set one of them to null."
        )
    if rules == ["enumerate"] and (
        "window_share" in always or max(always.get("window", [1])) > MOST_ENUMERATED
    ):
        raise InputError(
            f"`enumerate` tries 2^window subsets. Keep `window` to {MOST_ENUMERATED} or less."
        )
