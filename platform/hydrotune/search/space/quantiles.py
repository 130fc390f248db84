"""Lets a search follow a SciPy distribution that is not a plain range, such as a normal one.

The sampler proposes a cumulative probability, and the objective receives the quantile at it.
"""

import copy
import hashlib
from decimal import Decimal
from typing import Any

import numpy as np

from hydrotune.errors import InputError

TAIL = 1e-6
"""The probability that is left out at each end, so that every value is finite."""

_KEPT_DIGITS = 9


class Quantiles:
    """This class converts between a distribution's values and their cumulative probabilities.

    The distribution is one of SciPy's classic ones, such as `norm(0, 1)`, or of its newer ones,
    such as `Uniform(a=0, b=1)`.
    """

    def __init__(self, distribution: Any) -> None:
        self._distribution = copy.deepcopy(distribution)
        if hasattr(distribution, "random_state"):
            # The copy is never sampled. NumPy's global generator would make it differ in each run.
            self._distribution.random_state = 0
        try:
            percentiles = _percentiles(distribution)
            usable = percentiles.ndim == 1 and np.isfinite(percentiles).all()
        except (TypeError, ValueError):
            usable = False
        if not usable:
            raise InputError(
                "this distribution has no finite quantiles. Give it one valid number for each of "
                "its arguments, as in stats.gamma(2, scale=3)."
            )
        # A copy of `Normal` loses its arguments, and the space is copied to other processes.
        if not np.allclose(_percentiles(self._distribution), percentiles, rtol=1e-9, atol=0):
            raise InputError(
                "SciPy changes this distribution when it is copied. Give a classic one instead, "
                "such as stats.truncnorm or stats.lognorm."
            )
        classes = [cls.__name__ for cls in type(distribution).__mro__]
        is_classic = hasattr(distribution, "ppf")
        self.is_discrete = (
            hasattr(distribution, "pmf") if is_classic else "DiscreteDistribution" in classes
        )
        self._interquartile_range = float(percentiles[75] - percentiles[25])
        self._is_positive = bool(percentiles[0] > 0)
        table = " ".join(f"{value:.9g}" for value in percentiles)
        self._digest = hashlib.sha256(table.encode()).hexdigest()[:12]

    def __repr__(self) -> str:
        """Return a name and a hash, which identify the distribution in a folder's settings."""
        family = getattr(self._distribution, "dist", self._distribution)
        return f"{getattr(family, 'name', type(family).__name__)} {self._digest}"

    def value_at(self, probability: float) -> int | float:
        """Return a quantile, without the last digits, which differ between processors."""
        value = float(_quantile(self._distribution, probability))
        if self.is_discrete:
            return int(value) if value.is_integer() else value
        scale = (
            min(self._interquartile_range, value)
            if self._is_positive
            else self._interquartile_range
        )
        decimals = _KEPT_DIGITS - Decimal(scale).adjusted()
        return round(value, decimals) + 0.0  # adding 0.0 turns -0.0 into 0.0

    def probability_of(self, value: float) -> float:
        """Return a probability at which `value_at` gives the value, if any does."""
        probability = float(self._distribution.cdf(value))
        if self.is_discrete:  # the middle of the value's step
            probability -= float(self._distribution.pmf(value)) / 2
        return min(max(probability, TAIL), 1 - TAIL)


def _percentiles(distribution: Any) -> np.ndarray:
    return np.array([_quantile(distribution, p) for p in np.linspace(TAIL, 1 - TAIL, 101)])


def _quantile(distribution: Any, probability: float) -> Any:
    """Return a quantile. SciPy's classic distributions call this `ppf`, and its newer `icdf`."""
    if hasattr(distribution, "ppf"):
        return distribution.ppf(probability)
    return distribution.icdf(probability)
