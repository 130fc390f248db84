"""Numbers and names as the terminal and the report show them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

LABELS = ("station", "variant", "protocol", "lead", "searcher", "seed")


def number(value: Any) -> str:
    """About four significant digits, with no exponent at ordinary sizes."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if not isinstance(value, float):
        return str(value)
    if 1000 <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value:.3f}" if 0.01 <= abs(value) < 10 else f"{value:.4g}"


def varying_labels(searches: Sequence[Mapping[str, Any]]) -> list[str]:
    """The labels that tell these searches apart."""
    return [key for key in LABELS if len({search.get(key) for search in searches}) > 1]
