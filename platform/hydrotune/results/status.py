"""How far a folder's searches are."""

import contextlib
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from hydrotune.results.files import LOCK_FILE, RUN_FILE, SUMMARY_FILE
from hydrotune.results.folder import Folder
from hydrotune.results.values import SearchResult


@dataclass(frozen=True)
class SearchStatus:
    name: str
    state: str
    finished: int
    trials: int
    failed: int
    metric: str
    best_value: float | None


@dataclass(frozen=True)
class Status:
    state: str
    """waiting, running, finished, stopped or failed."""
    finished: int
    trials: int
    searches: list[SearchStatus]


def status_if_any(path: Path) -> Status | None:
    return status_of(path) if (path / RUN_FILE).exists() or (path / SUMMARY_FILE).exists() else None


def status_of(path: Path) -> Status:
    in_use, folder = _in_use(path), Folder(path)
    if in_use and not (path / RUN_FILE).exists() and not (path / SUMMARY_FILE).exists():
        return Status("waiting", 0, 0, [])
    searches = [_of_search(folder, search, in_use) for search in folder.searches]
    states = {search.state for search in searches}
    if not folder.run.ended or states - {"finished", "failed"}:
        state = ("waiting" if states == {"waiting"} else "running") if in_use else "stopped"
    else:
        state = "finished" if "finished" in states else "failed"
    return Status(
        state, sum(s.finished for s in searches), sum(s.trials for s in searches), searches
    )


def _of_search(folder: Folder, search: SearchResult, in_use: bool) -> SearchStatus:
    planned, trials = search.info, folder.trials(search.info)
    now = SearchResult.of(planned, trials, [], done=False)
    if search.done and search.trials == len(trials):
        state, budget = "failed" if now.best_trial is None else "finished", now.trials
    else:
        state = ("running" if trials else "waiting") if in_use else "stopped"
        budget = max(
            len(trials), *(p.budget for p in folder.run.searches if p.name == planned.name)
        )
    return SearchStatus(
        planned.name, state, now.trials, budget, now.failed, planned.metric, now.best_value
    )


def _in_use(path: Path) -> bool:
    with contextlib.suppress(OSError):  # a folder that cannot be written to
        try:
            if (path / LOCK_FILE).exists():
                with FileLock(path / LOCK_FILE, timeout=0.1):
                    return False
        except Timeout:
            return True
    return False
