"""Works out the progress of a folder's searches, for `hydrotune status`."""

import contextlib
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from hydrotune.results.files import LOCK_FILE, RUN_FILE, SUMMARY_FILE
from hydrotune.results.folder import Folder
from hydrotune.results.values import SearchResult


@dataclass(frozen=True)
class SearchStatus:
    """The progress of one search.

    Attributes:
        name: The search's name.
        state: "waiting", "running", "finished", "stopped" or "failed". A search has failed if it
            ended without a successful trial.
        finished: How many trials have ended, successfully or not.
        trials: How many trials the search will have when it ends.
        failed: How many trials have failed.
        metric: The metric that it optimises.
        best_value: The best score so far, or None if no trial has succeeded.
    """

    name: str
    state: str
    finished: int
    trials: int
    failed: int
    metric: str
    best_value: float | None


@dataclass(frozen=True)
class Status:
    """The progress of all the searches of a folder or a job.

    Attributes:
        state: "waiting", "running", "finished", "stopped" or "failed".
        finished: How many trials have ended, over all the searches.
        trials: How many trials there will be in all.
        searches: The progress of each search.
    """

    state: str
    finished: int
    trials: int
    searches: list[SearchStatus]


def status_if_any(path: Path) -> Status | None:
    """Return an output folder's progress, or None if no run has begun there."""
    return status_of(path) if _has_run(path) else None


def status_of(path: Path) -> Status:
    """Return an output folder's progress. Another process may be running its searches."""
    in_use = _in_use(path)
    if in_use and not _has_run(path):
        return Status("waiting", finished=0, trials=0, searches=[])

    folder = Folder(path)
    searches = [_search_status(folder, search, in_use) for search in folder.searches]
    states = {search.state for search in searches}
    if folder.run.ended and states <= {"finished", "failed"}:
        state = "finished" if "finished" in states else "failed"
    elif not in_use:
        state = "stopped"
    else:
        state = "waiting" if states == {"waiting"} else "running"
    return Status(
        state,
        finished=sum(search.finished for search in searches),
        trials=sum(search.trials for search in searches),
        searches=searches,
    )


def _has_run(path: Path) -> bool:
    return (path / RUN_FILE).exists() or (path / SUMMARY_FILE).exists()


def _search_status(folder: Folder, search: SearchResult, in_use: bool) -> SearchStatus:
    info = search.info
    trials = folder.trials(info)
    current = SearchResult.of(info, trials, [], done=False)
    has_ended = search.done and search.trials == len(trials)
    if has_ended:
        state = "failed" if current.best_trial is None else "finished"
    elif in_use:
        state = "running" if trials else "waiting"
    else:
        state = "stopped"
    if has_ended:
        budget = current.trials
    else:
        # `info` may be from a stored result. The latest command may have raised the budget since.
        budgets = [latest.budget for latest in folder.run.searches if latest.name == info.name]
        budget = max(len(trials), *budgets)
    return SearchStatus(
        name=info.name,
        state=state,
        finished=current.trials,
        trials=budget,
        failed=current.failed,
        metric=info.metric,
        best_value=current.best_value,
    )


def _in_use(path: Path) -> bool:
    """Return whether a running hydrotune holds the folder's lock."""
    with contextlib.suppress(OSError):  # a folder that cannot be written to
        try:
            if (path / LOCK_FILE).exists():
                with FileLock(path / LOCK_FILE, timeout=0.1):
                    return False
        except Timeout:
            return True
    return False
