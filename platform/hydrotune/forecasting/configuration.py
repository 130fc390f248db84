"""Sorts a trial's flat parameters into the settings of each variable, the method and the model.

For example, `flow.lags` is a setting of the variable `flow`, `root` is a setting of the method, and
`C` is passed on to the model. The fields of `Variable` and `Method` are the keys that a user writes
in a search space.

A forecast's *origin* is the last step that it may use, and its *lead* is the number of steps from
there to the time that is forecast.
"""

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
"""The settings that choose which SSA components to keep. A variable may use one of them."""
SSA_SETTINGS = ("window", "window_share", "delay", *COMPONENT_RULES)
GR4J = "gr4j"
"""The `model` that is the conceptual rainfall-runoff model, and no regression."""
HALF_LIVES_KEPT = 4
"""An antecedent mean (a weighted mean of the past) looks back over this many half-lives."""
DEFAULT_CLUSTERS = 3
"""The default number of clusters of a modular model, which fits a regression to each cluster."""
MAX_CLUSTERS = 10
"""The largest number of clusters that a modular model may have."""


@dataclass(frozen=True)
class Variable:
    """The settings that turn one variable's past into inputs of the model.

    The past may first be filtered by singular spectrum analysis (SSA), which splits a series into
    components and keeps some of them.
    """

    lags: NonNegativeInt = 1
    """How many past values are inputs. Lag 1 is the value at the forecast's origin."""
    chosen_lags: tuple[PositiveInt, ...] | None = None
    """Of the lags from 1 to `lags`, use only these."""
    select: Selection | None = None
    """Of the lags from 1 to `lags`, use only those that this method finds relevant."""
    window: PositiveInt = 1
    """The SSA window, which is also the number of components. 1 means no SSA."""
    window_share: Annotated[float, Field(gt=0, lt=1)] | None = None
    """The SSA window as a share of the training period, in place of `window`."""
    delay: PositiveInt = 1
    """The steps between neighbouring values of the SSA window."""
    components: tuple[PositiveInt, ...] | None = None
    """Keep these SSA components. Number 1 is the strongest."""
    leading: PositiveInt | None = None
    """Keep this many of the strongest components."""
    contribution: Share | None = None
    """Keep the strongest components, until their singular values make up this share of the sum."""
    correlated: PositiveInt | None = None
    """Keep this many components: those that correlate most with the value to be forecast."""
    enumerate: Literal["linear", "knn"] | None = None
    """Try every subset of the components with this cheap model, and keep the best subset."""
    antecedent: tuple[PositiveInt, ...] = ()
    """Half-lives, in steps. Each adds an exponentially weighted mean of the past as an input."""

    @classmethod
    def of(cls, settings: Mapping[str, Any], training_steps: int) -> Self:
        """Check the settings, and turn a `window_share` of `training_steps` into a `window`."""
        variable = cls(**check_arguments(cls, settings))
        if variable.window_share:
            window = max(2, round(variable.window_share * training_steps))
            return replace(variable, window=window, window_share=None)
        return variable

    @property
    def history(self) -> int:
        """The number of steps, up to and including the origin, that must have no gap."""
        return max(1, self.lags) + ssa.span(self.window, self.delay) - 1

    @property
    def reach(self) -> int:
        """The number of steps, up to and including the origin, that are read.

        This may be more than `history`, because antecedent means read further back and allow gaps.
        """
        return max(self.history, HALF_LIVES_KEPT * max(self.antecedent, default=0))


@dataclass(frozen=True)
class Method:
    """The settings that concern the forecaster as a whole."""

    model: str = "linear"
    """The name of the regression, as in `forecasting.models.MODELS`, or `GR4J`.

    It may also be the name of an external regressor: see models/external.py.
    """
    gr4j_inputs: Literal["none", "flow", "stores", "all"] = "none"
    """Which outputs of GR4J are further inputs of the regression. See features/stores.py."""
    scaling: Literal["normalise", "rescale"] = "normalise"
    """Scale inputs and output to mean 0 and deviation 1, or to the range from -0.9 to 0.9."""
    root: Root = 1
    """The root that is taken of every variable: 2 is the square root, and 1 changes nothing."""
    output_root: Root | None = None
    """The root that is taken of the value to be forecast, if it differs from `root`."""
    predict: Literal["level", "change"] = "level"
    """Whether the model learns the value itself, or its change since the origin."""
    season: bool = False
    """Whether the season at the time that is forecast is an input."""
    climatology: bool = False
    """Whether the target's training mean for that season is an input."""
    strategy: Literal["direct", "recursive"] = "direct"
    """Whether to forecast the lead at once, or step by step from the model's own forecasts."""
    weather_steps: NonNegativeInt = 6
    """How many steps of future rain, counted back from the lead, are separate inputs.

    The rain of any earlier steps after the origin is summed into one input.
    """
    weather_root: Root | None = None
    """The root that is taken of future rain, if it differs from `root`."""
    weather_others: Literal["none", "mean", "last"] = "mean"
    """How future temperatures and the like are used: not at all, averaged, or at the last step."""
    weather_products: bool = False
    """Whether to add future rain times the present flow, and times each temperature."""
    weather_past: bool = False
    """Whether to add what the weather forecasts said of the steps up to the origin."""


@dataclass(frozen=True)
class Configuration:
    """One trial's parameters, checked and sorted by what they apply to."""

    variables: Mapping[str, Variable]
    """The settings of each variable, with the target first."""
    method: Method
    model_settings: Mapping[str, Any]
    """All other parameters. The model takes those that it knows."""

    @classmethod
    def of(
        cls,
        params: Mapping[str, Any],
        names: Sequence[str],
        training_steps: int = 0,
        *,
        is_simulation: bool = False,
    ) -> Self:
        """Build the configuration from a trial's `params`, for the variables in `names`.

        `training_steps` is the length of the training period, which `window_share` refers to. For a
        simulation (lead 0), the settings that would use the target's past are turned off.
        """
        variable_settings, others = split_by_variable(params, names)
        method_settings = {key: others.pop(key) for key in argument_names(Method) if key in others}
        variables = {name: Variable.of(variable_settings[name], training_steps) for name in names}
        method = Method(**check_arguments(Method, method_settings))
        if is_simulation:
            variables[names[0]] = Variable(lags=0)
            method = replace(method, predict="level")
        return cls(variables, method, model_settings=others)

    @property
    def uses_gr4j(self) -> bool:
        return self.method.model == GR4J or self.method.gr4j_inputs != "none"

    @property
    def kind(self) -> tuple[Any, ...]:
        """The settings that most decide which errors a forecaster makes.

        An ensemble looks for members of different kinds.
        """
        method = self.method
        activation = self.model_settings.get("activation")
        is_hybrid = method.gr4j_inputs != "none"
        return method.model, activation, method.root, method.output_root, method.predict, is_hybrid

    @property
    def history(self) -> int:
        """The number of steps up to an origin that must have no gap, over all variables."""
        return max(variable.history for variable in self.variables.values())

    @property
    def reach(self) -> int:
        """The number of steps up to an origin that are read, over all variables."""
        return max(variable.reach for variable in self.variables.values())


def split_by_variable(
    params: Mapping[str, Any], names: Sequence[str]
) -> tuple[dict[str, dict[str, Any]], dict[str, Any]]:
    """Return the settings of each variable in `names`, and all the other parameters.

    For example, `{"flow.lags": 3, "C": 1}` gives `{"flow": {"lags": 3}}` and `{"C": 1}`.
    """
    variable_settings: dict[str, dict[str, Any]] = {name: {} for name in names}
    others = {}
    for name, value in params.items():
        variable, _, key = name.rpartition(".")
        if variable in variable_settings and key in argument_names(Variable):
            variable_settings[variable][key] = value
        else:
            others[name] = value
    return variable_settings, others
