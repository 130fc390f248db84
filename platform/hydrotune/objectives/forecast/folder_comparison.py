"""Forecasts from several folders, compared on the test steps that they share."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hydrotune.forecasting.evaluation import metrics
from hydrotune.forecasting.evaluation.skill import chance_of_difference
from hydrotune.objectives.forecast.verdicts import tested
from hydrotune.report.comparison import ALPHA
from hydrotune.report.presenter import Entrant
from hydrotune.report.render import Section

_FEWEST_SHARED = 10


def contest(title: str, entrants: Sequence[Entrant]) -> Section:
    """Each joins the first group that it can be compared with."""
    groups: list[dict[str, pd.DataFrame]] = []
    firsts: list[Entrant] = []
    section = Section(title)
    for entrant in entrants:
        table = entrant.folder.table(entrant.search, "predictions")
        if table is None or not tested(entrant.search):
            section.notes.append(f"{entrant.name} has no test score, so it cannot be compared.")
            continue
        test = table.set_index(pd.to_datetime(table["time"])).query("split == 'test'")
        reasons = [_obstacle(entrant, test, *pair) for pair in zip(firsts, groups, strict=True)]
        if None in reasons:
            groups[reasons.index(None)][entrant.name] = test
            continue
        for why, first in zip(reasons[:1], firsts, strict=False):
            section.notes.append(f"{entrant.name} cannot be compared with {first.name}: {why}.")
        groups.append({entrant.name: test})
        firsts.append(entrant)
    for group, first in zip(groups, firsts, strict=True):
        _score(group, section, "*" * first.search.labels["uses_future_data"])
    return section


def _shared(tests: Sequence[pd.DataFrame]) -> pd.Index:
    return pd.concat([test["observed"] for test in tests], axis=1, join="inner").index


def _obstacle(
    entrant: Entrant, test: pd.DataFrame, first: Entrant, group: dict[str, pd.DataFrame]
) -> str | None:
    own, theirs = entrant.search.info, first.search.info
    if own.caveats != theirs.caveats:
        return "one uses values that are not known in real time"
    if own.summary_entries["step"] != theirs.summary_entries["step"]:
        return "their time steps differ"
    times = _shared([test, *group.values()])
    if len(times) < _FEWEST_SHARED:
        return f"their test periods share {len(times)} steps"
    if not np.allclose(test["observed"][times], group[first.name]["observed"][times], 1e-5, 0):
        return "they forecast different observations"
    return None


def _score(group: dict[str, pd.DataFrame], section: Section, mark: str) -> None:
    times = _shared(list(group.values()))
    tests = {name: test.loc[times] for name, test in group.items()}
    scores = {
        name: metrics.scores(
            *(test[c].to_numpy() for c in ("observed", "predicted", "persistence"))
        )
        for name, test in tests.items()
    }
    errors = {n: ((t["predicted"] - t["observed"]) ** 2).to_numpy() for n, t in tests.items()}
    leader, *others = sorted(tests, key=lambda name: scores[name]["rmse"])
    # The leader was picked by these very errors, so all pairs count in Bonferroni's correction.
    pairs = len(tests) * len(others) / 2
    p = {n: min(1.0, pairs * chance_of_difference(errors[leader] - errors[n])) for n in others}
    shown = ("nse", "rmse", "mae", "kge")
    rows = [[n + mark, *(scores[n][m] for m in shown), p.get(n)] for n in (leader, *others)]
    header = [f"{len(times):,} test steps", *map(str.upper, shown), f"p against {leader}"]
    section.tables.append((header, rows))
    for name in others:
        verdict = "is better than" if p[name] < ALPHA else "cannot be told from"
        section.notes.append(
            f"On the {len(times):,} test steps that they share, {leader} {verdict} {name}: NSE "
            f"{scores[leader]['nse']:.3f} against {scores[name]['nse']:.3f}, "
            f"paired p = {p[name]:.2g}."
        )
