"""Builds the cases of one record. A *case* is a set of columns, settings and a space to search.

An experiment without variants is one case. Otherwise each of its `variants` is one. Lead 0, the
simulation, has cases of its own, as it searches another space. `hydrotune audit` turns each case
into four, its *arms*, which `audit_arms` describes.
"""

import functools
from dataclasses import dataclass, replace
from typing import Any

from hydrotune.errors import InputError, prefixing_errors
from hydrotune.experiment.schema import Experiment
from hydrotune.experiment.spaces import SIMULATION, WITH_GR4J, split_start_from, step_kind
from hydrotune.forecasting import space_checks
from hydrotune.forecasting.configuration import (
    HALF_LIVES_KEPT,
    SSA_SETTINGS,
    Method,
    split_by_variable,
)
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.models.external import Regressors
from hydrotune.objectives.forecast.catchments import suits_gr4j
from hydrotune.objectives.forecast.data import variant_columns
from hydrotune.objectives.forecast.roles import expand_roles
from hydrotune.objectives.forecast.spec import ForecastSpec
from hydrotune.objectives.forecast.station_data import StationData
from hydrotune.search.space.declared import is_plain
from hydrotune.search.space.parameters import Choice, Parameter
from hydrotune.search.space.space import Space

_MAX_ENSEMBLE_SIZE = 100


@dataclass(frozen=True, kw_only=True)
class Case:
    """A variant, or one arm of its audit, as it applies to one record.

    Attributes:
        experiment: The experiment with the variant's settings.
        labels: The names of its `variant` and its `arm`. Either may be absent.
        variables: The columns that it uses, with the target first.
        space_entries: Its search space as in YAML, with parameters named for the variables.
        dataset: The record's values.
        starts: Configurations to try first.
        ensemble_size: The most trials that the winning model may combine.
    """

    experiment: Experiment
    labels: dict[str, Any]
    variables: tuple[str, ...]
    space_entries: dict[str, Any]
    dataset: Dataset
    starts: list[dict[str, Any]]
    ensemble_size: int


def variant_cases(
    spec: ForecastSpec,
    station: StationData,
    dataset: Dataset,
    *,
    training_stop: int,
    is_simulation: bool,
) -> list[Case]:
    """Return a case for each variant, or a single case if the experiment has no variants.

    Args:
        spec: The experiment.
        station, dataset: The record, as it was read and as arrays.
        training_stop: The step after the last one of the training period.
        is_simulation: Whether the cases are those of lead 0, or of the other leads.
    """

    def case_of(variant: str | None, variables: tuple[str, ...]) -> Case:
        conditions = frozenset([SIMULATION] if is_simulation else [])
        training = dataset.only(variables).between(0, training_stop)
        # GR4J's outputs cannot be inputs of a recursive forecast.
        strategy = spec.spaces[variant, step_kind(dataset.step), conditions].get("strategy")
        if "recursive" not in str(strategy) and suits_gr4j(training, station.catchment_facts):
            conditions |= {WITH_GR4J}
        return _variant_case(spec, dataset, variant, variables, conditions)

    if not spec.experiment.variants:
        return [case_of(None, dataset.names)]
    cases = []
    for name, variant in spec.experiment.variants.items():
        with prefixing_errors(f"variant {name}"):
            cases.append(case_of(name, variant_columns(station.record, variant.inputs)))
    return cases


def _variant_case(
    spec: ForecastSpec,
    dataset: Dataset,
    variant: str | None,
    variables: tuple[str, ...],
    conditions: frozenset[str],
) -> Case:
    entries, role_starts = split_start_from(
        spec.spaces[variant, step_kind(dataset.step), conditions]
    )
    has_weather = bool(spec.data.weather or spec.data.ahead) and SIMULATION not in conditions
    starts = [expand_roles(start, variables, has_weather) for start in role_starts]
    for start in starts:
        space_checks.check_start(start, dataset.names)
    ensemble_size = entries.pop("ensemble", 1)
    if type(ensemble_size) is not int or not 1 <= ensemble_size <= _MAX_ENSEMBLE_SIZE:
        raise InputError(f"space: ensemble takes a whole number from 1 to {_MAX_ENSEMBLE_SIZE}.")
    space_entries = expand_roles(entries, variables, has_weather)
    if SIMULATION in conditions:
        space_entries = _without_the_targets_past(space_entries, variables)
    return Case(
        experiment=spec.experiment.as_variant(variant),
        labels={} if variant is None else {"variant": variant},
        variables=variables,
        space_entries=space_entries,
        dataset=dataset,
        starts=starts,
        ensemble_size=ensemble_size,
    )


def _without_the_targets_past(
    entries: dict[str, Any], variables: tuple[str, ...]
) -> dict[str, Any]:
    """Return a space without the parameters that could change nothing in a simulation."""
    target, *inputs = variables
    if not inputs:
        raise InputError(
            f"lead 0 simulates '{target}' from its inputs alone, and there are none. Give "
            "`data.inputs`, or drop that lead."
        )
    settings_by_variable, _ = split_by_variable(entries, variables)
    needless = {"predict", "strategy", *(f"{target}.{key}" for key in settings_by_variable[target])}
    return {name: entry for name, entry in entries.items() if name not in needless}


def audit_arms(cases: list[Case], shuffled: Dataset) -> list[Case]:
    """Return the four arms of each case that uses singular spectrum analysis (SSA).

    They are a real-time forecast, a hindcast (whose SSA sees the whole record), a hindcast of the
    `shuffled` record, and a forecast without SSA.
    """
    arms = []
    for case in cases:
        entries = case.space_entries
        variable_settings, _ = split_by_variable(entries, case.variables)
        ssa_parameters = {
            f"{variable}.{key}"
            for variable, settings in variable_settings.items()
            for key in settings
            if key in SSA_SETTINGS
        }
        if not ssa_parameters:
            continue
        without_ssa = {name: entry for name, entry in entries.items() if name not in ssa_parameters}
        arms += [
            _arm(case, "forecast", protocol="forecast"),
            _arm(case, "hindcast", protocol="hindcast"),
            _arm(replace(case, dataset=shuffled), "shuffled", protocol="hindcast"),
            _arm(replace(case, space_entries=without_ssa), "no-ssa", protocol="forecast"),
        ]
    if not arms:
        raise InputError("an audit is of SSA, and this space has no `window`. Try ssa-linear.")
    return arms


def _arm(case: Case, name: str, protocol: str) -> Case:
    experiment = case.experiment.model_copy(update={"protocol": protocol})
    return replace(case, experiment=experiment, labels=case.labels | {"arm": name})


def checked_space(case: Case, training_steps: int, regressors: Regressors) -> Space:
    """Return a case's search space, or raise an `InputError` if no model can be built from it."""
    narrow = functools.partial(_without_long_half_lives, training_steps=training_steps)
    space = Space(case.space_entries, narrow)
    if not space.parameters:
        raise InputError("the space is empty. Give one, as in `space: auto`.")
    conditional = [name for name, parameter in space.parameters.items() if parameter.when]
    space_checks.check_space(space.extremes(), conditional, case.variables, regressors)
    for name, parameter in space.parameters.items():
        if space_checks.is_regressor_parameter(name, case.variables):
            with prefixing_errors(f"space: {name}"):
                _check_regressor_parameter(parameter, space, regressors)
    return space


def _check_regressor_parameter(parameter: Parameter, space: Space, regressors: Regressors) -> None:
    """Refuse a `model.NAME` that its regressors do not take, or whose values cannot be stored."""
    if not is_plain(parameter.extremes()):
        raise InputError(
            "its values must be numbers, texts or lists. To compare objects, put each into a "
            "regressor, and give those as the choices of `model`."
        )
    all_models = space.extremes().get("model", [Method.model])
    models = parameter.when.get("model", all_models)
    if models:  # otherwise its regressor has been switched off, which is no mistake
        space_checks.check_regressor_parameter(parameter.name, models, regressors)


def _without_long_half_lives(parameter: Parameter, training_steps: int) -> Parameter:
    """Drop the choices of antecedent means that would use up half of the training period.

    An antecedent mean is an exponentially weighted mean of the past. It needs several half-lives
    of record before its first value. If every choice is too long, all are kept.
    """
    if not (isinstance(parameter, Choice) and parameter.name.endswith(".antecedent")):
        return parameter
    max_half_life = training_steps / 2 / HALF_LIVES_KEPT

    def is_too_long(half_lives: Any) -> bool:
        if not isinstance(half_lives, list):
            return False
        return any(type(steps) is int and steps > max_half_life for steps in half_lives)

    kept = tuple(choice for choice in parameter.choices if not is_too_long(choice))
    return replace(parameter, choices=kept or parameter.choices)


def start_within(space: Space, start: dict[str, Any]) -> dict[str, Any]:
    """Return the part of a starting configuration that the space allows.

    A user may narrow a shipped space, and that space's `start_from` must not then cause an error.
    """
    start = space.within(start)

    def is_active(name: str) -> bool:
        conditions = space.parameters[name].when.items()
        return all(start[other] in values for other, values in conditions if other in start)

    return {name: value for name, value in start.items() if is_active(name)}


def unused_parameter_warnings(case: Case, space: Space, source: str) -> list[str]:
    """Return a warning for each searched parameter that no model in the space takes."""
    conditional_on_model = [
        name
        for name, parameter in space.parameters.items()
        if any(other.rpartition(".")[2] == "model" for other in parameter.when)
    ]
    unused = space_checks.unused(space.extremes(), case.variables, conditional_on_model)
    return [
        f"{source}: no model in the space takes `{name}`, so searching it changes "
        f"nothing. Drop it, or set `model` to {' or '.join(models)}."
        for name, models in unused.items()
    ]
