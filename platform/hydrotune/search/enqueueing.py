"""Checks a configuration that a user asks for, and takes over trials that Optuna has made."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    IntDistribution,
)
from optuna.trial import FrozenTrial

from hydrotune.errors import InputError, join_names, unknown_name
from hydrotune.files import plain
from hydrotune.search.journal_reading import told_result
from hydrotune.search.live_trial import suggestions_of
from hydrotune.search.space.declared import python_numbers
from hydrotune.search.space.parameters import (
    Choice,
    Fixed,
    Parameter,
    Params,
    Range,
    ScipyParameter,
    Subset,
)
from hydrotune.search.space.space import Space, holds
from hydrotune.search.trial import TrialResult

MAX_CONFIGURATION_CHARACTERS = 100_000


def checked_configuration(space: Space, params: Any) -> Params:
    """Return some values for a space's parameters as JSON, if a trial can have exactly those.

    An empty space takes any values, because its objective chooses the parameters itself.

    Raises:
        InputError: A trial could not have these values. The message says which, and why.
    """
    if not isinstance(params, Mapping) or not params:
        raise InputError("give a value for at least one parameter.")
    values = {str(name): python_numbers(value) for name, value in params.items()}
    if len(str(plain(values))) > MAX_CONFIGURATION_CHARACTERS:
        raise InputError(f"the values are over {MAX_CONFIGURATION_CHARACTERS:,} characters long.")
    if not space.parameters:
        return plain(values)

    for name, value in values.items():
        if name not in space.parameters:
            raise InputError(unknown_name("parameter", name, space.parameters))
        values[name] = _allowed_value(space.parameters[name], value)
    as_run = space.resolve(space.point_for(values))
    for name, value in values.items():
        parameter = space.parameters[name]
        undecided = [
            other
            for other in parameter.needs
            if other not in values and not isinstance(space.parameters[other], Fixed)
        ]
        if undecided:
            raise InputError(f"{name} depends on {join_names(undecided)}. Give that a value too.")
        if name not in as_run or not _are_equal(as_run[name], value):
            raise InputError(
                f"{name} cannot be {plain(value)!r} with that value of "
                f"{join_names(parameter.needs)}. Change one of them."
            )
    return plain(values)


def describe_space(space: Space) -> dict[str, Any]:
    """Return a space's entries as JSON, from which a command can check a configuration."""
    entries = {}
    for name, parameter in space.parameters.items():
        entry: dict[str, Any] = {"choices": parameter.extremes()}
        if isinstance(parameter, Range):
            entry = _entry_of(parameter.distribution)
            if parameter.at_most:
                entry["at_most"] = parameter.at_most
        elif isinstance(parameter, ScipyParameter):
            entry = dict(zip(("low", "high"), parameter.extremes(), strict=True))
        elif isinstance(parameter, Subset):
            entry = {"subset_of": parameter.of}
        elif isinstance(parameter, Fixed):
            entry = {"value": parameter.value}
        entries[name] = entry | {"when": parameter.when} if parameter.when else entry
    return plain(entries)


def space_covering(distributions: Iterable[tuple[str, BaseDistribution]]) -> Space:
    """Return the space that a define-by-run objective has shown by its `suggest_*` calls so far."""
    entries: dict[str, dict[str, Any]] = {}
    for name, distribution in distributions:
        entry, known = _entry_of(distribution), entries.get(name, {})
        if "low" in entry and "low" in known and entry != known:
            is_int = entry.get("type") == known.get("type") == "int"
            entry = {
                "low": min(entry["low"], known["low"]),
                "high": max(entry["high"], known["high"]),
                "type": "int" if is_int else "float",
            }
        entries[name] = entry
    return Space(entries)


def result_of_optuna_trial(trial: FrozenTrial, goals: Sequence[str]) -> TrialResult:
    """Return the result of a trial that has ended in an Optuna study, with its parameters."""
    # Other system attributes belong to the study's sampler, and would mislead this search's.
    of_pruner_or_constraints = {
        key: value
        for key, value in trial.system_attrs.items()
        if key.startswith(("constraints", "completed_rung_")) and value is not None
    }
    return replace(
        with_metrics(told_result(trial.state, trial.values), goals),
        curve=sorted(trial.intermediate_values.items()),
        user_attrs=plain(trial.user_attrs),
        system_attrs=plain(of_pruner_or_constraints),
        breaks_constraint=any(value > 0 for value in trial.constraints.values()),
        params=plain(trial.params),
        suggestions=suggestions_of(trial),
    )


def with_metrics(told: TrialResult, goals: Sequence[str]) -> TrialResult:
    """Return a result that was told through Optuna, with its values as the metrics `goals`."""
    metrics = dict(zip(goals, told.values or (), strict=False))
    return replace(told, metrics=metrics, values=None).scored(goals)


def _entry_of(distribution: Any) -> dict[str, Any]:
    if isinstance(distribution, CategoricalDistribution):
        return {"choices": list(distribution.choices)}
    entry = {"low": distribution.low, "high": distribution.high}
    if isinstance(distribution, IntDistribution):
        entry["type"] = "int"
    if distribution.step:
        entry["step"] = distribution.step
    return entry


def _allowed_value(parameter: Parameter, value: Any) -> Any:
    """Return the parameter's own value that the user means. A choice may be given as text."""
    if isinstance(parameter, Choice) and not parameter.allows(value):
        choices = parameter.choices
        alike = [c for c in choices if str(plain(c)).casefold() == str(plain(value)).casefold()]
        value = alike[0] if len(alike) == 1 else value
    is_empty_subset = isinstance(parameter, Subset) and not value
    is_off_step = isinstance(parameter, Range) and not holds(parameter.distribution, value)
    if not parameter.allows(value) or is_empty_subset or is_off_step:
        raise InputError(
            f"{parameter.name} cannot be {plain(value)!r}. It takes {_describe(parameter)}."
        )
    if isinstance(parameter, Subset):
        return sorted(set(value))
    if not isinstance(parameter, Range):
        return parameter.matching_values(value)[0]
    return int(value) if isinstance(parameter.distribution, IntDistribution) else float(value)


def _describe(parameter: Parameter) -> str:
    """Return words for the values that a parameter takes."""
    if isinstance(parameter, Subset):
        return f"a list of whole numbers from 1 to {parameter.largest}"
    if isinstance(parameter, Choice | Fixed):
        return f"one of: {join_names(plain(parameter.extremes()))}"
    low, high = parameter.extremes()
    step = parameter.distribution.step if isinstance(parameter, Range) else None
    return f"a number from {low:g} to {high:g}" + (f", in steps of {step:g}" if step else "")


def _are_equal(as_run: Any, wanted: Any) -> bool:
    if isinstance(as_run, float) and isinstance(wanted, int | float):
        return math.isclose(as_run, wanted, rel_tol=1e-7, abs_tol=1e-12)
    return bool(plain(as_run) == plain(wanted))
