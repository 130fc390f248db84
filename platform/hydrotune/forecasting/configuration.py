"""What a trial's flat parameters mean: `flow.lags` is a variable's, `C` is the model's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeInt, PositiveInt

from hydrotune.arguments import argument_names, check_arguments
from hydrotune.forecasting.features import ssa

Root = Annotated[float, Field(ge=1, le=10)]
Share = Annotated[float, Field(gt=0, le=1)]
Selection = Literal["acf", "pacf", "ccf", "ami", "pmi", "fnn", "stepwise"]

COMPONENT_RULES = ("components", "leading", "contribution", "correlated", "enumerate")
SSA_SETTINGS = ("window", "window_share", "delay", *COMPONENT_RULES)
HALF_LIVES_KEPT = 4
DEFAULT_CLUSTERS, MOST_CLUSTERS = 3, 10


@dataclass(frozen=True)
class Variable:
    """How one variable's past becomes inputs. Lag 1 is the value at the origin."""

    lags: NonNegativeInt = 1
    chosen_lags: tuple[PositiveInt, ...] | None = None
    select: Selection | None = None
    window: PositiveInt = 1
    window_share: Annotated[float, Field(gt=0, lt=1)] | None = None
    delay: PositiveInt = 1
    components: tuple[PositiveInt, ...] | None = None
    leading: PositiveInt | None = None
    contribution: Share | None = None
    correlated: PositiveInt | None = None
    enumerate: Literal["linear", "knn"] | None = None
    antecedent: tuple[PositiveInt, ...] = ()

    @classmethod
    def of(cls, settings: Mapping[str, Any], training_steps: int) -> Self:
        variable = cls(**check_arguments(cls, settings))
        if variable.window_share:
            window = max(2, round(variable.window_share * training_steps))
            return replace(variable, window=window, window_share=None)
        return variable

    @property
    def history(self) -> int:
        """The steps up to and including the origin that must all be present."""
        return max(1, self.lags) + ssa.span(self.window, self.delay) - 1

    @property
    def reach(self) -> int:
        """The steps that are looked at. Antecedent means pass over gaps among them."""
        return max(self.history, HALF_LIVES_KEPT * max(self.antecedent, default=0))


@dataclass(frozen=True)
class Method:
    """The settings that concern the forecaster as a whole."""

    model: str = "linear"
    scaling: Literal["normalise", "rescale"] = "normalise"
    root: Root = 1
    output_root: Root | None = None
    predict: Literal["level", "change"] = "level"
    season: bool = False
    climatology: bool = False
    strategy: Literal["direct", "recursive"] = "direct"
    weather_steps: NonNegativeInt = 6
    """Of coming rain, so many last steps are inputs, and those before them are summed."""
    weather_root: Root | None = None
    weather_others: Literal["none", "mean", "last"] = "mean"
    weather_products: bool = False
    weather_past: bool = False


@dataclass(frozen=True)
class Configuration:
    variables: Mapping[str, Variable]
    """The target first."""
    method: Method
    model_settings: Mapping[str, Any]

    @classmethod
    def of(cls, params: Mapping[str, Any], names: Sequence[str], training_steps: int = 0) -> Self:
        own, rest = by_variable(params, names)
        method = {key: rest.pop(key) for key in argument_names(Method) if key in rest}
        variables = {name: Variable.of(own[name], training_steps) for name in names}
        return cls(variables, Method(**check_arguments(Method, method)), rest)

    @property
    def kind(self) -> tuple[Any, ...]:
        """What most decides the mistakes that it makes."""
        method, activation = self.method, self.model_settings.get("activation")
        return method.model, activation, method.root, method.output_root, method.predict

    @property
    def history(self) -> int:
        return max(variable.history for variable in self.variables.values())

    @property
    def reach(self) -> int:
        return max(variable.reach for variable in self.variables.values())


def by_variable(
    params: Mapping[str, Any], names: Sequence[str]
) -> tuple[dict[str, dict[str, Any]], dict[str, Any]]:
    """Each variable's settings, and all the other parameters."""
    own: dict[str, dict[str, Any]] = {name: {} for name in names}
    rest = {}
    for name, value in params.items():
        variable, _, key = name.rpartition(".")
        if variable in own and key in argument_names(Variable):
            own[variable][key] = value
        else:
            rest[name] = value
    return own, rest
