"""The one reader of an output folder, whose searches may be running, killed or finished."""

import zlib
from collections.abc import Iterable, Mapping, MutableMapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from cachetools import LRUCache

from hydrotune.compat import format_1_folder
from hydrotune.errors import InputError
from hydrotune.results.files import (
    RUN_FILE,
    SETTINGS_FILE,
    SUMMARY_FILE,
    damaged,
    read_stored,
    read_value,
)
from hydrotune.results.values import RunInfo, SearchInfo, SearchResult
from hydrotune.search.journal import JOURNAL_FILE, Journal, StudyLog
from hydrotune.search.space.space import Space
from hydrotune.search.trial import Trial

TABLES = ("predictions", "record")
SUMMARY_VERSION = 1
"""summary.json has only gained keys."""
_REWRITE = "Repeat the search's command to write it again."


def search_file(planned: SearchInfo, name: str) -> str:
    return f"searches/{planned.number}/{name}"


class Folder:
    """The process that ran the searches may lend its open journal, and the `spaces` by search.
    Parameters then come back as they were declared, and not as JSON holds them."""

    def __init__(
        self, path: Path, journal: Journal | None = None, spaces: Mapping[str, Space] | None = None
    ) -> None:
        self.path, self._lent, self._spaces = path, journal, spaces or {}
        self._trials: MutableMapping[str, list[Trial]] = LRUCache(16)

    @cached_property
    def run(self) -> RunInfo:
        if (self.path / RUN_FILE).exists():
            return read_value(self.path / RUN_FILE, RunInfo)
        try:
            if (self.path / SETTINGS_FILE).exists() and not (self.path / SUMMARY_FILE).exists():
                return format_1_folder.unended_run(self.path, self._journal)
            return format_1_folder.ended_run(self._summary)
        except (KeyError, TypeError):
            raise damaged(self.path) from None

    @cached_property
    def searches(self) -> list[SearchResult]:
        """Each as it ended, or else as far as its trials have come."""
        return [self._latest(planned) for planned in self.run.searches]

    def stored(self, planned: SearchInfo) -> SearchResult | None:
        """As it last ended, if it ever has."""
        if (path := self.path / search_file(planned, "result.json")).exists():
            return read_value(path, SearchResult, _REWRITE)
        if (self.path / SUMMARY_FILE).exists():
            return format_1_folder.search_result(self._summary, planned)
        return None

    def log(self, planned: SearchInfo) -> StudyLog:
        if planned.name not in self._logs:
            raise damaged(self.path / JOURNAL_FILE)
        return self._logs[planned.name]

    def trials(self, planned: SearchInfo) -> list[Trial]:
        if planned.name not in self._trials:
            log, space = self.log(planned), self._spaces.get(planned.name)
            self._trials[planned.name] = log.trials_in(space) if space else log.trials()
        return self._trials[planned.name]

    def table(self, search: SearchResult, name: str) -> pd.DataFrame | None:
        """One of those that its conclusion gave."""
        path, shared = search_file(search.info, f"{name}.parquet"), self.path / f"{name}.csv"
        try:
            if search.test_results and (self.path / path).exists():
                if not self.is_whole(search, path):
                    raise ValueError("its checksum differs")
                return pd.read_parquet(self.path / path)
            if search.test_results and shared.exists():
                table = pd.read_csv(shared, converters=dict.fromkeys(search.info.labels, str))
                return format_1_folder.rows_of(table, search.info)
        except (OSError, ValueError, KeyError):
            file = self.path / path if (self.path / path).exists() else shared
            raise damaged(file, _REWRITE) from None
        return None

    def is_whole(self, search: SearchResult, file: str) -> bool:
        """Return whether a search's model or table is as it was written, as far as is recorded."""
        if file not in search.checksums:
            return True
        path = self.path / file
        return path.is_file() and zlib.crc32(path.read_bytes()) == search.checksums[file]

    @property
    def summary(self) -> dict[str, Any]:
        run = self.run
        return {
            "format_version": SUMMARY_VERSION,
            "name": run.name,
            "command": run.command,
            "uses_future_data": any(s.caveats.get("uses_future_data") for s in run.searches),
            **{k: v for s in run.searches for k, v in s.caveats.items() if k != "uses_future_data"},
            "data_hash": None,
            "versions": run.versions,
            "searches": [search.summary_entry for search in self.searches],
            "left_out": run.left_out,
            "warnings": run.warnings,
            **run.summary_entries,
        }

    def _latest(self, planned: SearchInfo) -> SearchResult:
        stored = self.stored(planned)
        if stored and self.run.ended and not self._spaces:
            return stored
        done = bool(
            stored and stored.done and planned.budget <= max(stored.info.budget, stored.trials)
        )
        declared = planned.name in self._spaces
        if stored and stored.trials == self.log(planned).finished and not declared:
            return replace(stored, done=done)
        now = SearchResult.of(planned, self.trials(planned), [], done=False)
        if stored and stored.trials == now.trials:
            return replace(
                stored, best_params=now.best_params, pareto_front=now.pareto_front, done=done
            )
        note = f"The search has not ended: {now.trials} of {planned.budget} trials are finished."
        if stored and stored.test_results:
            note += f" This is its result after {stored.trials}."
            now = stored
        return replace(now, notes=[note, *now.notes], done=False)

    @cached_property
    def _summary(self) -> dict[str, Any]:
        return read_stored(self.path / SUMMARY_FILE)

    @cached_property
    def _journal(self) -> Journal:
        if self._lent:
            return self._lent
        if not (self.path / JOURNAL_FILE).is_file():
            raise InputError(f"{self.path} has no {JOURNAL_FILE}. Give a search's whole folder.")
        return Journal(self.path)

    @cached_property
    def _logs(self) -> dict[str, StudyLog]:
        return self._journal.studies()


class FolderExcerpt(Folder):
    """So much of a folder, in memory, that a worker without the disk can draw its report."""

    def __init__(
        self,
        folder: Folder,
        searches: list[SearchResult],
        with_trials: Iterable[SearchResult],
        with_tables: Iterable[SearchResult],
    ) -> None:
        super().__init__(folder.path)
        names = {search.info.name for search in searches}
        planned = [search for search in folder.run.searches if search.name in names]
        whole = len(planned) == len(folder.run.searches)
        self.run = folder.run if whole else replace(folder.run, searches=planned, left_out={})
        self.searches = searches
        self._trials = {s.info.name: folder.trials(s.info) for s in with_trials}
        self._tables = {
            (search.info.name, name): folder.table(search, name)
            for search in with_tables
            for name in TABLES
        }

    def table(self, search: SearchResult, name: str) -> pd.DataFrame | None:
        return self._tables[search.info.name, name]
