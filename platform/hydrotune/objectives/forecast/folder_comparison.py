"""Compares the forecasts of several output folders on the test steps that they share."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hydrotune.forecasting.evaluation import metrics
from hydrotune.forecasting.evaluation.skill import paired_p_value
from hydrotune.objectives.forecast.verdicts import winner_scores
from hydrotune.report.comparison import ALPHA
from hydrotune.report.parts import Section
from hydrotune.report.presenter import ComparedSearch, FolderComparison

_MIN_SHARED_STEPS = 10
_SHOWN_METRICS = ("nse", "rmse", "mae", "kge")


@dataclass(frozen=True)
class _Group:
    """Forecasts that can be compared with each other.

    Attributes:
        first: The search that began the group. Others are checked against it.
        tests: Each member's predictions for its test period, by its folder's name.
    """

    first: ComparedSearch
    tests: dict[str, pd.DataFrame]


def compare_forecasts(title: str, compared_searches: Sequence[ComparedSearch]) -> FolderComparison:
    """Compare the forecasts, with a table for each group of those that can be compared.

    Each folder's best search joins the first group that it fits. The largest group gives the
    scores.
    """
    groups: list[_Group] = []
    section = Section(title)
    for compared in compared_searches:
        table = compared.folder.table(compared.search, "predictions")
        if table is None or not winner_scores(compared.search):
            section.notes.append(f"{compared.name} has no test score, so it cannot be compared.")
            continue
        test = table.set_index(pd.to_datetime(table["time"])).query("split == 'test'")
        reasons = [_why_not_comparable(compared, test, group) for group in groups]
        if None in reasons:
            groups[reasons.index(None)].tests[compared.name] = test
            continue
        if groups:
            section.notes.append(
                f"{compared.name} cannot be compared with {groups[0].first.name}: {reasons[0]}."
            )
        groups.append(_Group(compared, {compared.name: test}))
    outcomes = [_add_scores(section, group) for group in groups]
    return max(outcomes, key=lambda each: len(each.scores), default=FolderComparison(section))


def _shared_times(tests: Sequence[pd.DataFrame]) -> pd.Index:
    return pd.concat([test["observed"] for test in tests], axis=1, join="inner").index


def _why_not_comparable(compared: ComparedSearch, test: pd.DataFrame, group: _Group) -> str | None:
    """Return why a search with these test predictions cannot join a group, or None if it can."""
    info = compared.search.info
    group_info = group.first.search.info
    if info.caveats != group_info.caveats:
        return "one uses values that are not known in real time"
    if info.summary_entries["step"] != group_info.summary_entries["step"]:
        return "their time steps differ"
    times = _shared_times([test, *group.tests.values()])
    if len(times) < _MIN_SHARED_STEPS:
        return f"their test periods share {len(times)} steps"
    group_observed = group.tests[group.first.name]["observed"]
    if not np.allclose(test["observed"][times], group_observed[times], rtol=1e-5, atol=0):
        return "they forecast different observations"
    return None


def _add_scores(section: Section, group: _Group) -> FolderComparison:
    """Add a group's table, and a sentence on each forecast against the best. Return the outcome."""
    times = _shared_times(list(group.tests.values()))
    scores = {}
    squared_errors = {}
    for name, test in group.tests.items():
        observed, predicted, persistence = (
            test.loc[times, column].to_numpy()
            for column in ("observed", "predicted", "persistence")
        )
        scores[name] = metrics.scores(observed, predicted, persistence)
        squared_errors[name] = (predicted - observed) ** 2

    leader, *others = sorted(scores, key=lambda name: scores[name]["rmse"])
    # The leader was picked by the same errors that are tested. So Bonferroni's correction counts
    # every pair of forecasts, and not only the pairs with the leader.
    n_pairs = len(scores) * len(others) / 2
    p_values = {}
    for name in others:
        uncorrected = paired_p_value(squared_errors[leader] - squared_errors[name])
        p_values[name] = min(1.0, n_pairs * uncorrected)

    mark = "*" if group.first.search.labels["uses_future_data"] else ""
    rows = [
        [name + mark, *(scores[name][metric] for metric in _SHOWN_METRICS), p_values.get(name)]
        for name in (leader, *others)
    ]
    header = [f"{len(times):,} test steps", *map(str.upper, _SHOWN_METRICS), f"p against {leader}"]
    section.tables.append((header, rows))
    for name in others:
        verdict = "is better than" if p_values[name] < ALPHA else "cannot be told from"
        section.notes.append(
            f"On the {len(times):,} test steps that they share, {leader} {verdict} {name}: NSE "
            f"{scores[leader]['nse']:.3f} against {scores[name]['nse']:.3f}, "
            f"paired p = {p_values[name]:.2g}."
        )
    if not others:
        return FolderComparison(section)
    better = leader if max(p_values.values()) < ALPHA else None
    nse = {name: scores[name]["nse"] for name in scores}
    return FolderComparison(section, "Test NSE on the shared steps", nse, better)
