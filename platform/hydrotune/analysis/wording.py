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


def metric_name(metric: str) -> str:
    """'validation_nse' as 'validation NSE'. A user's own metric keeps its name."""
    split, _, name = metric.partition("_")
    return f"{split} {name.upper()}" if split == "validation" and name else metric


def comparison_table(comparison: Mapping[str, Any]) -> tuple[list[str], list[list[Any]]]:
    """The header and rows that show one comparison of searchers."""
    name = metric_name(comparison["metric"])
    scores = {"best": f"Best {name}", "test": f"Winner's {name.replace('validation', 'test')}"}
    scores = {key: v for key, v in scores.items() if f"{key}_median" in comparison["searchers"][0]}
    leader = comparison["searchers"][0]["searcher"]
    p = {test["b"]: test["p"] for test in comparison["tests"] if test["a"] == leader}

    def spread(row: Mapping[str, Any], key: str) -> str:
        low, median, high = (number(row[f"{key}_{part}"]) for part in ("q1", "median", "q3"))
        return f"{median} ({low} to {high})"

    rows = [
        [
            row["searcher"],
            *(spread(row, k) for k in scores),
            f"{row['mean_rank']:.1f}",
            p.get(row["searcher"]),
        ]
        for row in comparison["searchers"]
    ]
    return ["Searcher", *scores.values(), "Mean rank", f"p against {leader}"], rows


def label_text(labels: Mapping[str, Any]) -> str:
    """As in 'ANN-SSA, lead 2'."""
    return ", ".join(f"{k} {v}" if k in ("lead", "seed") else str(v) for k, v in labels.items())
