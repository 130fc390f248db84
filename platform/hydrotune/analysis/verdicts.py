"""Plain sentences about a search's result."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from hydrotune.analysis.wording import metric_name, number

FUTURE_DATA = (
    "Hindcast: SSA saw the whole record, so these scores use future data and could not be had in "
    "real time."
)


_LITTLE_SKILL, _LITTLE_GAIN = 0.15, 0.03


def headline(search: Mapping[str, Any]) -> str:
    """Takes a search's entry in the summary."""
    if "scores" not in search:
        best = f"{metric_name(search['metric'])} {number(search['best_value'])}"
        return (
            f"The best of {search['trials']} trials is trial {search['best_trial']}, with {best}."
        )
    skill, test = search["skill"], {n: s["test"]["nse"] for n, s in search["scores"].items()}
    if math.isnan(test["model"]):
        return f"{search['target']} is constant in the test period, so skill cannot be measured."
    rival, (least, most) = skill["best_baseline"], skill["gain_interval"]
    if least > 0:
        verdict = "is better than every baseline"
    elif most < 0:
        verdict = f"is worse than the {rival} baseline"
    elif test["model"] > test[rival]:
        verdict = f"is ahead of the {rival} baseline, by less than chance could explain"
    else:
        verdict = f"is no better than the {rival} baseline"
    others = ", ".join(f"{name} {score:.3f}" for name, score in test.items() if name != "model")
    ahead = f"{search['lead']} {search['step']}{'s' * (search['lead'] > 1)}"
    ahead = f"{search['lead']} x {search['step']}" if " " in search["step"] else ahead
    low, high = skill["nse_interval"]
    return (
        f"The {search['protocol']} of {search['target']}, {ahead} ahead, {verdict}. Its test NSE "
        "is "
        f"{test['model']:.3f} (90% interval {low:.3f} to {high:.3f}), against {others}."
        + "".join(f" {note}" for note in _on_predictability(test))
    )


def best_of(searches: Sequence[Mapping[str, Any]]) -> Mapping[str, Any]:
    """By validation score, among those that use no future data if there are any."""

    def standing(search: Mapping[str, Any]) -> tuple[bool, bool, float]:
        value = search["best_value"] * (-1 if search["direction"] == "maximize" else 1)
        if "scores" in search and len({other["metric"] for other in searches}) > 1:
            value = search["scores"]["model"]["validation"]["rmse"]
        return search.get("uses_future_data", False), search.get("arm") == "no-ssa", value

    return min(searches, key=standing)


def _on_predictability(nse: Mapping[str, float]) -> list[str]:
    best = max(nse.values())
    if best < _LITTLE_SKILL:
        return ["There is little to predict here: no forecast explains much of the variation."]
    if best < nse["climatology"] + _LITTLE_GAIN:
        return ["There is little to predict here beyond the seasons."]
    return []


def on_forecast(search: Mapping[str, Any]) -> list[str]:
    """Takes a search's entry in the summary."""
    metric = search["metric"].removeprefix("validation_")
    sign = 1 if search["direction"] == "maximize" else -1
    test = {name: splits["test"][metric] for name, splits in search["scores"].items()}
    model = test.pop("model")
    unbeaten = [f"{name} ({s:.4g})" for name, s in test.items() if sign * model <= sign * s]
    notes = [FUTURE_DATA] if search["uses_future_data"] else []
    if unbeaten:
        notes.append(
            f"On the test period the winner ({metric.upper()} {model:.4g}) does not beat "
            f"{' or '.join(unbeaten)}."
        )
    notes += _on_predictability({n: s["test"]["nse"] for n, s in search["scores"].items()})
    if dropped := sum(part["dropped"] for part in search["samples"].values()):
        notes.append(f"{dropped:,} samples touch a gap and were dropped.")
    return notes


def on_bounds(params: Mapping[str, Any], reached: Mapping[str, str]) -> list[str]:
    at_bound = [f"{name} = {params[name]:.4g} ({side}est)" for name, side in reached.items()]
    if not at_bound:
        return []
    return [f"At a bound of the space: {', '.join(at_bound)}. A wider range may do better."]
