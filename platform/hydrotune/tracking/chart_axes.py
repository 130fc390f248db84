"""Chooses the parallel-coordinates charts for a set of trials. This module does not import MLflow.

MLflow's chart says "Showing all runs", but silently leaves out a trial that lacks one of its axes.
It also leaves trials out if an axis mixes numbers with text, or has more than 30 different texts.
So the first chart has only axes on which every trial can be drawn. A conditional parameter goes in
a further chart, whose title says which trials it has.
"""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean

_MAX_AXES = 7
_MAX_BRANCH_CHARTS = 4
_MAX_AXIS_NAME_CHARS = 59
_MAX_TITLE_VALUE_CHARS = 40
_MAX_TEXTS_ON_AXIS = 30
_BINS = 3
"""To estimate a numeric parameter's importance, its distinct values form this many equal groups."""
_NUMBER = re.compile(r"\s*([-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?)\s*", re.ASCII)


@dataclass(frozen=True)
class ChartTrial:
    """A complete trial: an id of its search, its value, and its parameters as MLflow has them."""

    search: str
    value: float
    params: Mapping[str, str]


@dataclass(frozen=True)
class ParallelChart:
    """A chart's title, and the parameters on its axes, of which the first matter most."""

    title: str
    axes: tuple[str, ...]


def parallel_charts(trials: Sequence[ChartTrial]) -> list[ParallelChart]:
    """Return a chart of all the trials, and then one for each of the main branches.

    `trials` must be sorted best first. A *branch* is the trials that have a parameter which others
    lack, because it is conditional or belongs to another search's space. A chart is left out if its
    trials differ in no parameter that they all have.
    """
    owners: dict[str, list[int]] = defaultdict(list)
    for index, trial in enumerate(trials):
        for name in trial.params:
            owners[name].append(index)
    branches: dict[frozenset[int], list[str]] = defaultdict(list)
    for name, indexes in owners.items():
        branches[frozenset(indexes)].append(name)
    common = branches.pop(frozenset(range(len(trials))), [])
    conditions = {branch: _condition(trials, branch, common) for branch in branches}

    # A parameter that decides which others exist, such as the kind of model, always gets an axis.
    deciding = {condition[0] for condition in conditions.values() if condition}
    ranked = _ranked_axes(trials, common)
    axes = sorted(ranked, key=lambda name: name not in deciding)[:_MAX_AXES]
    charts = [ParallelChart("All complete trials", tuple(axes))] if axes else []

    branch_charts: dict[frozenset[int], ParallelChart] = {}
    for branch in _in_order_of_interest(list(branches)):
        members = [trials[index] for index in sorted(branch)]
        own_axes = _ranked_axes(members, branches[branch])
        if not own_axes:
            continue
        shared = [name for name in owners if all(name in trial.params for trial in members)]
        axes = list(dict.fromkeys([*own_axes, *_ranked_axes(members, shared)]))[:_MAX_AXES]
        title = f"Only trials with {own_axes[0]}"
        if condition := conditions[branch]:
            name, values = condition
            title = f"Only {name} = {values}"
        branch_charts[branch] = ParallelChart(title, tuple(axes))
        if len(branch_charts) == _MAX_BRANCH_CHARTS:
            break
    return [*charts, *branch_charts.values()]


def _in_order_of_interest(branches: list[frozenset[int]]) -> list[frozenset[int]]:
    """Sort branches by their best trials, but put last those that add no trial to earlier ones."""
    first: list[frozenset[int]] = []
    last: list[frozenset[int]] = []
    covered: set[int] = set()
    for branch in sorted(branches, key=lambda branch: (min(branch), -len(branch))):
        if branch <= covered:
            last.append(branch)
        else:
            first.append(branch)
        covered |= branch
    return first + last


def _condition(
    trials: Sequence[ChartTrial], branch: frozenset[int], candidates: Sequence[str]
) -> tuple[str, str] | None:
    """Return the parameter that tells a branch's trials from all others, and its values in them."""
    found = []
    for name in candidates:
        inside = {trials[index].params[name] for index in branch}
        outside = {trial.params[name] for index, trial in enumerate(trials) if index not in branch}
        value_count = len(inside | outside)
        values = " or ".join(sorted(inside))
        # A parameter that differs in nearly every trial separates any of them, by chance.
        has_repeats = value_count <= max(2, len(trials) // 2)
        is_short = len(name) <= _MAX_AXIS_NAME_CHARS and len(values) <= _MAX_TITLE_VALUE_CHARS
        if inside.isdisjoint(outside) and has_repeats and is_short:
            found.append((value_count, name, values))
    return min(found)[1:] if found else None


def _ranked_axes(trials: Sequence[ChartTrial], names: Sequence[str]) -> list[str]:
    """Return the parameters that vary and can be drawn for all trials, most important first."""
    ranks = _ranks_within_searches(trials)
    importance = {}
    for name in sorted(names):
        texts = [trial.params[name] for trial in trials]
        if len(name) <= _MAX_AXIS_NAME_CHARS and _makes_an_axis(set(texts)):
            importance[name] = _explained_variation(_binned(texts), ranks)
    return sorted(importance, key=lambda name: -importance[name])


def _makes_an_axis(texts: set[str]) -> bool:
    """Return whether a parameter with these values varies, and MLflow would draw all of them."""
    if len(texts) < 2 or "" in texts:  # A browser reads an empty text as the number 0.
        return False
    numbers = [text for text in texts if _NUMBER.fullmatch(text)]
    if numbers:
        return len(numbers) == len(texts)
    return len(texts) <= _MAX_TEXTS_ON_AXIS


def _ranks_within_searches(trials: Sequence[ChartTrial]) -> list[float]:
    """Return each trial's rank from 0 to 1 in its own search, as searches may differ in scale."""
    by_search: dict[str, list[int]] = defaultdict(list)
    for index, trial in enumerate(trials):
        by_search[trial.search].append(index)
    ranks = [0.0] * len(trials)
    for indexes in by_search.values():
        for place, index in enumerate(indexes):
            ranks[index] = (place + 0.5) / len(indexes)
    return ranks


def _binned(texts: Sequence[str]) -> Sequence[str]:
    """Return the group of each value: a text is its own, and numbers are split by size."""
    distinct = set(texts)
    if not _NUMBER.fullmatch(texts[0]) or len(distinct) <= _BINS:
        return texts
    in_order = sorted(distinct, key=float)
    bins = {text: str(place * _BINS // len(in_order)) for place, text in enumerate(in_order)}
    return [bins[text] for text in texts]


def _explained_variation(groups: Sequence[str], ranks: Sequence[float]) -> float:
    """Return the ranks' sum of squares between the groups, less what chance would give."""
    by_group: dict[str, list[float]] = defaultdict(list)
    for group, rank in zip(groups, ranks, strict=True):
        by_group[group].append(rank)
    mean = fmean(ranks)
    total = sum((rank - mean) ** 2 for rank in ranks)
    between = sum(len(own) * (fmean(own) - mean) ** 2 for own in by_group.values())
    return between - total * (len(by_group) - 1) / (len(ranks) - 1)
