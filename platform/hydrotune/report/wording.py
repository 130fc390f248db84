"""Numbers and names as the terminal and the report show them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from hydrotune.results.values import SearchResult


def number(value: Any) -> str:
    """About four significant digits, with no exponent at ordinary sizes."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if not isinstance(value, float):
        return str(value)
    if 1000 <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value:.3f}" if 0.01 <= abs(value) < 10 else f"{value:.4g}"


def varying_labels(searches: Sequence[SearchResult]) -> list[str]:
    """The labels that tell these searches apart."""
    keys = dict.fromkeys(key for search in searches for key in search.info.labels)
    return [key for key in keys if len({search.info.labels.get(key) for search in searches}) > 1]


def grouped(
    searches: Sequence[SearchResult], apart_from: Sequence[str]
) -> list[tuple[dict[str, Any], list[SearchResult]]]:
    """Searches that differ in the labels `apart_from` alone, with the labels they share."""
    keys = [key for key in varying_labels(searches) if key not in apart_from]
    groups: dict[tuple[Any, ...], list[SearchResult]] = {}
    for search in searches:
        groups.setdefault(tuple(search.labels[key] for key in keys), []).append(search)
    return [(dict(zip(keys, shared, strict=True)), group) for shared, group in groups.items()]


def metric_name(metric: str) -> str:
    """'validation_nse' as 'validation NSE'. A user's own metric keeps its name."""
    split, _, name = metric.partition("_")
    return f"{split} {name.upper()}" if split == "validation" and name else metric


def label_text(labels: Mapping[str, Any]) -> str:
    """As in 'ANN-SSA, lead 2'."""
    return ", ".join(f"{k} {v}" if isinstance(v, int) else str(v) for k, v in labels.items())
