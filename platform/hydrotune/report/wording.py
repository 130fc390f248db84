"""Formats numbers, metrics and labels for the terminal and the report, and groups searches."""

import math
from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any

from hydrotune.results.status import RunningTrial
from hydrotune.results.values import SearchResult


def number(value: Any) -> str:
    """Format a table's cell. A float gets about four digits, and a missing value becomes a dash."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if not isinstance(value, float):
        return str(value)
    if 1000 <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value:.3f}" if 0.01 <= abs(value) < 10 else f"{value:.4g}"


def three_decimals(score: float | None) -> str:
    """Format a score such as NSE, for which more digits near 0 would say nothing."""
    return "-" if score is None or math.isnan(score) else f"{score:.3f}"


def varying_labels(searches: Sequence[SearchResult]) -> list[str]:
    """Return the names of the labels whose values differ among these searches."""
    keys = dict.fromkeys(key for search in searches for key in search.info.labels)
    return [key for key in keys if len({search.info.labels.get(key) for search in searches}) > 1]


def group_searches(
    searches: Sequence[SearchResult], apart_from: Sequence[str]
) -> list[tuple[dict[str, Any], list[SearchResult]]]:
    """Group the searches that differ only in the labels `apart_from`.

    Returns:
        For each group, the labels that tell it from the other groups, and its searches.
    """
    keys = [key for key in varying_labels(searches) if key not in apart_from]
    groups: dict[tuple[Any, ...], list[SearchResult]] = {}
    for search in searches:
        groups.setdefault(tuple(search.labels[key] for key in keys), []).append(search)
    return [(dict(zip(keys, shared, strict=True)), group) for shared, group in groups.items()]


def metric_name(metric: str) -> str:
    """Write 'validation_nse' as 'validation NSE'. A name without such a prefix is left as it is.

    A calibration's metric may end with a gauge: 'calibration_nse/A' is 'calibration NSE at A'.
    """
    split, _, name = metric.partition("_")
    if split == "calibration" and name:
        name, _, gauge = name.partition("/")
        return f"{split} {name.upper()} at {gauge}" if gauge else f"{split} {name.upper()}"
    return f"{split} {name.upper()}" if split == "validation" and name else metric


def label_text(labels: Mapping[str, Any]) -> str:
    """Write a search's labels as text. Only a whole number is preceded by its label's name.

    For example, {"variant": "ANN-SSA", "lead": 2} gives 'ANN-SSA, lead 2'.
    """
    return ", ".join(
        f"{name} {value}" if isinstance(value, int) else str(value)
        for name, value in labels.items()
    )


def elapsed(seconds: float) -> str:
    """Write a duration as hours, minutes and seconds, such as '1:05:09'."""
    return str(timedelta(seconds=int(seconds)))


def parameters_text(params: Mapping[str, Any]) -> str:
    return " ".join(f"{name}={number(value)}" for name, value in params.items())


def describe_running(trial: RunningTrial, *, with_search: bool) -> str:
    """Return a line such as 'trial 3: 0:02:05, step 8, value 0.412  rate=0.010'."""
    name = f"trial {trial.number}"
    if trial.repeat:
        name += f", repeat {trial.repeat}"
    if with_search:
        name = f"search {trial.search}, {name}"
    report = "" if trial.step is None else f", step {trial.step}, value {number(trial.value)}"
    return f"{name}: {elapsed(trial.seconds)}{report}  {parameters_text(trial.params)}".rstrip()
