"""Reads an output folder, whether its searches are running, killed or finished.

The folder's *journal* is the file that holds every trial. A folder of format 1 (release 0.1.0)
lacks some of the other files, and `Format1Reader` stands in for those.
"""

import zlib
from collections.abc import Iterable, Mapping, MutableMapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from cachetools import LRUCache

from hydrotune.compat.format_1_folder import Format1Reader
from hydrotune.errors import InputError
from hydrotune.results.files import RUN_FILE, SUMMARY_FILE, damaged, read_stored, read_value
from hydrotune.results.values import RunInfo, SearchInfo, SearchResult
from hydrotune.search.journal import JOURNAL_FILE, Journal
from hydrotune.search.space.space import Space
from hydrotune.search.study_log import StudyLog
from hydrotune.search.trial import Trial

TABLES = ("predictions", "record")
"""The tables that a forecast's search stores when it ends. A "record" holds observations."""
SUMMARY_VERSION = 1
"""The format version of summary.json. It is still 1, because that file has only gained keys."""
_MAX_CACHED_SEARCHES = 16
_REWRITE_REMEDY = "Repeat the search's command to write it again."


def search_file(info: SearchInfo, name: str) -> str:
    """Return the path of one of a search's files, relative to the output folder."""
    return f"searches/{info.number}/{name}"


class Folder:
    """An output folder, opened for reading. Each file is read when it is first needed.

    Args:
        path: The folder.
        journal: The folder's journal, if this process already has it open.
        spaces: The space of each search, by the search's name. With them, parameters come back as
            the objects that the user declared, and not in the form that JSON gave them.
    """

    def __init__(
        self, path: Path, journal: Journal | None = None, spaces: Mapping[str, Space] | None = None
    ) -> None:
        self.path = path
        self._open_journal = journal
        self._spaces = spaces or {}
        self._trials: MutableMapping[str, list[Trial]] = LRUCache(_MAX_CACHED_SEARCHES)
        self._format_1 = Format1Reader(path)

    @cached_property
    def run(self) -> RunInfo:
        """Details of the latest command that ran searches in the folder."""
        if (self.path / RUN_FILE).exists():
            return read_value(self.path / RUN_FILE, RunInfo)
        return self._format_1.run(lambda: self._journal)

    @cached_property
    def searches(self) -> list[SearchResult]:
        """The result of each search: as it ended, or else from the trials finished so far."""
        return [self._latest_result(info) for info in self.run.searches]

    def stored(self, info: SearchInfo) -> SearchResult | None:
        """Return the result that was stored when the search last ended, or None if it never has."""
        path = self.path / search_file(info, "result.json")
        if path.exists():
            return read_value(path, SearchResult, _REWRITE_REMEDY)
        return self._format_1.search_result(info)

    def log(self, info: SearchInfo) -> StudyLog:
        """Return the search's part of the journal."""
        if info.name not in self._logs:
            raise damaged(self.path / JOURNAL_FILE)
        return self._logs[info.name]

    def trials(self, info: SearchInfo) -> list[Trial]:
        """Return the search's trials, finished or not."""
        if info.name not in self._trials:
            log = self.log(info)
            space = self._spaces.get(info.name)
            self._trials[info.name] = log.trials_in(space) if space else log.trials()
        return self._trials[info.name]

    def table(self, search: SearchResult, name: str) -> pd.DataFrame | None:
        """Return one of the search's `TABLES`, or None if it has no such table."""
        if not search.test_results:
            return None
        file = search_file(search.info, f"{name}.parquet")
        path = self.path / file
        if not path.exists():
            return self._format_1.table(search.info, name, _REWRITE_REMEDY)
        try:
            if not self.matches_checksum(search, file):
                raise ValueError("its checksum differs")
            return pd.read_parquet(path)
        except (OSError, ValueError, KeyError):
            raise damaged(path, _REWRITE_REMEDY) from None

    def matches_checksum(self, search: SearchResult, file: str) -> bool:
        """Return whether a search's model or table matches its checksum. True if it has none."""
        if file not in search.checksums:
            return True
        path = self.path / file
        return path.is_file() and zlib.crc32(path.read_bytes()) == search.checksums[file]

    @property
    def stored_summary(self) -> dict[str, Any]:
        """The file summary.json if the latest command has written it, and otherwise `summary`."""
        if self.run.ended:
            return read_stored(self.path / SUMMARY_FILE, _REWRITE_REMEDY)
        return self.summary

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json, as the folder stands now."""
        run = self.run
        caveats: dict[str, Any] = {}
        for info in run.searches:
            caveats |= info.caveats
        caveats.pop("uses_future_data", None)  # set below, to true if any search has it
        return {
            "format_version": SUMMARY_VERSION,
            "name": run.name,
            "command": run.command,
            "uses_future_data": any(info.caveats.get("uses_future_data") for info in run.searches),
            **caveats,
            "data_hash": None,
            "versions": run.versions,
            "searches": [search.summary_entry for search in self.searches],
            "left_out": run.left_out,
            "warnings": run.warnings,
            **run.summary_entries,
        }

    def _latest_result(self, info: SearchInfo) -> SearchResult:
        """Return the search's stored result, brought up to date with the journal."""
        stored = self.stored(info)
        if stored and self.run.ended and not self._spaces:
            return stored

        # A search that has ended is no longer done if its budget has since been raised.
        done = bool(
            stored and stored.done and info.budget <= max(stored.info.budget, stored.trials)
        )
        has_space = info.name in self._spaces
        if stored and stored.trials == self.log(info).finished and not has_space:
            return replace(stored, done=done)

        current = SearchResult.of(info, self.trials(info), [], done=False)
        if stored and stored.trials == current.trials:
            # No trial is new, but `current` has the parameters as they were declared.
            return replace(
                stored,
                best_params=current.best_params,
                pareto_front=current.pareto_front,
                done=done,
            )

        note = f"The search has not ended: {current.trials} of {info.budget} trials are finished."
        if stored and stored.test_results:
            note += f" This is its result after {stored.trials}."
            current = stored
        return replace(current, notes=[note, *current.notes], done=False)

    @cached_property
    def _journal(self) -> Journal:
        if self._open_journal:
            return self._open_journal
        if not (self.path / JOURNAL_FILE).is_file():
            raise InputError(f"{self.path} has no {JOURNAL_FILE}. Give a search's whole folder.")
        return Journal(self.path)

    @cached_property
    def _logs(self) -> dict[str, StudyLog]:
        return self._journal.studies()


class FolderExcerpt(Folder):
    """The part of a folder that a report needs, held in memory.

    It is sent to a worker, which can then draw the report without access to the folder's disk.

    Args:
        folder: The folder to read from.
        searches: The searches that the report is about.
        with_trials: The searches whose trials are included.
        with_tables: The searches whose tables are included.
    """

    def __init__(
        self,
        folder: Folder,
        searches: list[SearchResult],
        with_trials: Iterable[SearchResult],
        with_tables: Iterable[SearchResult],
    ) -> None:
        super().__init__(folder.path)
        names = {search.info.name for search in searches}
        infos = [info for info in folder.run.searches if info.name in names]
        if len(infos) == len(folder.run.searches):
            self.run = folder.run
        else:
            self.run = replace(folder.run, searches=infos, left_out={})
        self.searches = searches
        self._trials = {search.info.name: folder.trials(search.info) for search in with_trials}
        self._tables = {
            (search.info.name, name): folder.table(search, name)
            for search in with_tables
            for name in TABLES
        }

    def table(self, search: SearchResult, name: str) -> pd.DataFrame | None:
        return self._tables[search.info.name, name]
