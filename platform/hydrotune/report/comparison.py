"""Which searcher did better, and whether the seeds are enough to tell."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hydrotune.report.wording import grouped
from hydrotune.results.values import SearchResult

ALPHA = 0.05
_MOST_EXACT_SEEDS, _DRAWS = 14, 20_000


def compare_searchers(searches: Sequence[SearchResult]) -> list[dict[str, Any]]:
    """One comparison for each problem (lead, variant, station) among the searches."""
    problems = grouped(searches, apart_from=("searcher", "seed"))
    return [{"problem": problem, **_compare(group)} for problem, group in problems]


def paired_tests(losses: pd.DataFrame) -> list[dict[str, Any]]:
    """A paired permutation test on each pair of columns, with rows as the pairing.

    The statistic is the paired t of ranks, taken over the whole table so that one wild search
    cannot hide a difference. The p-values are corrected for all the pairs by the largest statistic
    (Westfall and Young): each is the share of sign flips of the rows under which any pair differs
    as much. Wilcoxon with Holm could never separate nine searchers on ten seeds.
    """
    from scipy.stats import rankdata  # it loads slowly

    pairs = list(itertools.combinations(losses.columns, 2))
    ranks = pd.DataFrame(rankdata(losses).reshape(losses.shape), columns=losses.columns)
    differences = np.array([ranks[a] - ranks[b] for a, b in pairs])
    norms = np.linalg.norm(differences, axis=1, keepdims=True)
    differences /= np.where(norms > 0, norms, 1)  # their sum now rises with t
    if len(losses) <= _MOST_EXACT_SEEDS:
        flips = np.array(list(itertools.product((1, -1), repeat=len(losses))))
    else:
        flips = np.random.default_rng(0).choice((1, -1), (_DRAWS, len(losses)))
        flips[0] = 1
    largest = np.abs(flips @ differences.T).max(axis=1)
    tests = []
    for (a, b), statistic in zip(pairs, differences.sum(axis=1), strict=True):
        p = float(np.mean(largest >= abs(statistic) - 1e-12))
        better = (a if statistic < 0 else b) if p < ALPHA else None
        tests.append({"a": a, "b": b, "p": p, "better": better})
    return tests


def _compare(searches: Sequence[SearchResult]) -> dict[str, Any]:
    metric, direction = searches[0].info.metric, searches[0].info.direction
    runs = pd.DataFrame(
        {
            "searcher": search.labels["searcher"],
            "seed": search.labels["seed"],
            "best": search.best_value,
            "test": search.test_results and search.test_results.summary.get("test_value"),
        }
        for search in searches
    ).astype({"best": float, "test": float})
    best = runs.pivot(index="seed", columns="searcher", values="best")
    losses = -best if direction == "maximize" else best
    # A search in which every trial failed ranks last.
    losses = losses.fillna(np.nan_to_num(2 * losses.abs().max(axis=None)) + 1)
    ranks = losses.rank(axis=1).mean().sort_values(kind="stable")
    rows = []
    for searcher, rank in ranks.items():
        own = runs[runs["searcher"] == searcher]
        row = {"searcher": searcher, "mean_rank": rank}
        for score in ("best", "test") if runs["test"].notna().any() else ("best",):
            quartiles = own[score].quantile([0.25, 0.5, 0.75])
            row |= {
                f"{score}_{n}": v for n, v in zip(("q1", "median", "q3"), quartiles, strict=True)
            }
        rows.append(row)
    tests = paired_tests(losses[list(ranks.index)]) if len(ranks) > 1 else []
    winner, verdict = _verdict(list(ranks.index), tests, len(losses))
    return {
        "metric": metric,
        "direction": direction,
        "searchers": rows,
        "tests": tests,
        "winner": winner,
        "verdict": verdict,
    }


def _verdict(order: list[str], tests: list[dict[str, Any]], seeds: int) -> tuple[str | None, str]:
    leader, *others = order
    if not others:
        return None, "There is only one searcher, so there is nothing to compare."
    wins = {
        (t["better"], {t["a"], t["b"]}.difference([t["better"]]).pop())
        for t in tests
        if t["better"]
    }
    level = [other for other in others if (leader, other) not in wins]
    if not level:
        return leader, f"{leader} is better than each of the others (corrected p < {ALPHA})."
    verdict = f"No winner: {seeds} seeds cannot separate {leader} from {', '.join(level)}."
    if above := [name for name in order if (name, "random") in wins]:
        verdict += f" Better than random search: {', '.join(above)}."
    if seeds < (enough := math.ceil(math.log2(2 / ALPHA))):
        verdict += f" No test can with fewer than {enough} seeds."
    return None, verdict


def best_so_far(trials: pd.DataFrame, direction: str) -> pd.DataFrame:
    """One row for each trial number, one column for each searcher and seed."""
    values = trials.pivot(index="number", columns=["searcher", "seed"], values="value")
    return (values.cummax() if direction == "maximize" else values.cummin()).ffill()
