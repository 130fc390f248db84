"""The results of `hydrotune audit`: how much of a hindcast's skill survives in real time.

A hindcast applies singular spectrum analysis (SSA) to the whole record at once, which leaks future
values into its inputs. An audit searches four times: as a real-time forecast, as a hindcast, as a
hindcast of the shuffled record, and without SSA. These four searches are its *arms*.

The score is NSE, the Nash-Sutcliffe efficiency, where 1 is perfect.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from hydrotune.objectives.forecast.verdicts import winner_scores
from hydrotune.report.parts import Section
from hydrotune.report.wording import group_searches, label_text
from hydrotune.results.values import SearchResult

ARMS = ("forecast", "hindcast", "shuffled", "no-ssa")
_MIN_NOTABLE_NSE = 0.01
"""A smaller NSE, or a smaller gain in NSE, counts as none."""


def audit_results(searches: Sequence[SearchResult]) -> list[dict[str, Any]]:
    """Return each problem's entry in summary.json: the test NSE of its arms, and a verdict."""
    results = []
    for problem, arms in group_searches(searches, apart_from=("arm", "protocol")):
        nse = {}
        for search in arms:
            if winner := winner_scores(search):
                nse[search.labels["arm"]] = winner.test("nse")["model"]
        results.append({"problem": problem, "test_nse": nse, "verdict": _verdict(nse)})
    return results


def audit_section(searches: Sequence[SearchResult]) -> Section:
    """Return a table with a row for each problem and a column for each arm, and the verdicts."""
    rows = []
    notes = []
    for result in audit_results(searches):
        name = label_text(result["problem"])
        rows.append([name or "test NSE", *(result["test_nse"].get(arm) for arm in ARMS)])
        notes.append(f"{name}: {result['verdict']}" if name else result["verdict"])
    header = ["", "forecast", "hindcast*", "shuffled hindcast*", "no SSA"]
    return Section("Audit: test NSE (* uses future data)", [], [(header, rows)], notes)


def _verdict(nse: Mapping[str, float]) -> str:
    """Return a sentence on the test NSE of the four arms."""
    if missing := [arm for arm in ARMS if arm not in nse]:
        return f"No verdict: no winner was tested in the {' and '.join(missing)} search."
    forecast, hindcast, shuffled, no_ssa = (nse[arm] for arm in ARMS)
    if hindcast < _MIN_NOTABLE_NSE:
        return f"The hindcast has no skill to lose: its test NSE is {hindcast:.2f}."
    sentence = (
        f"Of the hindcast's test NSE of {hindcast:.2f}, {_share_in_words(forecast / hindcast)} "
        f"survives in real time ({forecast:.2f})"
    )
    if hindcast - no_ssa >= _MIN_NOTABLE_NSE:
        surviving_gain = _share_in_words((forecast - no_ssa) / (hindcast - no_ssa))
        sentence += f", and {surviving_gain} of its gain over no SSA ({no_ssa:.2f})"
    else:
        sentence += f", and even the hindcast gains nothing over no SSA ({no_ssa:.2f})"
    return (
        f"{sentence}; on the shuffled record, which cannot be forecast, it scores {shuffled:.2f}."
    )


def _share_in_words(share: float) -> str:
    if share < 0.005:
        return "none"
    if share > 0.995:
        return "all"
    return f"{share:.0%}"
