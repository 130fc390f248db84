"""Builds tables of the winners' scores beside the baselines'.

A `Table` is a header and a list of rows. Here a *forecast* is the name of what is scored: "model"
for the winner, or a baseline such as "persistence".
"""

from collections.abc import Sequence

import pandas as pd

from hydrotune.forecasting.evaluation.calibration import THRESHOLD_KEYS
from hydrotune.forecasting.evaluation.skill import BASELINES
from hydrotune.objectives.forecast.verdicts import WinnerScores, winner_scores
from hydrotune.report.parts import Table
from hydrotune.report.wording import group_searches, label_text, varying_labels
from hydrotune.results.values import SearchResult

_SHOWN_METRICS = ("nse", "rmse", "mae", "kge", "pi")
_THRESHOLD_HEADINGS = {
    "onsets_warned": "onsets warned of",
    "onsets_missed": "onsets missed",
    "false_warnings": "false warnings",
    "hits": "hits",
    "misses": "misses",
    "false_alarms": "false alarms",
    "brier_score": "Brier score",
}
THRESHOLD_NOTE = (
    "A chance of a half or more is a warning. An onset is the step at which the threshold is "
    "passed. Hits, misses and false alarms count every step."
)
INPUT_NOTE = (
    "The winner's best members are fitted again without each input. An input whose loss is near 0 "
    "adds little that the others do not."
)


def all_scores(searches: Sequence[SearchResult]) -> pd.DataFrame:
    """Return the table of scores.csv: a row for each search, forecast and period."""
    rows = []
    for search in searches:
        winner = winner_scores(search)
        if not winner:
            continue
        for forecast, scores_by_period in winner.scores.items():
            for period, scores in scores_by_period.items():
                rows.append({**search.labels, "forecast": forecast, "split": period, **scores})
    return pd.DataFrame(rows)


def winner_tables(winner: WinnerScores, goal: str) -> list[Table]:
    """Return one winner's test scores, and how well any quantiles were forecast."""
    metrics = dict.fromkeys([goal.removeprefix("validation_"), *_SHOWN_METRICS])
    rows = [
        ["winner" if name == "model" else name, *(winner.test(metric)[name] for metric in metrics)]
        for name in winner.scores
    ]
    tables: list[Table] = [(["Test period", *(metric.upper() for metric in metrics)], rows)]
    if entries := winner.skill.get("quantiles"):
        header = [name.replace("_", " ") for name in entries[0]]
        tables.append((header, [list(entry.values()) for entry in entries]))
    return tables


def threshold_table(searches: Sequence[SearchResult]) -> Table | None:
    """Return how well each search warned of each threshold, counted in onsets and in steps."""
    keys = _row_labels(searches)
    rows = []
    for search in searches:
        winner = winner_scores(search)
        for side, key in zip(("above", "below"), THRESHOLD_KEYS, strict=True):
            for entry in winner.skill.get(key, ()) if winner else ():
                labels = [search.labels[label] for label in keys]
                counts = [entry.get(name) for name in _THRESHOLD_HEADINGS]
                rows.append([*labels, f"{side} {entry['threshold']:.6g}", *counts])
    return ([*keys, "threshold", *_THRESHOLD_HEADINGS.values()], rows) if rows else None


def input_table(searches: Sequence[SearchResult]) -> Table | None:
    """Return the test NSE that each search loses without each input, and its fallback's scores."""
    keys = _row_labels(searches)
    rows = []
    for search in searches:
        winner = winner_scores(search)
        for name, scores in (winner.without_inputs or {}).items() if winner else ():
            is_target = name == search.info.summary_entries["target"]
            labels = [search.labels[label] for label in keys]
            values = [scores["nse_lost"], scores["nse"], scores.get("coverage")]
            rows.append([*labels, f"past {name}" if is_target else name, *values])
    if not rows:
        return None
    if all(row[-1] is None for row in rows):
        return [*keys, "without", "NSE lost", "NSE left"], [row[:-1] for row in rows]
    return [*keys, "without", "NSE lost", "fallback's NSE", "fallback's coverage"], rows


def _row_labels(searches: Sequence[SearchResult]) -> list[str]:
    return list(dict.fromkeys([*varying_labels(searches), "lead"]))


def overview_table(searches: Sequence[SearchResult]) -> Table:
    """Return a row for each search, with the test NSE of its winner and of each baseline."""
    keys = varying_labels(searches) or ["station"]
    forecasts = _forecast_names(searches)
    rows = []
    for search in searches:
        labels = [search.labels[key] for key in keys]
        rows.append(labels + [_test_score(search, "nse", forecast) for forecast in forecasts])
    return [*keys, "winner", *forecasts[1:]], rows


def variant_table(searches: Sequence[SearchResult], metrics: Sequence[str]) -> Table:
    """Return a table as papers print it: a row for each variant, a column for each metric and lead.

    Rows for the baselines follow, with their names in parentheses. Their scores are taken from the
    variant with the most variables.
    """
    rows = []
    for station_labels, group in group_searches(
        searches, ("variant", "lead", "searcher", "protocol")
    ):
        by_variant: dict[str, list[SearchResult]] = {}
        for search in group:
            by_variant.setdefault(search.labels["variant"], []).append(search)
        widest = max(by_variant.values(), key=lambda of_variant: _count_variables(of_variant[0]))
        lines = [(name, "model", of_variant) for name, of_variant in by_variant.items()]
        lines += [(f"({name})", name, widest) for name in _forecast_names(widest)[1:]]
        for name, forecast, of_variant in lines:
            cells = [
                _test_score(search, metric, forecast) for metric in metrics for search in of_variant
            ]
            rows.append([label_text(station_labels | {"variant": name}), *cells])

    leads = list(dict.fromkeys(search.labels["lead"] for search in searches))
    if len(leads) == 1:
        return ["Model", *(metric.upper() for metric in metrics)], rows
    columns = [f"{metric.upper()} {lead}" for metric in metrics for lead in leads]
    return ["Model, by lead", *columns], rows


def _count_variables(search: SearchResult) -> int:
    winner = winner_scores(search)
    return len(winner.chosen) if winner else 0


def _test_score(search: SearchResult, metric: str, forecast: str) -> float | None:
    winner = winner_scores(search)
    return winner.test(metric).get(forecast) if winner else None


def _forecast_names(searches: Sequence[SearchResult]) -> list[str]:
    """Return "model", and then the names of the forecasts that it is compared with."""
    winners = filter(None, map(winner_scores, searches))
    return max((list(winner.scores) for winner in winners), key=len, default=["model", *BASELINES])
