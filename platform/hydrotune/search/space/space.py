"""A search space: parameters, their conditions, and the flat form that samplers see."""

import graphlib
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import Any

from optuna.distributions import BaseDistribution

from hydrotune.errors import InputError, join_names, unknown_name
from hydrotune.search.space.declared import is_plain, value_key
from hydrotune.search.space.parameters import (
    MOST_MEMBERS,
    Fixed,
    Parameter,
    Params,
    Point,
    Range,
    Subset,
    parse_parameter,
)


class Space:
    """Samplers always see every dimension, and `resolve` drops the inactive ones afterwards.

    A sampler that needs a fixed dimension, such as CMA-ES or a swarm, then handles conditions
    and subsets like any other parameter.
    """

    def __init__(
        self, spec: Mapping[str, Any], narrow: Callable[[Parameter], Parameter] = lambda p: p
    ) -> None:
        self.parameters: dict[str, Parameter] = {}
        try:
            for name, entry in spec.items():
                self.parameters[name] = narrow(parse_parameter(name, entry))
            for name, parameter in self.parameters.items():
                self.parameters[name] = self._linked(parameter)
        except InputError as error:
            raise InputError(f"space: {name}: {error}") from None
        self.in_order = self._sorted()
        self.distributions: dict[str, BaseDistribution] = {}
        for parameter in self.parameters.values():
            self.distributions |= parameter.distributions()

    def resolve(self, point: Point) -> Params:
        """The active parameters at `point`, in the order they were declared."""
        params: Params = {}
        for parameter in self.in_order:
            if parameter.is_active(params):
                params[parameter.name] = parameter.read(point, params)
        return {name: params[name] for name in self.parameters if name in params}

    def locate(self, params: Params) -> Point:
        """The coordinates that give `params`. Those of other parameters are left open."""
        point: Point = {}
        for name, value in params.items():
            if name not in self.parameters:
                raise InputError(unknown_name("parameter", name, self.parameters))
            if not self.parameters[name].allows(value):
                raise InputError(f"{name} = {value!r} is outside the space. Widen its range.")
            point |= self.parameters[name].write(value)
        return point

    def within(self, params: Params) -> Params:
        """Those of `params` that this space has, with a value that it allows."""
        return {
            n: v for n, v in params.items() if n in self.parameters and self.parameters[n].allows(v)
        }

    def extremes(self) -> dict[str, list[Any]]:
        return {name: parameter.extremes() for name, parameter in self.parameters.items()}

    def objects(self) -> list[Any]:
        """The declared values that are no plain data, such as arrays, classes and functions."""
        return [value for own in self.extremes().values() for value in own if not is_plain(value)]

    def bounds_reached(self, params: Params) -> dict[str, str]:
        reached = {}
        for name, value in params.items() if self.parameters else ():
            parameter = self.parameters[name]
            limit = parameter.at_most if isinstance(parameter, Range) else None
            held = limit and value == params[limit]  # no wider range would move it
            if not held and (bound := parameter.bound_reached(value)):
                reached[name] = bound
        return reached

    def _linked(self, parameter: Parameter) -> Parameter:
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
            name: [own for value in values for own in self.parameters[name].meant_by(value)]
            for name, values in parameter.when.items()
        }
        parameter = replace(parameter, when=when)
        if isinstance(parameter, Range) and parameter.at_most:
            self._largest_count(parameter.at_most)
        if isinstance(parameter, Subset):
            of = parameter.of
            largest = self._largest_count(of) if isinstance(of, str) else of
            if not 1 <= largest <= MOST_MEMBERS:
                raise InputError(f"a subset takes 1 to {MOST_MEMBERS} members, not {largest}.")
            return replace(parameter, largest=largest)
        return parameter

    def _largest_count(self, name: str) -> int:
        values = self.parameters[name].extremes()
        if not all(type(value) is int and value >= 1 for value in values):
            raise InputError(f"{name} must be a whole number from 1 up. Give it `type: int`.")
        return max(values)

    def _sorted(self) -> list[Parameter]:
        needs = {name: parameter.needs for name, parameter in self.parameters.items()}
        try:
            return [self.parameters[n] for n in graphlib.TopologicalSorter(needs).static_order()]
        except graphlib.CycleError as error:
            circle = " -> ".join(error.args[1])
            raise InputError(f"space: these depend on each other: {circle}. Drop one.") from None


def configuration_key(params: Params) -> Hashable:
    """Equal for two trials exactly when the objective would be given the same thing."""
    return value_key(params)
