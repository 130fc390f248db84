"""Rounds proposed values, so that a search does not depend on the last bits of its arithmetic.

NumPy's results differ in the last bit from one processor to another, and so do a sampler's
proposals. A trial's seed is derived from its parameters, so that bit would change its score.
"""

from decimal import Decimal
from typing import Any

from optuna.distributions import BaseDistribution, FloatDistribution

_DIGITS = 9
"""After rounding, a range still has at least 10**9 distinct values.

Fewer digits would limit convergence. With more, two processors' values would more often fall on
different sides of a rounding boundary.
"""

_OFF_STEP = 1e-8
"""Optuna takes a value to be on its grid if it is within this share of a step."""


def rounded(value: Any, distribution: BaseDistribution) -> Any:
    """Return a proposed float without its last digits, and any other value as it is.

    The digits that are kept depend on the width of the range, so a narrow range keeps as many
    values as a wide one. A value next to a bound becomes that bound exactly.
    """
    if not isinstance(distribution, FloatDistribution) or not isinstance(value, float):
        return value
    value, low, high = float(value), distribution.low, distribution.high
    if step := distribution.step:
        steps = round((value - low) / step, 0)
        on_grid = low + step * steps
        return min(on_grid, high) if abs(value - on_grid) <= _OFF_STEP * step else value

    # On a log scale, small values need as many significant digits as large ones.
    scale = min(high - low, abs(value)) if distribution.log else high - low
    decimals = _DIGITS - Decimal(scale).adjusted()
    for bound in (low, high):
        if abs(value - bound) < 10.0**-decimals:
            return bound
    return round(value, decimals) + 0.0  # adding zero turns -0.0 into 0.0
