"""Reads an output folder of format 1, which release 0.1.0 wrote, into today's types.

Such a folder has no run.json, no definitions.json and no files for each search. Its results are in
summary.json and in CSV files that all its searches share.
"""

import math
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from hydrotune.experiment.definitions import Definitions
from hydrotune.files import plain
from hydrotune.results.files import SETTINGS_FILE, SUMMARY_FILE, damaged, read_stored, read_value
from hydrotune.results.tables import spreadsheet_safe
from hydrotune.results.values import (
    RESULT_KEYS,
    Labels,
    RunInfo,
    SearchInfo,
    SearchResult,
    TestResults,
)
from hydrotune.search.journal import Journal

_DEFINITIONS_PATH = Path(__file__).with_name("format_1_definitions.json")
_LABEL_KEYS = ("station", "variant", "arm", "protocol", "lead", "searcher", "seed")
_TEST_RESULT_KEYS = (
    "scores",
    "samples",
    "chosen",
    "test_value",
    "history_steps",
    "skill",
    "ensemble",
)
_SETTINGS_THAT_DO_NOT_CHANGE_SCORES = {
    "name",
    "space",
    "searcher",
    "seed",
    "parallelism",
    "schedule",
    "leads",
    "warm_start",
}


def is_format_1(settings_file: dict[str, Any]) -> bool:
    """Return whether the content of a settings.json is of format 1."""
    return bool(settings_file["format_version"] == 1)


def definitions() -> Definitions:
    """Return the defaults and shipped files of release 0.1.0, which its folders did not store."""
    return read_value(_DEFINITIONS_PATH, Definitions)


class Format1Reader:
    """Reads from a folder's shared files what later formats keep in files of their own.

    `Folder` turns to this reader whenever such a file is absent.
    """

    def __init__(self, path: Path) -> None:
        self._path = path

    def run(self, open_journal: Callable[[], Journal]) -> RunInfo:
        """Return what run.json would hold. The journal is opened only if the run never ended."""
        has_settings = (self._path / SETTINGS_FILE).exists()
        has_summary = (self._path / SUMMARY_FILE).exists()
        try:
            if has_settings and not has_summary:
                return _unended_run(self._path, open_journal())
            return _ended_run(self._summary)
        except (KeyError, TypeError):
            raise damaged(self._path) from None

    def search_result(self, info: SearchInfo) -> SearchResult | None:
        """Return a search's result from summary.json, or None if it is not there."""
        if not (self._path / SUMMARY_FILE).exists():
            return None
        entries = [entry for entry in self._summary["searches"] if entry["name"] == info.name]
        if not entries:
            return None
        entry = entries[0]
        test_results = None
        if "scores" in entry:
            test_results = TestResults(_restore_nan(_pick(entry, *_TEST_RESULT_KEYS)))
        return SearchResult(
            info,
            **_pick(entry, *RESULT_KEYS, "notes", "pareto_front", "model"),
            test_results=test_results,
            done=not any(note.startswith("Stopped by time_budget") for note in entry["notes"]),
        )

    def table(self, info: SearchInfo, name: str, remedy: str) -> pd.DataFrame | None:
        """Return a search's rows of the shared file `name`.csv, or None if there is no such file.

        `remedy` tells the user what to do if the file is damaged.
        """
        path = self._path / f"{name}.csv"
        if not path.exists():
            return None
        labels = {key: str(spreadsheet_safe(value)) for key, value in info.labels.items()}
        try:
            table = pd.read_csv(path, converters=dict.fromkeys(labels, str))
            is_of_search = (table[list(labels)] == list(labels.values())).all(axis=1)
            return table[is_of_search].drop(columns=[*labels, *info.caveats])
        except (OSError, ValueError, KeyError):
            raise damaged(path, remedy) from None

    @cached_property
    def _summary(self) -> dict[str, Any]:
        return read_stored(self._path / SUMMARY_FILE)


def scored_alike(
    folder: Path, earlier: SearchInfo, settings: dict[str, Any], labels: Labels
) -> bool:
    """Return whether a search of the folder scored trials as a new search would.

    Later formats store a digest that answers this. Here the settings must be compared instead.

    Args:
        folder: The folder of format 1.
        earlier: One of its searches.
        settings: The new search's settings.
        labels: The new search's labels.
    """
    before = read_stored(folder / SETTINGS_FILE)["settings"]
    now = plain(settings)
    keys = {*before, *now} - _SETTINGS_THAT_DO_NOT_CHANGE_SCORES
    same_lead = earlier.labels.get("lead") == labels.get("lead")
    return same_lead and all(before.get(key) == now.get(key) for key in keys)


def _ended_run(summary: dict[str, Any]) -> RunInfo:
    """Describe a run that ended, from its summary.json."""
    searches = [
        _search_info(entry, number, budget=entry["trials"])
        for number, entry in enumerate(summary["searches"], 1)
    ]
    if "comparisons" in summary:
        mode = "compare"
    elif "audits" in summary:
        mode = "audit"
    else:
        mode = "run"
    return RunInfo(
        **_pick(summary, "name", "command", "versions", "left_out"),
        mode=mode,
        kind=_objective_kind(searches),
        searches=searches,
        summary_entries=_pick(summary, "data_hash", "reading", "table"),
        ended=True,
    )


def _unended_run(folder: Path, journal: Journal) -> RunInfo:
    """Describe a run that never wrote summary.json, from what its journal recorded for MLflow."""
    settings = read_stored(folder / SETTINGS_FILE)["settings"]
    searches = []
    for number, (name, log) in enumerate(journal.studies().items(), 1):
        about = log.get("about")
        if not about:
            continue
        status_tags = (log.get("status") or {}).get("tags", {})
        budget = status_tags.get("trials", len(log.trials()))
        entry = {"name": name, **about["params"], **about["tags"]}
        searches.append(_search_info(entry, number, budget))
    return RunInfo(
        name=settings["name"],
        mode=settings["command"],
        kind=_objective_kind(searches),
        command="",
        versions={},
        searches=searches,
    )


def _search_info(entry: dict[str, Any], number: int, budget: int) -> SearchInfo:
    """Describe a search from its entry in summary.json."""
    return SearchInfo(
        name=entry["name"],
        number=number,
        labels={key: value for key, value in entry.items() if key in _LABEL_KEYS},
        goals={entry["metric"]: entry["direction"]},
        budget=budget,
        caveats=_pick(entry, "uses_future_data"),
        summary_entries=_pick(entry, "target", "step", "data_hash"),
    )


def _objective_kind(searches: list[SearchInfo]) -> str:
    return "forecast" if any("lead" in search.labels for search in searches) else "function"


def _pick(stored: dict[str, Any], *keys: str) -> dict[str, Any]:
    """Return the items of `stored` that have these keys. A key that it lacks is skipped."""
    return {key: stored[key] for key in keys if key in stored}


def _restore_nan(value: Any) -> Any:
    """Turn each null of summary.json back into NaN. Under `params`, None is a real value."""
    if isinstance(value, dict):
        return {key: item if key == "params" else _restore_nan(item) for key, item in value.items()}
    if type(value) is list:
        return [_restore_nan(item) for item in value]
    return math.nan if value is None else value
