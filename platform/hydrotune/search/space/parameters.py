"""The kinds of parameter in a search space, and how each is read from its entry in YAML.

A parameter is what the user declares and the objective receives. A dimension is what an Optuna
sampler proposes. Most parameters have one dimension, a fixed value has none, and a subset has one
for each possible member.
"""

import functools
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, KeysView, Mapping, Set
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from hydrotune.errors import InputError, unknown_name
from hydrotune.files import plain
from hydrotune.search.space.declared import is_scalar, python_numbers, value_key
from hydrotune.search.space.quantiles import TAIL, Quantiles

MAX_SUBSET_MEMBERS = 100
MAX_CHOICES = 100_000
_NEAR_BOUND_SHARE = 0.01
"""A value counts as being at a bound if it is within this share of the range from it."""

Params = dict[str, Any]
"""The values that an objective receives: one for each active parameter."""
Point = dict[str, Any]
"""The values that a sampler proposes: one for every dimension, active or not."""


@dataclass(frozen=True, kw_only=True)
class Parameter(ABC):
    """A parameter is one name in a search space, with the values that it may take.

    Attributes:
        name: The name under which the objective receives the value.
        when: The condition, as the values that other parameters must have. While it does not
            hold, this parameter is inactive and the objective does not receive it.
    """

    name: str
    when: Mapping[str, list[Any]] = field(default_factory=dict)

    @property
    def needs(self) -> list[str]:
        """The names of the parameters whose values must be known before this one's."""
        return list(self.when)

    def is_active(self, params: Params) -> bool:
        """Return whether the condition holds, given the values of the earlier parameters."""
        if not all(name in params for name in self.needs):
            return False
        return all(
            value_key(params[name]) in map(value_key, values) for name, values in self.when.items()
        )

    @abstractmethod
    def distributions(self) -> dict[str, BaseDistribution]:
        """Return the Optuna distribution of each of this parameter's dimensions, by name."""

    @abstractmethod
    def read(self, point: Point, params: Params) -> Any:
        """Return this parameter's value at a point, given the values of the earlier parameters."""

    @abstractmethod
    def write(self, value: Any) -> Point:
        """Return the values of this parameter's dimensions at which `read` gives `value`."""

    @abstractmethod
    def extremes(self) -> list[Any]:
        """Return values that span this parameter, such as a range's ends or all the choices.

        Checks that are made before a search use them.
        """

    @abstractmethod
    def levels(self, resolution: int, params: Params) -> Iterator[Any]:
        """Yield the values that a grid search tries, given the values of the earlier parameters.

        A continuous parameter gives up to `resolution` values. Any other gives all of its values.
        """

    def allows(self, value: Any) -> bool:
        """Return whether this parameter can take the value."""
        return bool(self.matching_values(value))

    def matching_values(self, value: Any) -> list[Any]:
        """Return those of this parameter's values that a user means by writing `value`.

        They are the values identical to it or, if there are none, those with the same JSON form.
        """
        candidates = self.extremes()
        identical = [item for item in candidates if value_key(item) == value_key(value)]
        return identical or [item for item in candidates if plain(item) == plain(value)]

    def bound_reached(self, value: Any) -> str | None:
        """Return "low" or "high" if the value is at that end of a range, and otherwise None.

        A best value at a bound suggests that a wider range might do better.
        """
        return None


@dataclass(frozen=True, kw_only=True)
class Fixed(Parameter):
    """A fixed parameter always has the same `value`."""

    value: Any

    def distributions(self) -> dict[str, BaseDistribution]:
        return {}

    def read(self, point: Point, params: Params) -> Any:
        return self.value

    def write(self, value: Any) -> Point:
        return {}

    def extremes(self) -> list[Any]:
        return [self.value]

    def levels(self, resolution: int, params: Params) -> Iterator[Any]:
        yield self.value


@dataclass(frozen=True, kw_only=True)
class Range(Parameter):
    """A range is a number between two bounds.

    Attributes:
        distribution: The bounds, the step and the scale.
        at_most: The name of another parameter, whose value is an upper limit on this one's.
    """

    distribution: FloatDistribution | IntDistribution
    at_most: str | None = None

    @property
    def needs(self) -> list[str]:
        return [*self.when, self.at_most] if self.at_most else list(self.when)

    def distributions(self) -> dict[str, BaseDistribution]:
        return {self.name: self.distribution}

    def read(self, point: Point, params: Params) -> Any:
        return self._capped(self._on_grid(point[self.name]), params)

    def write(self, value: Any) -> Point:
        return {self.name: value}

    def extremes(self) -> list[Any]:
        return [self.distribution.low, self.distribution.high]

    def levels(self, resolution: int, params: Params) -> Iterator[Any]:
        low, high = self.extremes()
        if step := self.distribution.step:
            values = (self._on_grid(low + i * step) for i in range(round((high - low) / step) + 1))
        else:
            spacing = np.geomspace if self.distribution.log else np.linspace
            values = (float(value) for value in spacing(low, high, resolution))
        return _without_repeats(self._capped(value, params) for value in values)

    def matching_values(self, value: Any) -> list[Any]:
        low, high = self.extremes()
        if not (_is_finite_number(value) and low <= value <= high):
            return []
        return [float(value), int(value)] if value == int(value) else [float(value)]

    def bound_reached(self, value: Any) -> str | None:
        low, high = self.extremes()
        if low == high or value < low:
            return None
        scale = math.log if self.distribution.log else float
        share = (scale(value) - scale(low)) / (scale(high) - scale(low))
        if share <= _NEAR_BOUND_SHARE:
            return "low"
        if share >= 1 - _NEAR_BOUND_SHARE:
            return "high"
        return None

    def _on_grid(self, value: Any) -> Any:
        """Return the value at the nearest step, in decimal so that three steps of 0.1 are 0.3."""
        low, step = self.distribution.low, self.distribution.step
        if not isinstance(self.distribution, FloatDistribution) or not step:
            return value
        return float(Decimal(str(low)) + round((value - low) / step) * Decimal(str(step)))

    def _capped(self, value: Any, params: Params) -> Any:
        return min(value, params[self.at_most]) if self.at_most else value


@dataclass(frozen=True, kw_only=True)
class ScipyParameter(Parameter):
    """A number that follows a SciPy distribution. Samplers propose its cumulative probability."""

    quantiles: Quantiles

    def distributions(self) -> dict[str, BaseDistribution]:
        return {self.name: FloatDistribution(TAIL, 1 - TAIL)}

    def read(self, point: Point, params: Params) -> Any:
        return self.quantiles.value_at(point[self.name])

    def write(self, value: Any) -> Point:
        return {self.name: self.quantiles.probability_of(value)}

    def extremes(self) -> list[Any]:
        return [self.quantiles.value_at(TAIL), self.quantiles.value_at(1 - TAIL)]

    def levels(self, resolution: int, params: Params) -> Iterator[Any]:
        values = (self.quantiles.value_at((n + 0.5) / resolution) for n in range(resolution))
        return _without_repeats(values)

    def matching_values(self, value: Any) -> list[Any]:
        low, high = self.extremes()
        if not (_is_finite_number(value) and low <= value <= high):
            return []
        nearest = self.read(self.write(value), {})
        return [] if self.quantiles.is_discrete and nearest != value else [nearest]


@dataclass(frozen=True, kw_only=True)
class Choice(Parameter):
    """A choice is one of the listed `choices`, which may be any Python objects."""

    choices: tuple[Any, ...]

    @functools.cached_property
    def _labels(self) -> tuple[Any, ...]:
        """The labels that stand for the choices in Optuna: the choices themselves, or indices.

        Indices are needed because Optuna can store only scalars, and cannot tell 1 from True.
        """
        # NaN is the one scalar that is not equal to itself.
        storable = all(is_scalar(choice) and choice == choice for choice in self.choices)
        distinct = storable and len(set(self.choices)) == len(self.choices)
        return self.choices if distinct else tuple(range(len(self.choices)))

    def distributions(self) -> dict[str, BaseDistribution]:
        return {self.name: CategoricalDistribution(self._labels)}

    def read(self, point: Point, params: Params) -> Any:
        return self.choices[self._labels.index(point[self.name])]

    def write(self, value: Any) -> Point:
        choice = self.matching_values(value)[0]
        position = [id(item) for item in self.choices].index(id(choice))  # by id, as 1 == True
        return {self.name: self._labels[position]}

    def extremes(self) -> list[Any]:
        return list(self.choices)

    def levels(self, resolution: int, params: Params) -> Iterator[Any]:
        return iter(self.choices)


@dataclass(frozen=True, kw_only=True)
class Subset(Parameter):
    """A subset is a non-empty list of whole numbers from 1 up to a limit.

    Each possible member has a dimension of its own, a true-or-false switch. If every switch is off,
    the subset is [1].

    Attributes:
        of: The limit, or the name of the parameter whose value is the limit.
        largest: The largest value that the limit can have. `Space` fills this in.
    """

    of: str | int
    largest: int = 0

    @property
    def needs(self) -> list[str]:
        return [*self.when, self.of] if isinstance(self.of, str) else list(self.when)

    def distributions(self) -> dict[str, BaseDistribution]:
        switch = CategoricalDistribution((False, True))
        return {self._switch(member): switch for member in range(1, self.largest + 1)}

    def read(self, point: Point, params: Params) -> Any:
        return [member for member in self._members(params) if point[self._switch(member)]] or [1]

    def write(self, value: Any) -> Point:
        return {self._switch(member): member in value for member in range(1, self.largest + 1)}

    def extremes(self) -> list[Any]:
        return [[1], list(range(1, self.largest + 1))]

    def levels(self, resolution: int, params: Params) -> Iterator[Any]:
        members = self._members(params)
        for size in members:
            yield from map(list, itertools.combinations(members, size))

    def matching_values(self, value: Any) -> list[Any]:
        members = range(1, self.largest + 1)
        return [value] if isinstance(value, list) and all(v in members for v in value) else []

    def _members(self, params: Params) -> range:
        """Return the possible members, given the values of the earlier parameters."""
        limit = params[self.of] if isinstance(self.of, str) else self.of
        return range(1, limit + 1)

    def _switch(self, member: int) -> str:
        """Return the name of a member's dimension."""
        return f"{self.name}#{member}"


_RANGE_KEYS = ("low", "high", "log", "type", "step", "at_most")
_KEYS = (*_RANGE_KEYS, "choices", "value", "subset_of", "distribution", "when")


def parse_parameter(name: str, spec: Any) -> Parameter:
    """Return the parameter that one entry of a space describes, or raise an InputError.

    An entry that is not a mapping is a fixed value.
    """
    if not isinstance(spec, Mapping):
        return Fixed(name=name, value=spec)
    unknown = [key for key in spec if key not in _KEYS]
    if unknown:
        raise InputError(unknown_name("key", unknown[0], _KEYS))
    when = spec.get("when", {})
    if not isinstance(when, Mapping):
        raise InputError("`when` takes a parameter and its values, as in when: {kind: [a, b]}.")
    when = {str(key): value if isinstance(value, list) else [value] for key, value in when.items()}

    keys = set(spec) - {"when"}
    if keys == {"value"}:
        return Fixed(name=name, when=when, value=spec["value"])
    if keys == {"choices"}:
        return Choice(name=name, when=when, choices=_parse_choices(spec["choices"]))
    if keys == {"subset_of"} and type(spec["subset_of"]) in (str, int):
        return Subset(name=name, when=when, of=spec["subset_of"])
    if "distribution" in keys:
        if keys != {"distribution"} or not isinstance(spec["distribution"], Quantiles):
            raise InputError(
                "`distribution` takes an object of SciPy, Optuna or Ray Tune, with `when` alone "
                "beside it. In YAML, give `low` and `high`."
            )
        return ScipyParameter(name=name, when=when, quantiles=spec["distribution"])
    if {"low", "high"} <= keys <= set(_RANGE_KEYS):
        at_most = str(spec["at_most"]) if "at_most" in spec else None
        return Range(name=name, when=when, distribution=_parse_range(spec), at_most=at_most)
    raise InputError(
        "give exactly one of: `low` with `high`, `choices`, `value`, "
        "or `subset_of` with a whole number or a parameter's name."
    )


def _parse_choices(choices: Any) -> tuple[Any, ...]:
    """Return the choices in a list, a range, an array or the like.

    A set is refused, because its order differs from run to run.
    """
    unordered = isinstance(choices, Set) and not isinstance(choices, KeysView)
    is_collection = isinstance(choices, Collection) and not isinstance(
        choices, str | bytes | Mapping
    )
    if unordered or not (is_collection and len(choices)):
        raise InputError("`choices` takes a list with at least one item, as in [a, b].")
    if len(choices) > MAX_CHOICES:
        raise InputError(
            f"`choices` has {len(choices):,} items, and the limit is {MAX_CHOICES:,}. "
            "Give `low` and `high` instead."
        )
    return tuple(map(python_numbers, choices))


def _parse_range(spec: Mapping[str, Any]) -> FloatDistribution | IntDistribution:
    """Return the Optuna distribution of a range's entry, or raise an InputError."""
    low, high, step = spec["low"], spec["high"], spec.get("step")
    log = spec.get("log", False)
    kind = spec.get("type", "float")
    if kind not in ("float", "int"):
        raise InputError(unknown_name("type", kind, ("float", "int")))
    for key in ("low", "high", "step"):
        if key in spec and not _is_finite_number(spec[key]):
            raise InputError(f"`{key}` must be a finite number, not {spec[key]!r}.")
        if key in spec and kind == "int" and spec[key] != int(spec[key]):
            raise InputError(f"`{key}` must be a whole number with `type: int`, not {spec[key]}.")
    if not isinstance(log, bool):
        raise InputError(f"`log` must be true or false, not {log!r}.")
    if low > high:
        raise InputError(f"`low` ({low}) is above `high` ({high}). Swap them.")
    if log and low <= 0:
        raise InputError(f"a log scale needs `low` above 0, not {low}. Raise it, or drop `log`.")
    if step is not None and (log or step <= 0):
        raise InputError("`step` must be above 0, and cannot go with `log`.")
    if kind == "int":
        return IntDistribution(int(low), int(high), log=log, step=int(step or 1))
    return FloatDistribution(low, high, log=log, step=step)


def _is_finite_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _without_repeats(values: Iterable[Any]) -> Iterator[Any]:
    """Yield the values, leaving out each that is equal to the one before it."""
    return (value for value, _ in itertools.groupby(values))
