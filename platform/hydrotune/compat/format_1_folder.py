"""A folder of format 1, which has no run.json and no file for each search, as today's values."""

import math
from pathlib import Path
from typing import Any

import pandas as pd

from hydrotune.files import plain
from hydrotune.results.files import SETTINGS_FILE, read_stored
from hydrotune.results.tables import inert
from hydrotune.results.values import (
    RESULT_KEYS,
    Labels,
    RunInfo,
    SearchInfo,
    SearchResult,
    TestResults,
)
from hydrotune.search.journal import Journal

_LABELS = ("station", "variant", "arm", "protocol", "lead", "searcher", "seed")
_NOT_ABOUT_SCORES = {
    *("name", "space", "searcher", "seed", "parallelism", "schedule", "leads", "warm_start")
}
_FOUND = ("scores", "samples", "chosen", "test_value", "history_steps", "skill", "ensemble")


def ended_run(summary: dict[str, Any]) -> RunInfo:
    searches = [
        _planned(entry, number, entry["trials"])
        for number, entry in enumerate(summary["searches"], 1)
    ]
    mode = "compare" if "comparisons" in summary else "audit" if "audits" in summary else "run"
    facts = _some(summary, "data_hash", "reading", "table")
    about = _some(summary, "name", "command", "versions", "left_out")
    return RunInfo(
        **about,
        mode=mode,
        kind=_kind(searches),
        searches=searches,
        summary_entries=facts,
        ended=True,
    )


def unended_run(folder: Path, journal: Journal) -> RunInfo:
    """What the journal says for MLflow is all that is known of it."""
    settings, searches = read_stored(folder / SETTINGS_FILE)["settings"], []
    for number, (name, log) in enumerate(journal.studies().items(), 1):
        if about := log.get("about"):
            budget = (log.get("status") or {}).get("tags", {}).get("trials", len(log.trials()))
            entry = {"name": name, **about["params"], **about["tags"]}
            searches.append(_planned(entry, number, budget))
    return RunInfo(
        name=settings["name"],
        mode=settings["command"],
        kind=_kind(searches),
        command="",
        versions={},
        searches=searches,
    )


def search_result(summary: dict[str, Any], planned: SearchInfo) -> SearchResult | None:
    entry = next((entry for entry in summary["searches"] if entry["name"] == planned.name), None)
    return entry and SearchResult(
        planned,
        **_some(entry, *RESULT_KEYS, "notes", "pareto_front", "model"),
        test_results=TestResults(_with_nan(_some(entry, *_FOUND))) if "scores" in entry else None,
        done=not any(note.startswith("Stopped by time_budget") for note in entry["notes"]),
    )


def rows_of(table: pd.DataFrame, planned: SearchInfo) -> pd.DataFrame:
    """One search's part of a CSV file that has them all."""
    labels = {key: str(inert(value)) for key, value in planned.labels.items()}
    own = (table[list(labels)] == list(labels.values())).all(axis=1)
    return table[own].drop(columns=[*labels, *planned.caveats])


def scored_alike(
    folder: Path, earlier: SearchInfo, settings: dict[str, Any], labels: Labels
) -> bool:
    """Return whether a search of the folder scored trials as one with these settings would."""
    before, now = read_stored(folder / SETTINGS_FILE)["settings"], plain(settings)
    keys = {*before, *now} - _NOT_ABOUT_SCORES
    same_lead = earlier.labels.get("lead") == labels.get("lead")
    return same_lead and all(before.get(key) == now.get(key) for key in keys)


def _planned(entry: dict[str, Any], number: int, budget: int) -> SearchInfo:
    labels = {key: value for key, value in entry.items() if key in _LABELS}
    marks, facts = _some(entry, "uses_future_data"), _some(entry, "target", "step", "data_hash")
    goals = {entry["metric"]: entry["direction"]}
    return SearchInfo(
        entry["name"], number, labels, goals, budget, caveats=marks, summary_entries=facts
    )


def _kind(searches: list[SearchInfo]) -> str:
    return "forecast" if any("lead" in search.labels for search in searches) else "function"


def _some(stored: dict[str, Any], *keys: str) -> dict[str, Any]:
    return {key: stored[key] for key in keys if key in stored}


def _with_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: item if key == "params" else _with_nan(item) for key, item in value.items()}
    return (
        list(map(_with_nan, value)) if type(value) is list else math.nan if value is None else value
    )
