"""How much of a hindcast's skill survives in real time."""

from collections.abc import Mapping, Sequence
from typing import Any

from hydrotune.objectives.forecast.verdicts import tested
from hydrotune.report.wording import grouped
from hydrotune.results.values import SearchResult

ARMS = ("forecast", "hindcast", "shuffled", "no-ssa")
_NOTABLE = 0.01


def audits(searches: Sequence[SearchResult]) -> list[dict[str, Any]]:
    """For each problem: the test NSE of the four arms, and a sentence on them."""
    found = []
    for problem, arms in grouped(searches, apart_from=("arm", "protocol")):
        nse = {a.labels["arm"]: own.test("nse")["model"] for a in arms if (own := tested(a))}
        found.append({"problem": problem, "test_nse": nse, "verdict": _verdict(nse)})
    return found


def _verdict(nse: Mapping[str, float]) -> str:
    if missing := [arm for arm in ARMS if arm not in nse]:
        return f"No verdict: no winner was tested in the {' and '.join(missing)} search."
    forecast, hindcast, shuffled, plain = (nse[arm] for arm in ARMS)
    if hindcast < _NOTABLE:
        return f"The hindcast has no skill to lose: its test NSE is {hindcast:.2f}."
    sentence = (
        f"Of the hindcast's test NSE of {hindcast:.2f}, {_percent(forecast / hindcast)} survives "
        f"in real time ({forecast:.2f})"
    )
    if hindcast - plain >= _NOTABLE:
        kept = _percent((forecast - plain) / (hindcast - plain))
        sentence += f", and {kept} of its gain over no SSA ({plain:.2f})"
    else:
        sentence += f", and even the hindcast gains nothing over no SSA ({plain:.2f})"
    return (
        f"{sentence}; on the shuffled record, which cannot be forecast, it scores {shuffled:.2f}."
    )


def _percent(share: float) -> str:
    return "none" if share < 0.005 else "all" if share > 0.995 else f"{share:.0%}"
