"""Checks a forecasting search space before the search, from its parameters' extreme values.

Throughout, `names` are the names of the record's variables. A parameter's name may have a prefix:
a variable, as in `flow.lags`, or one of a modular model's local models, as in `cluster1.C`.

A modular model has a local model for each cluster of samples. SSA is singular spectrum analysis,
which splits a series into components. A forecast's *origin* is the last step that it may use.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from hydrotune.arguments import argument_names, check_arguments
from hydrotune.errors import InputError, prefixing_errors, unknown_name
from hydrotune.forecasting.configuration import COMPONENT_RULES, Method, Variable, split_by_variable
from hydrotune.forecasting.features.components import MAX_ENUMERATED_WINDOW
from hydrotune.forecasting.methods import METHODS
from hydrotune.forecasting.models import LOCAL_PREFIX, MODELS, model_class
from hydrotune.forecasting.models.external import PARAMETER_PREFIX, THREAD_PARAMETERS, Regressors

Extremes = Mapping[str, list[Any]]
"""A space's extreme values by parameter: the two ends of a range, or all the choices."""


def check_space(
    extremes: Extremes, conditional: Collection[str], names: Sequence[str], regressors: Regressors
) -> None:
    """Refuse a space with a parameter that nothing takes, or a value that cannot be used.

    `conditional` names the parameters that only some trials have. They may exclude each other, so
    they are not checked for conflicts. `regressors` are the external regressors that `model` may
    name. Their own parameters are left to `check_regressor_parameter`.
    """
    extremes = _without_external_regressors(extremes, regressors)
    for name, values in extremes.items():
        with prefixing_errors(f"space: {name}"):
            _check_not_missing_prefix(name, regressors)
            _check_parameter(name, values, extremes, names)
    is_always_hybrid = "none" not in extremes.get("gr4j_inputs", ["none"])
    if is_always_hybrid and extremes.get("strategy") == ["recursive"]:
        raise InputError("space: `gr4j_inputs` cannot go with `strategy: recursive`. Drop either.")
    settings_by_variable, _ = split_by_variable(extremes, names)
    for variable, settings in settings_by_variable.items():
        unconditional = {
            key: values
            for key, values in settings.items()
            if f"{variable}.{key}" not in conditional
        }
        with prefixing_errors(f"space: {variable}"):
            _check_component_rules(unconditional)


def is_regressor_parameter(name: str, names: Sequence[str]) -> bool:
    """Return whether a name is `model.NAME`, and no setting of a variable that is called model."""
    _, other_parameters = split_by_variable({name: None}, names)
    return name.startswith(PARAMETER_PREFIX) and name in other_parameters


def check_regressor_parameter(name: str, models: Sequence[Any], regressors: Regressors) -> None:
    """Refuse a parameter `model.NAME` that none of the `models` it applies to takes."""
    key = name.removeprefix(PARAMETER_PREFIX)
    if key.rpartition("__")[2] in THREAD_PARAMETERS:
        raise InputError("a trial's threads are set by `resources.cpus`. Give that instead.")
    external = [regressor for model, regressor in regressors.items() if model in models]
    if not external:
        raise InputError(
            "it is for a regressor that is given as module:Class or file.py:Class, and applies to "
            f"none. Write a built-in model's parameter without the prefix, as `{key}`."
        )
    known = dict.fromkeys(known for regressor in external for known in regressor.parameter_names)
    if key not in known:
        owners = " or ".join(regressor.name for regressor in external)
        raise InputError(f"for {owners}, it is an {unknown_name('parameter', key, known)}")


def _without_external_regressors(extremes: Extremes, regressors: Regressors) -> Extremes:
    if "model" not in extremes:
        return extremes
    return {**extremes, "model": [name for name in extremes["model"] if name not in [*regressors]]}


def _check_not_missing_prefix(name: str, regressors: Regressors) -> None:
    """Refuse a name that only an external regressor takes, and say how to write it."""
    if any(name in argument_names(cls) for cls in (Method, *MODELS.values())):
        return
    for regressor in regressors.values():
        if name in regressor.parameter_names:
            raise InputError(
                f"it is a parameter of {regressor.name}. Write it as `{PARAMETER_PREFIX}{name}`."
            )


def check_start(start: Collection[str], names: Sequence[str]) -> None:
    """Refuse a name in `start_from` (the values to try first) that is no forecasting parameter.

    A forecasting parameter that the space lacks is allowed, because a user may have removed it from
    a built-in space that starts from it.
    """
    for name in start:
        with prefixing_errors(f"space: start_from: {name}"):
            _check_parameter(name, values=[], extremes={}, names=names)


def unused(
    extremes: Extremes, names: Sequence[str], by_model: Collection[str]
) -> dict[str, list[str]]:
    """Return the parameters that no model in the space takes, each with the models that would.

    `by_model` names the parameters that are conditional on the choice of model. Those may belong
    to a model that the user has switched off, which is no mistake.
    """
    unused_parameters = {}
    _, other_parameters = split_by_variable(extremes, names)
    for name in other_parameters:
        if is_regressor_parameter(name, names):
            continue
        prefix, _, key = name.rpartition(".")
        models_taking_it = [model for model, cls in MODELS.items() if key in argument_names(cls)]
        models_in_space = extremes.get("model", [Method.model])
        if prefix and "modular" not in models_in_space:
            models_taking_it = ["modular"]
        elif prefix:
            models_in_space = extremes.get(f"{prefix}.model", [Method.model])
        is_taken = bool(set(models_taking_it) & set(models_in_space))
        if models_taking_it and not is_taken and name not in by_model:
            unused_parameters[name] = models_taking_it
    return unused_parameters


def longest(extremes: Extremes, names: Sequence[str], training_steps: int) -> tuple[int, int]:
    """Return the longest history and the longest reach of any configuration in the space.

    The history is the steps up to an origin that must have no gap, and the reach is all the steps
    that are read. `training_steps` is the length that a `window_share` refers to.
    """
    largest_variables = []
    settings_by_variable, _ = split_by_variable(extremes, names)
    for settings in settings_by_variable.values():
        sizes = _largest_sizes(settings)
        # A space may give the SSA window in both ways, and either may be the longer one.
        for left_out in ("window", "window_share"):
            others = {key: size for key, size in sizes.items() if key != left_out}
            largest_variables.append(Variable.of(others, training_steps))
    history = max(variable.history for variable in largest_variables)
    reach = max(variable.reach for variable in largest_variables)
    return history, reach


def _largest_sizes(settings: Extremes) -> dict[str, Any]:
    """Return the largest value of each of a variable's settings that make it look further back."""
    sizes: dict[str, Any] = {}
    for key in ("lags", "window", "delay", "window_share"):
        values = [value for value in settings.get(key, []) if value]
        if values:
            sizes[key] = max(values)
    half_lives = [half_life for choice in settings.get("antecedent", []) for half_life in choice]
    if half_lives:
        sizes["antecedent"] = half_lives
    return sizes


def _check_parameter(
    name: str, values: list[Any], extremes: Extremes, names: Sequence[str]
) -> None:
    """Refuse a parameter that nothing takes, or one of whose `values` is not allowed."""
    if is_regressor_parameter(name, names):
        return
    prefix, _, key = name.rpartition(".")
    is_of_variable = prefix in names
    is_of_local_model = bool(LOCAL_PREFIX.fullmatch(prefix)) and not is_of_variable
    if prefix and not is_of_variable and not is_of_local_model:
        raise InputError(unknown_name("variable", prefix, names))
    if key == "model" and (is_of_local_model or not prefix):
        for value in values:
            if value in list(METHODS) and not prefix:
                continue
            if is_of_local_model and value not in list(MODELS):
                raise InputError(unknown_name("model", value, MODELS))
            if model_class(value) is MODELS["modular"] and is_of_local_model:
                raise InputError("a cluster's model cannot itself be modular. Choose another.")
        return

    # The classes that may take the parameter. The first that does so checks its values.
    candidates: list[type]
    if is_of_variable:
        candidates = [Variable]
    elif is_of_local_model:
        candidates = _model_classes(first=extremes.get(f"{prefix}.model", []))
    else:
        candidates = [Method, *_model_classes(first=extremes.get("model", []))]
    owner = next((cls for cls in candidates if key in argument_names(cls)), None)
    if owner is None:
        if key in argument_names(Variable):
            raise InputError(
                "it belongs to a variable. Put it under `variables:`, `target:` or `inputs:`."
            )
        known_keys = dict.fromkeys(known for cls in candidates for known in argument_names(cls))
        raise InputError(unknown_name("parameter", key, known_keys))
    for value in values:
        check_arguments(owner, {key: value})


def _model_classes(first: list[Any]) -> list[type]:
    """Return the classes of the models named in `first`, and then those of all models.

    All are included because a parameter of a model that has been switched off is no mistake.
    """
    return [*(cls for name, cls in MODELS.items() if name in first), *MODELS.values()]


def _check_component_rules(settings: Extremes) -> None:
    """Refuse a variable's settings if its rules for choosing SSA components cannot be followed."""
    rules_always_on = [rule for rule in COMPONENT_RULES if rule in settings and all(settings[rule])]
    if len(rules_always_on) > 1:
        first, second = rules_always_on[:2]
        raise InputError(
            f"`{first}` and `{second}` both choose the components. Set one of them to null."
        )
    if rules_always_on != ["enumerate"]:
        return
    if "window_share" in settings or max(settings.get("window", [1])) > MAX_ENUMERATED_WINDOW:
        raise InputError(
            f"`enumerate` tries 2^window subsets. Keep `window` to {MAX_ENUMERATED_WINDOW} or less."
        )
