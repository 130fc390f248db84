"""Ranks the searchers of `hydrotune compare`, and tests which differences are significant.

Searchers are compared on each *problem*, that is, each thing to optimise. A function is one
problem. A forecast has one for each station, variant of the experiment and lead (steps ahead).
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hydrotune.report.wording import group_searches
from hydrotune.results.values import SearchResult

ALPHA = 0.05
"""The significance level of the tests."""
_MAX_SEEDS_FOR_EXACT_TEST = 14
_RANDOM_SIGN_FLIPS = 20_000
"""How many sign flips are drawn when there are too many seeds to try them all."""


def compare_searchers(searches: Sequence[SearchResult]) -> list[dict[str, Any]]:
    """Return the `comparisons` of summary.json: one for each lead, variant and station."""
    problems = group_searches(searches, apart_from=("searcher", "seed"))
    return [{"problem": problem, **_compare(group)} for problem, group in problems]


def paired_tests(losses: pd.DataFrame) -> list[dict[str, Any]]:
    """Run a paired permutation test on each pair of searchers.

    The scores are replaced by their ranks within the whole table, so that one outlier cannot hide a
    difference. A pair's statistic is the paired t statistic of its ranks. Each permutation flips
    the signs of the differences for some of the seeds.

    The p-values are corrected for testing many pairs, by the method of Westfall and Young: a pair's
    p is the share of permutations in which any pair differs at least as much. Wilcoxon's test with
    Holm's correction could never reach significance with nine searchers and ten seeds.

    Args:
        losses: The best score of each search, where lower is better. The table has a column for
            each searcher and a row for each seed.

    Returns:
        For each pair: the searchers `a` and `b`, the corrected `p`, and the one that is `better`,
        or None if the difference is not significant.
    """
    from scipy.stats import rankdata  # it loads slowly

    pairs = list(itertools.combinations(losses.columns, 2))
    ranks = pd.DataFrame(rankdata(losses).reshape(losses.shape), columns=losses.columns)
    differences = np.array([ranks[a] - ranks[b] for a, b in pairs])
    norms = np.linalg.norm(differences, axis=1, keepdims=True)
    differences /= np.where(norms > 0, norms, 1)  # a row's sum now rises with its t statistic
    if len(losses) <= _MAX_SEEDS_FOR_EXACT_TEST:
        flips = np.array(list(itertools.product((1, -1), repeat=len(losses))))
    else:
        flips = np.random.default_rng(0).choice((1, -1), (_RANDOM_SIGN_FLIPS, len(losses)))
        flips[0] = 1  # the observed signs count as one draw, so p is never 0
    largest = np.abs(flips @ differences.T).max(axis=1)
    tests = []
    for (a, b), statistic in zip(pairs, differences.sum(axis=1), strict=True):
        p = float(np.mean(largest >= abs(statistic) - 1e-12))
        better = None
        if p < ALPHA:
            better = a if statistic < 0 else b
        tests.append({"a": a, "b": b, "p": p, "better": better})
    return tests


def _compare(searches: Sequence[SearchResult]) -> dict[str, Any]:
    """Compare the searchers on one problem, given a search for each searcher and seed."""
    metric = searches[0].info.metric
    direction = searches[0].info.direction
    runs = pd.DataFrame(
        {
            "searcher": search.labels["searcher"],
            "seed": search.labels["seed"],
            "best": search.best_value,
            "test": search.test_results.summary.get("test_value") if search.test_results else None,
        }
        for search in searches
    ).astype({"best": float, "test": float})
    best = runs.pivot(index="seed", columns="searcher", values="best")
    losses = -best if direction == "maximize" else best
    # A search in which every trial failed ranks last.
    losses = losses.fillna(np.nan_to_num(2 * losses.abs().max(axis=None)) + 1)
    ranks = losses.rank(axis=1).mean().sort_values(kind="stable")
    score_names = ["best", "test"] if runs["test"].notna().any() else ["best"]
    rows = []
    for searcher, rank in ranks.items():
        searcher_runs = runs[runs["searcher"] == searcher]
        row = {"searcher": searcher, "mean_rank": rank}
        for score in score_names:
            q1, median, q3 = searcher_runs[score].quantile([0.25, 0.5, 0.75])
            row |= {f"{score}_q1": q1, f"{score}_median": median, f"{score}_q3": q3}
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
    """Return the winner, if there is one, and the verdict. `order` has the best searcher first."""
    leader, *others = order
    if not others:
        return None, "There is only one searcher, so there is nothing to compare."
    wins = set()  # pairs of (better, worse)
    for test in tests:
        if test["better"]:
            worse = test["b"] if test["better"] == test["a"] else test["a"]
            wins.add((test["better"], worse))
    unbeaten = [other for other in others if (leader, other) not in wins]
    if not unbeaten:
        return leader, f"{leader} is better than each of the others (corrected p < {ALPHA})."

    verdict = f"No winner: {seeds} seeds cannot separate {leader} from {', '.join(unbeaten)}."
    if better_than_random := [name for name in order if (name, "random") in wins]:
        verdict += f" Better than random search: {', '.join(better_than_random)}."
    min_seeds = math.ceil(math.log2(2 / ALPHA))  # with n seeds, the smallest p is 2 / 2**n
    if seeds < min_seeds:
        verdict += f" A difference can be significant only with {min_seeds} seeds or more."
    return None, verdict
