"""Decides which variables may go below zero although no training value did.

Forecasts of rain and flow are clipped at zero. A water level or a temperature is measured from an
arbitrary zero, so a positive training period says nothing about its lowest possible value. Such a
variable is called *signed* here.
"""

import re

import numpy as np

from hydrotune.records.tables.vocabulary import (
    may_be_negative,
    simplify_text,
    split_unit,
    variable_kind,
)

_LEVEL_NAME = re.compile(
    r"^(h|w|wl|gwl|swl|wse)\b|\b(gw ?)?head\b|water ?table|(?<!sea )level|stage|ga(u)?ge height|"
    r"pegel|wasserstand|waterstand|vannstand|niveau|nivel|livello|cota|水位"
)
"""Matches the names of a water level, in several languages."""
_LENGTH_OR_TIDE = re.compile(r"[ (\[](m|cm|ft|feet|masl)[)\]]?$|\btide\b")
_AMOUNT_NAME = re.compile(r"evap|^p?et\b|wind|snow|\bswe\b|depth")
"""Matches the names of amounts that cannot be negative, although their unit may be a length."""
_SHARE_RESTING_AT_ZERO = 0.01
"""A variable rests at zero if at least this share of its readings are exactly zero."""


def is_level(name: str) -> bool:
    """Return whether a column's name says that it holds a water level."""
    return bool(_LEVEL_NAME.search(simplify_text(name)))


def has_signed_name(name: str) -> bool:
    """Return whether a column's name or unit is that of a level, a temperature or the like."""
    name_without_unit = split_unit(name)[0]
    is_rain_or_flow = bool(variable_kind(name))
    if is_rain_or_flow or _AMOUNT_NAME.search(simplify_text(name_without_unit)):
        return False
    return bool(
        may_be_negative(name) or is_level(name) or _LENGTH_OR_TIDE.search(simplify_text(name))
    )


def is_signed(name: str, training: np.ndarray) -> bool:
    """Return whether a variable may pass through zero, from its name and `training` values.

    The level of a stream that runs dry rests at zero, which shows that it goes no lower.
    """
    zeros = np.count_nonzero(training == 0)
    rests_at_zero = zeros > 1 and zeros >= _SHARE_RESTING_AT_ZERO * np.isfinite(training).sum()
    return has_signed_name(name) and not rests_at_zero


def was_negative(name: str, series: np.ndarray, origins: np.ndarray, steps: int) -> np.ndarray:
    """Return whether any of the `steps` values up to each position in `origins` is below zero.

    Such a reading shows that the variable can be negative, whatever its name: the flow of a tidal
    river can, for example. Negative rain is only ever a fault of the gauge.
    """
    negative = series < 0
    if not negative.any() or variable_kind(name) == "rain":
        return np.zeros(len(origins), dtype=bool)
    count_before = np.append(0, np.cumsum(negative))
    return count_before[origins + 1] > count_before[np.maximum(origins + 1 - steps, 0)]
