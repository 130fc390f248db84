"""A search space: parameters, their conditions, and the flat form that samplers see."""

import graphlib
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution

from hydrotune.errors import InputError, join_names, unknown_name
from hydrotune.search.space.declared import is_plain, value_key
from hydrotune.search.space.parameters import (
    MAX_SUBSET_MEMBERS,
    Fixed,
    Parameter,
    Params,
    Point,
    Range,
    Subset,
    parse_parameter,
)
from hydrotune.searchers.coordinates import decode


class Space:
    """A space holds the parameters of a search, and converts samplers' points to their values.

    A dimension is one value that a sampler proposes, and a point has a value for each dimension. A
    parameter is inactive while its `when` condition does not hold.

    Samplers always see every dimension, and `resolve` drops the inactive parameters afterwards.
    A sampler that needs a fixed number of dimensions, such as CMA-ES or a swarm, then handles
    conditions and subsets like any other parameter.

    Args:
        spec: Each parameter's entry as the user wrote it, by name. It is empty for a
            define-by-run objective, which declares its parameters while it runs.
        narrow: A function that may replace each parameter with one that allows fewer values.

    Attributes:
        parameters: The parameters by name, in the order they were declared.
        in_order: The parameters, each after those that it depends on.
        distributions: The Optuna distribution of each dimension, by name.
    """

    def __init__(
        self, spec: Mapping[str, Any], narrow: Callable[[Parameter], Parameter] = lambda p: p
    ) -> None:
        self.parameters: dict[str, Parameter] = {}
        try:
            for name, entry in spec.items():
                self.parameters[name] = narrow(parse_parameter(name, entry))
            for name, parameter in self.parameters.items():
                self.parameters[name] = self._resolve_references(parameter)
        except InputError as error:
            raise InputError(f"space: {name}: {error}") from None
        self.in_order = self._dependency_order()
        self.distributions: dict[str, BaseDistribution] = {}
        for parameter in self.parameters.values():
            self.distributions |= parameter.distributions()

    def resolve(self, point: Point) -> Params:
        """Return the active parameters' values at a point, in the order they were declared."""
        params: Params = {}
        for parameter in self.in_order:
            if parameter.is_active(params):
                params[parameter.name] = parameter.read(point, params)
        return {name: params[name] for name in self.parameters if name in params}

    def locate(self, params: Params) -> Point:
        """Return the part of a point that gives these values. Other dimensions are left out.

        Raises:
            InputError: A name or a value is not in the space.
        """
        point: Point = {}
        for name, value in params.items():
            if name not in self.parameters:
                raise InputError(unknown_name("parameter", name, self.parameters))
            if not self.parameters[name].allows(value):
                raise InputError(f"{name} = {value!r} is outside the space. Widen its range.")
            point |= self.parameters[name].write(value)
        return point

    def point_for(self, params: Params, near: Point | None = None) -> Point:
        """Return a whole point that gives these values.

        A dimension that they do not decide has its value in `near`, if that is within its range,
        and otherwise the middle of the range.

        Raises:
            InputError: A name or a value is not in the space.
        """
        point = {}
        for name, distribution in self.distributions.items():
            has_value = near is not None and name in near and holds(distribution, near[name])
            point[name] = near[name] if near and has_value else decode(0, distribution)
        return point | self.locate(params)

    def within(self, params: Params) -> Params:
        """Return only those of the parameters whose names and values are in this space."""
        return {
            name: value
            for name, value in params.items()
            if name in self.parameters and self.parameters[name].allows(value)
        }

    def extremes(self) -> dict[str, list[Any]]:
        """Return values that span each parameter, such as a range's ends or all the choices."""
        return {name: parameter.extremes() for name, parameter in self.parameters.items()}

    def objects(self) -> list[Any]:
        """Return the declared values that are not plain data, such as arrays and functions."""
        return [
            value for values in self.extremes().values() for value in values if not is_plain(value)
        ]

    def bounds_reached(self, params: Params) -> dict[str, str]:
        """Return "low" or "high" for each parameter whose value is at that end of its range."""
        if not self.parameters:  # a define-by-run objective declares no ranges
            return {}
        bounds = {}
        for name, value in params.items():
            parameter = self.parameters[name]
            limit_name = parameter.at_most if isinstance(parameter, Range) else None
            if limit_name and value == params[limit_name]:
                continue  # another parameter limits this value, so a wider range would not move it
            bound = parameter.bound_reached(value)
            if bound:
                bounds[name] = bound
        return bounds

    def _resolve_references(self, parameter: Parameter) -> Parameter:
        """Check a parameter's references to others, and return it with those references resolved.

        Its condition then holds the other parameters' own values, and a subset knows its `largest`.
        """
        for name in parameter.needs:
            if name not in self.parameters:
                raise InputError(unknown_name("parameter", name, self.parameters))
        for name, values in parameter.when.items():
            other = self.parameters[name]
            # Fixing a choice is how a user switches the other branches off: that is no mistake.
            if not isinstance(other, Fixed) and not any(map(other.allows, values)):
                raise InputError(
                    f"`when` waits for {name} to be {join_names(values)}, which it never is. "
                    f"It spans {join_names(other.extremes())}."
                )
        when = {
            name: [
                match for value in values for match in self.parameters[name].matching_values(value)
            ]
            for name, values in parameter.when.items()
        }
        parameter = replace(parameter, when=when)
        if isinstance(parameter, Range) and parameter.at_most:
            self._largest_count(parameter.at_most)
        if isinstance(parameter, Subset):
            of = parameter.of
            largest = self._largest_count(of) if isinstance(of, str) else of
            if not 1 <= largest <= MAX_SUBSET_MEMBERS:
                raise InputError(
                    f"a subset takes 1 to {MAX_SUBSET_MEMBERS} members, not {largest}."
                )
            return replace(parameter, largest=largest)
        return parameter

    def _largest_count(self, name: str) -> int:
        """Return the largest value of a parameter, which must be a whole number from 1 up."""
        values = self.parameters[name].extremes()
        if not all(type(value) is int and value >= 1 for value in values):
            raise InputError(f"{name} must be a whole number from 1 up. Give it `type: int`.")
        return max(values)

    def _dependency_order(self) -> list[Parameter]:
        """Return the parameters, each after those that it depends on."""
        needs = {name: parameter.needs for name, parameter in self.parameters.items()}
        try:
            return [self.parameters[n] for n in graphlib.TopologicalSorter(needs).static_order()]
        except graphlib.CycleError as error:
            circle = " -> ".join(error.args[1])
            raise InputError(f"space: these depend on each other: {circle}. Drop one.") from None


def holds(distribution: Any, value: Any) -> bool:
    """Return whether a value is among a distribution's choices, or in its range and on its step."""
    if isinstance(distribution, CategoricalDistribution):
        return value_key(value) in map(value_key, distribution.choices)
    if not (isinstance(value, int | float) and distribution.low <= value <= distribution.high):
        return False
    steps = (value - distribution.low) / distribution.step if distribution.step else 0
    return abs(steps - round(steps)) < 1e-8


def configuration_key(params: Params) -> Hashable:
    """Return a key that is equal for two trials exactly when the objective gets the same values."""
    return value_key(params)
