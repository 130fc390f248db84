"""What a trial's flat parameters mean: `flow.lags` is a variable's, `C` is the model's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from pydantic import NonNegativeInt, PositiveInt

from hydrotune.arguments import argument_names, check_arguments
from hydrotune.errors import InputError, unknown
from hydrotune.forecasting import ssa
from hydrotune.forecasting.models import MODELS, model_class


@dataclass(frozen=True)
class Variable:
    """How one variable's past becomes inputs. A window of 1 means no SSA."""

    lags: NonNegativeInt = 1
    window: PositiveInt = 1
    delay: PositiveInt = 1
    components: tuple[PositiveInt, ...] | None = None

    @property
    def history(self) -> int:
        """The steps up to and including the origin that must all be present."""
        return max(1, self.lags) + ssa.span(self.window, self.delay) - 1


@dataclass(frozen=True)
class Method:
    """The settings that concern the forecaster as a whole."""

    model: str = "linear"


@dataclass(frozen=True)
class Configuration:
    variables: Mapping[str, Variable]
    method: Method
    model_settings: Mapping[str, Any]

    @classmethod
    def of(cls, params: Mapping[str, Any], names: Sequence[str]) -> Self:
        own, rest = _by_variable(params, names)
        method = {key: rest.pop(key) for key in argument_names(Method) if key in rest}
        variables = {name: Variable(**check_arguments(Variable, own[name])) for name in names}
        return cls(variables, Method(**check_arguments(Method, method)), rest)

    @property
    def history(self) -> int:
        return max(variable.history for variable in self.variables.values())


def check_space(extremes: Mapping[str, list[Any]], names: Sequence[str]) -> None:
    """Refuse a space with a parameter that nothing takes, or a value that cannot be used."""
    try:
        models = [model_class(name) for name in extremes.get("model", [Method.model])]
    except InputError as error:
        raise InputError(f"space: model: {error}") from None
    for name, values in extremes.items():
        variable, _, key = name.rpartition(".")
        # A parameter of a model that has been switched off is no mistake.
        owners = [Variable] if variable in names else [Method, *models, *MODELS.values()]
        owner = next((cls for cls in owners if key in argument_names(cls)), None)
        try:
            if owner is None or (variable and variable not in names):
                raise InputError(_misplaced(name, key, owners))
            for value in values:
                check_arguments(owner, {key: value})
        except InputError as error:
            raise InputError(f"space: {name}: {error}") from None


def longest_history(extremes: Mapping[str, list[Any]], names: Sequence[str]) -> int:
    """The most history that any configuration of a space needs."""
    own, _ = _by_variable(extremes, names)
    sizes = ("lags", "window", "delay")
    largest = [
        {key: int(max(own[name][key])) for key in sizes if key in own[name]} for name in names
    ]
    return max(Variable(**check_arguments(Variable, settings)).history for settings in largest)


def _by_variable(
    params: Mapping[str, Any], names: Sequence[str]
) -> tuple[dict[str, dict[str, Any]], dict[str, Any]]:
    own: dict[str, dict[str, Any]] = {name: {} for name in names}
    rest = {}
    for name, value in params.items():
        variable, _, key = name.rpartition(".")
        if variable in own and key in argument_names(Variable):
            own[variable][key] = value
        else:
            rest[name] = value
    return own, rest


def _misplaced(name: str, key: str, owners: Sequence[type]) -> str:
    if key in argument_names(Variable):
        return f"'{key}' belongs to a variable. Put it under `variables:`, `target:` or `inputs:`."
    valid = dict.fromkeys(key for cls in owners for key in argument_names(cls))
    return unknown("parameter", key if Variable in owners else name, valid)
