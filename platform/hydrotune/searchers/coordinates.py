"""Conversion between an Optuna parameter's value and a coordinate from -1 to 1.

A range is spread evenly over the coordinates, on its log scale if it has one. Choices get equal
parts, in order.
"""

import math
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution


def decode(coordinate: float, distribution: Any) -> Any:
    """Return the distribution's value at a coordinate."""
    share = (coordinate + 1) / 2
    if isinstance(distribution, CategoricalDistribution):
        choices = distribution.choices
        return choices[min(int(share * len(choices)), len(choices) - 1)]
    low, high = _interval(distribution)
    value = low + share * (high - low)
    if distribution.log:
        value = math.exp(value)
    if step := distribution.step:
        value = distribution.low + step * round((value - distribution.low) / step)
    # Optuna would silently replace a value that rounding took out of its range.
    value = min(max(value, distribution.low), distribution.high)
    return int(value) if isinstance(distribution, IntDistribution) else float(value)


def encode(value: Any, distribution: BaseDistribution) -> float:
    """Return the coordinate of a value. A choice lies in the middle of its part."""
    number = distribution.to_internal_repr(value)
    if isinstance(distribution, CategoricalDistribution):
        return 2 * (number + 0.5) / len(distribution.choices) - 1
    if distribution.single():
        return 0.0
    low, high = _interval(distribution)
    scaled = math.log(number) if getattr(distribution, "log", False) else number
    return min(max(2 * (scaled - low) / (high - low) - 1, -1.0), 1.0)


def _interval(distribution: Any) -> tuple[float, float]:
    """Return the ends of a range, as logarithms if it has a log scale.

    The range is widened by half a step, so that its end values are as likely as the rest.
    """
    margin = (distribution.step or 0) / 2
    low, high = distribution.low - margin, distribution.high + margin
    return (math.log(low), math.log(high)) if distribution.log else (low, high)
