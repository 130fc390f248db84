"""Plain sentences about a forecast's result."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

from hydrotune.forecasting.evaluation.skill import BASELINES, WITHOUT
from hydrotune.results.values import SearchResult

FUTURE_DATA = (
    "Hindcast: SSA saw the whole record, so these scores use future data and could not be had in "
    "real time."
)


REFITTED = (
    "Fitted to the whole record, so there is no test score. `hydrotune evaluate` will give one, "
    "once there are newer observations."
)
_LITTLE_SKILL, _LITTLE_GAIN = 0.15, 0.03


@dataclass(frozen=True)
class Tested:
    """A forecast's part of the summary."""

    scores: dict[str, dict[str, dict[str, float]]]
    samples: dict[str, dict[str, int]]
    chosen: dict[str, Any]
    skill: dict[str, Any]
    ensemble: list[dict[str, Any]] | None

    @classmethod
    def of(cls, summary: Mapping[str, Any]) -> Self:
        return cls(**{field.name: summary.get(field.name) for field in fields(cls)})  # type: ignore[arg-type]

    def test(self, metric: str) -> dict[str, float]:
        return {forecast: splits["test"][metric] for forecast, splits in self.scores.items()}


def tested(search: SearchResult) -> Tested | None:
    return (
        Tested.of(search.test_results.summary)
        if search.test_results and "skill" in search.test_results.summary
        else None
    )


def headline(found: Tested, search: Mapping[str, Any]) -> str:
    """`search` has the labels and the facts."""
    skill, test = found.skill, found.test("nse")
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
    others = ", ".join(f"{name} {score:.3f}" for name, score in test.items() if name in BASELINES)
    ahead = f"{search['lead']} {search['step']}{'s' * (search['lead'] > 1)}"
    ahead = f"{search['lead']} x {search['step']}" if " " in search["step"] else ahead
    low, high = skill["nse_interval"]
    return (
        f"The {search['protocol']} of {search['target']}, {ahead} ahead, {verdict}. Its test NSE "
        "is "
        f"{test['model']:.3f} (90% interval {low:.3f} to {high:.3f}), against {others}."
        + "".join(f" {note}" for note in (*_on_coming(test, search), *_on_predictability(test)))
    )


def cautions(searches: Sequence[SearchResult]) -> list[str]:
    """What must be said wherever their scores are."""
    said = [FUTURE_DATA] * any(s.labels.get("protocol") == "hindcast" for s in searches)
    assumed = {search.labels.get("assumes_known") for search in searches}
    return said + [_assuming(names) for names in assumed if names]


def _assuming(names: str) -> str:
    return f"These scores assume that the coming {names} is known, as it would not be in real time."


def _on_coming(nse: Mapping[str, float], search: Mapping[str, Any]) -> list[str]:
    for name in set(WITHOUT) & set(nse):
        without = (
            f"the same model scores {nse[name]:.3f}, so it gains {nse['model'] - nse[name]:.3f}."
        )
        if assumed := search.get("assumes_known"):
            return [_assuming(assumed), f"Without that, {without}"]
        return [f"Without the weather forecasts {without}"]
    return []


def best_of(searches: Sequence[SearchResult]) -> SearchResult:
    """By validation score, among those that use no future data if there are any."""

    def standing(search: SearchResult) -> tuple[bool, bool, float]:
        value = (search.best_value or 0) * (-1 if search.info.direction == "maximize" else 1)
        if (found := tested(search)) and len({other.info.metric for other in searches}) > 1:
            value = found.scores["model"]["validation"]["rmse"]
        return search.labels["uses_future_data"], search.labels.get("arm") == "no-ssa", value

    return min(searches, key=standing)


def _on_predictability(nse: Mapping[str, float]) -> list[str]:
    best = max(nse.values())
    if best < _LITTLE_SKILL:
        return ["There is little to predict here: no forecast explains much of the variation."]
    if best < nse["climatology"] + _LITTLE_GAIN:
        return ["There is little to predict here beyond the seasons."]
    return []


def on_forecast(found: Tested, metric: str, direction: str) -> list[str]:
    sign, test = 1 if direction == "maximize" else -1, found.test(metric)
    model = test.pop("model")
    unbeaten = [f"{name} ({s:.4g})" for name, s in test.items() if sign * model <= sign * s]
    notes = []
    if unbeaten:
        notes.append(
            f"On the test period the winner ({metric.upper()} {model:.4g}) does not beat "
            f"{' or '.join(unbeaten)}."
        )
    notes += _on_predictability(found.test("nse"))
    if dropped := sum(part["dropped"] for part in found.samples.values()):
        notes.append(f"{dropped:,} samples touch a gap and were dropped.")
    return notes
