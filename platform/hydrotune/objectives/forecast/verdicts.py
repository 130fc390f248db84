"""Reads the test scores of a forecasting search, and says in plain sentences what they mean.

NSE is the Nash-Sutcliffe efficiency: 1 for a perfect forecast, and 0 for the observations' mean.

A *hindcast* applies singular spectrum analysis (SSA) to the whole record, and so uses future data.
The *climatology* baseline forecasts the usual value for the time of year.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

from hydrotune.forecasting.evaluation.skill import BASELINES, WITHOUT_FUTURE_INPUTS
from hydrotune.results.values import SearchResult

HINDCAST_CAVEAT = (
    "Hindcast: SSA saw the whole record, so these scores use future data and could not be had in "
    "real time."
)
REFIT_NOTE = (
    "Fitted to the whole record, so there is no test score. `hydrotune evaluate` will give one, "
    "once there are newer observations."
)
_MIN_USEFUL_NSE = 0.15
"""If no forecast reaches this NSE, the record is said to be hard to predict."""
_MIN_GAIN_OVER_CLIMATOLOGY = 0.03
"""If no forecast gains this much NSE over climatology, only the seasons are predictable."""


@dataclass(frozen=True)
class WinnerScores:
    """The results of testing a search's winner, as they are stored in summary.json.

    Attributes:
        scores: Values by forecast ("model" or a baseline), then by period, then by metric.
        samples: For each period, how many samples were used and how many dropped.
        chosen: What the winner chose for each variable, such as its lags.
        skill: Further results of the test, such as the interval's coverage.
        ensemble: The trials that the winner combines, or None if it is the best trial alone.
        without_inputs: The test scores without each input. Earlier releases have None.
    """

    scores: dict[str, dict[str, dict[str, float]]]
    samples: dict[str, dict[str, int]]
    chosen: dict[str, Any]
    skill: dict[str, Any]
    ensemble: list[dict[str, Any]] | None
    without_inputs: dict[str, dict[str, float]] | None

    @classmethod
    def of(cls, summary: Mapping[str, Any]) -> Self:
        """Return the scores in a search's summary."""
        values: dict[str, Any] = {field.name: summary.get(field.name) for field in fields(cls)}
        return cls(**values)

    def test(self, metric: str) -> dict[str, float]:
        """Return a metric on the test period, for "model" and for each baseline."""
        return {forecast: periods["test"][metric] for forecast, periods in self.scores.items()}


def winner_scores(search: SearchResult) -> WinnerScores | None:
    """Return the scores of a search's winner, or None if it was not tested, as after a refit."""
    if search.test_results and "skill" in search.test_results.summary:
        return WinnerScores.of(search.test_results.summary)
    return None


def best_search(searches: Sequence[SearchResult]) -> SearchResult:
    """Return the search with the best validation score, preferring any that use no future data.

    Searches that optimised different metrics are compared by RMSE. An audit's search without SSA
    stores no model, so it ranks after the one with SSA.
    """
    metrics_differ = len({search.info.metric for search in searches}) > 1

    def rank(search: SearchResult) -> tuple[bool, bool, float]:
        loss = search.best_value or 0
        if search.info.direction == "maximize":
            loss = -loss
        if metrics_differ and (winner := winner_scores(search)):
            loss = winner.scores["model"]["validation"]["rmse"]
        return search.labels["uses_future_data"], search.labels.get("arm") == "no-ssa", loss

    return min(searches, key=rank)


def headline(winner: WinnerScores, search: SearchResult) -> str:
    """Return a few sentences that say how the winner did against the baselines, with the scores."""
    first, *notes = _headline_sentences(winner, search)
    nse = winner.test("nse")
    if math.isnan(nse["model"]):
        return first
    low, high = winner.skill["nse_interval"]
    baselines = ", ".join(f"{name} {score:.3f}" for name, score in nse.items() if name in BASELINES)
    scores = (
        f"Its test NSE is {nse['model']:.3f} (90% interval {low:.3f} to {high:.3f}), "
        f"against {baselines}."
    )
    return " ".join([first, scores, *notes])


def short_headline(winner: WinnerScores, search: SearchResult) -> str:
    """Return the headline without the scores, for a page that has them in a table."""
    return " ".join(_headline_sentences(winner, search))


def is_ahead(winner: WinnerScores) -> bool:
    """Return whether the winner beats every baseline by more than chance explains."""
    return bool((winner.skill["gain_interval"][0] or 0) > 0)


def _headline_sentences(winner: WinnerScores, search: SearchResult) -> list[str]:
    labels: dict[str, Any] = {**search.labels, **search.info.summary_entries}
    nse = winner.test("nse")
    target = labels["target"] + (f" at {labels['station']}" if "station" in labels else "")
    if math.isnan(nse["model"]):
        return [f"{target} is constant in the test period, so skill cannot be measured."]
    subject = f"The simulation of {target}, from its inputs alone,"
    if labels["lead"]:
        lead_time = _lead_time(labels["lead"], labels["step"])
        subject = f"The {labels['protocol']} of {target}, {lead_time} ahead,"
    return [
        f"{subject} {_standing(winner)}.",
        *_notes_on_future_inputs(nse, labels.get("assumes_known")),
        *_notes_on_predictability(nse),
    ]


def _standing(winner: WinnerScores) -> str:
    """Return how the winner stands against the best baseline, as the end of a sentence."""
    nse = winner.test("nse")
    baseline = winner.skill["best_baseline"]
    _, highest_gain = winner.skill["gain_interval"]
    if is_ahead(winner):
        return "is better than every baseline"
    if highest_gain < 0:
        return f"is worse than the {baseline} baseline"
    if nse["model"] > nse[baseline]:
        return f"is ahead of the {baseline} baseline, but not significantly"
    return f"is no better than the {baseline} baseline"


def _lead_time(lead: int, step: str) -> str:
    """Return a lead in words, such as "3 days" or "2 x 15 minutes"."""
    if " " in step:
        return f"{lead} x {step}"
    return f"{lead} {step}s" if lead > 1 else f"{lead} {step}"


def caveat_notes(searches: Sequence[SearchResult]) -> list[str]:
    """Return the sentences that must be shown wherever these searches' scores are."""
    notes = []
    if any(search.labels.get("protocol") == "hindcast" for search in searches):
        notes.append(HINDCAST_CAVEAT)
    assumed = {search.labels.get("assumes_known") for search in searches}
    return notes + [_assumption_note(names) for names in assumed if names]


def _assumption_note(names: str) -> str:
    return f"These scores assume that the coming {names} is known, as it would not be in real time."


def _notes_on_future_inputs(nse: Mapping[str, float], assumed_known: str | None) -> list[str]:
    """Return what the model gains from weather forecasts or from inputs assumed to be known."""
    scores_without = [nse[name] for name in WITHOUT_FUTURE_INPUTS if name in nse]
    if not scores_without:
        return []
    without = scores_without[0]
    result = f"the same model scores {without:.3f}, so it gains {nse['model'] - without:.3f}."
    if assumed_known:
        return [_assumption_note(assumed_known), f"Without that, {result}"]
    return [f"Without the weather forecasts {result}"]


def _notes_on_predictability(nse: Mapping[str, float]) -> list[str]:
    """Return a note if neither the model nor any baseline has much skill."""
    best = max(nse.values())
    if best < _MIN_USEFUL_NSE:
        return ["There is little to predict here: no forecast explains much of the variation."]
    if best < nse["climatology"] + _MIN_GAIN_OVER_CLIMATOLOGY:
        return ["There is little to predict here beyond the seasons."]
    return []


def notes_on_winner(winner: WinnerScores, metric: str, direction: str) -> list[str]:
    """Return notes on baselines that the winner does not beat, little skill and dropped samples."""
    sign = 1 if direction == "maximize" else -1
    others = winner.test(metric)
    model_score = others.pop("model")
    unbeaten = [
        f"{name} ({score:.4g})"
        for name, score in others.items()
        if sign * model_score <= sign * score
    ]
    notes = []
    if unbeaten:
        notes.append(
            f"On the test period the winner ({metric.upper()} {model_score:.4g}) does not beat "
            f"{' or '.join(unbeaten)}."
        )
    notes += _notes_on_predictability(winner.test("nse"))
    if dropped := sum(period["dropped"] for period in winner.samples.values()):
        notes.append(f"{dropped:,} samples touch a gap and were dropped.")
    return notes
