"""The kinds of parameter in a space, and how each is written in YAML."""

import functools
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, KeysView, Mapping, Set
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

MOST_MEMBERS, MOST_CHOICES = 100, 100_000
_NEAR_BOUND = 0.01

Params = dict[str, Any]
Point = dict[str, Any]
"""What a sampler proposes: a value for every dimension, active or not."""


@dataclass(frozen=True, kw_only=True)
class Parameter(ABC):
    """One name in a space. It takes up any number of a sampler's dimensions."""

    name: str
    when: Mapping[str, list[Any]] = field(default_factory=dict)

    @property
    def needs(self) -> list[str]:
        """The parameters that must have their values first."""
        return list(self.when)

    def is_active(self, params: Params) -> bool:
        return all(name in params for name in self.needs) and all(
            value_key(params[name]) in map(value_key, values) for name, values in self.when.items()
        )

    @abstractmethod
    def distributions(self) -> dict[str, BaseDistribution]: ...

    @abstractmethod
    def read(self, point: Point, params: Params) -> Any:
        """The value at `point`, given the parameters that come before."""

    @abstractmethod
    def write(self, value: Any) -> Point:
        """The coordinates that give `value`."""

    @abstractmethod
    def extremes(self) -> list[Any]:
        """Values that span all this parameter can be, for checks made before a search."""

    @abstractmethod
    def levels(self, resolution: int, params: Params) -> Iterator[Any]:
        """The values on a grid. Only a continuous range is cut to `resolution` of them."""

    def allows(self, value: Any) -> bool:
        return bool(self.meant_by(value))

    def meant_by(self, value: Any) -> list[Any]:
        """Its own values that are `value`, or failing that, that are written as it is."""
        own = self.extremes()
        same = [item for item in own if value_key(item) == value_key(value)]
        return same or [item for item in own if plain(item) == plain(value)]

    def bound_reached(self, value: Any) -> str | None:
        """'low' or 'high' where a wider range might have done better."""
        return None


@dataclass(frozen=True, kw_only=True)
class Fixed(Parameter):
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
    distribution: FloatDistribution | IntDistribution
    at_most: str | None = None

    @property
    def needs(self) -> list[str]:
        return [*self.when, *([self.at_most] if self.at_most else [])]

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
        return (value for value, _ in itertools.groupby(self._capped(v, params) for v in values))

    def meant_by(self, value: Any) -> list[Any]:
        low, high = self.extremes()
        if not (_is_number(value) and low <= value <= high):
            return []
        return [float(value), *([int(value)] if value == int(value) else [])]

    def bound_reached(self, value: Any) -> str | None:
        low, high = self.extremes()
        if low == high or value < low:
            return None
        scale = math.log if self.distribution.log else float
        share = (scale(value) - scale(low)) / (scale(high) - scale(low))
        return "low" if share <= _NEAR_BOUND else "high" if share >= 1 - _NEAR_BOUND else None

    def _on_grid(self, value: Any) -> Any:
        """In decimal, so that three steps of 0.1 are 0.3."""
        low, step = self.distribution.low, self.distribution.step
        if not isinstance(self.distribution, FloatDistribution) or not step:
            return value
        return float(Decimal(str(low)) + round((value - low) / step) * Decimal(str(step)))

    def _capped(self, value: Any, params: Params) -> Any:
        return min(value, params[self.at_most]) if self.at_most else value


@dataclass(frozen=True, kw_only=True)
class Distributed(Parameter):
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
        return (value for value, _ in itertools.groupby(values))

    def meant_by(self, value: Any) -> list[Any]:
        low, high = self.extremes()
        if not (_is_number(value) and low <= value <= high):
            return []
        nearest = self.read(self.write(value), {})
        return [] if self.quantiles.is_discrete and nearest != value else [nearest]


@dataclass(frozen=True, kw_only=True)
class Choice(Parameter):
    choices: tuple[Any, ...]

    @functools.cached_property
    def _labels(self) -> tuple[Any, ...]:
        # Optuna can store scalars only, and cannot tell 1 from True: use positions for those.
        storable = all(is_scalar(choice) and choice == choice for choice in self.choices)
        distinct = storable and len(set(self.choices)) == len(self.choices)
        return self.choices if distinct else tuple(range(len(self.choices)))

    def distributions(self) -> dict[str, BaseDistribution]:
        return {self.name: CategoricalDistribution(self._labels)}

    def read(self, point: Point, params: Params) -> Any:
        return self.choices[self._labels.index(point[self.name])]

    def write(self, value: Any) -> Point:
        position = list(map(id, self.choices)).index(id(self.meant_by(value)[0]))
        return {self.name: self._labels[position]}

    def extremes(self) -> list[Any]:
        return list(self.choices)

    def levels(self, resolution: int, params: Params) -> Iterator[Any]:
        return iter(self.choices)


@dataclass(frozen=True, kw_only=True)
class Subset(Parameter):
    """A non-empty subset of 1..L: one switch for each member that L could allow."""

    of: str | int
    largest: int = 0

    @property
    def needs(self) -> list[str]:
        return [*self.when, *([self.of] if isinstance(self.of, str) else [])]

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

    def meant_by(self, value: Any) -> list[Any]:
        members = range(1, self.largest + 1)
        return [value] if isinstance(value, list) and all(v in members for v in value) else []

    def _members(self, params: Params) -> range:
        return range(1, (params[self.of] if isinstance(self.of, str) else self.of) + 1)

    def _switch(self, member: int) -> str:
        return f"{self.name}#{member}"


_RANGE_KEYS = ("low", "high", "log", "type", "step", "at_most")
_KEYS = (*_RANGE_KEYS, "choices", "value", "subset_of", "distribution", "when")


def parse_parameter(name: str, spec: Any) -> Parameter:
    """Read one entry of a space. Anything but a mapping is a fixed value."""
    if not isinstance(spec, Mapping):
        return Fixed(name=name, value=spec)
    for key in spec:
        if key not in _KEYS:
            raise InputError(unknown_name("key", key, _KEYS))
    when = spec.get("when", {})
    if not isinstance(when, Mapping):
        raise InputError("`when` takes a parameter and its values, as in when: {kind: [a, b]}.")
    when = {str(key): value if isinstance(value, list) else [value] for key, value in when.items()}

    keys = set(spec) - {"when"}
    if keys == {"value"}:
        return Fixed(name=name, when=when, value=spec["value"])
    if keys == {"choices"}:
        return Choice(name=name, when=when, choices=_choices(spec["choices"]))
    if keys == {"subset_of"} and type(spec["subset_of"]) in (str, int):
        return Subset(name=name, when=when, of=spec["subset_of"])
    if "distribution" in keys:
        if keys != {"distribution"} or not isinstance(spec["distribution"], Quantiles):
            raise InputError(
                "`distribution` takes an object of SciPy, Optuna or Ray Tune, with `when` alone "
                "beside it. In YAML, give `low` and `high`."
            )
        return Distributed(name=name, when=when, quantiles=spec["distribution"])
    if {"low", "high"} <= keys <= set(_RANGE_KEYS):
        at_most = str(spec["at_most"]) if "at_most" in spec else None
        return Range(name=name, when=when, distribution=_distribution(spec), at_most=at_most)
    raise InputError(
        "give exactly one of: `low` with `high`, `choices`, `value`, "
        "or `subset_of` with a whole number or a parameter's name."
    )


def _choices(given: Any) -> tuple[Any, ...]:
    """From a list, a range, an array or the like. A set's order differs from run to run."""
    unordered = isinstance(given, Set) and not isinstance(given, KeysView)
    listed = isinstance(given, Collection) and not isinstance(given, str | bytes | Mapping)
    if unordered or not (listed and len(given)):
        raise InputError("`choices` takes a list with at least one item, as in [a, b].")
    if len(given) > MOST_CHOICES:
        raise InputError(f"that is over {MOST_CHOICES:,} `choices`. Give `low` and `high`.")
    return tuple(map(python_numbers, given))


def _distribution(spec: Mapping[str, Any]) -> FloatDistribution | IntDistribution:
    low, high, step = spec["low"], spec["high"], spec.get("step")
    log, kind = spec.get("log", False), spec.get("type", "float")
    if kind not in ("float", "int"):
        raise InputError(unknown_name("type", kind, ("float", "int")))
    for key in ("low", "high", "step"):
        if key in spec and not _is_number(spec[key]):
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


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)
