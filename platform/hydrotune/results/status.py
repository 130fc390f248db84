"""Works out the progress of a folder's searches, for `hydrotune status`."""

import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from hydrotune.files import plain
from hydrotune.results.files import RUN_FILE, SUMMARY_FILE, is_in_use
from hydrotune.results.folder import Folder
from hydrotune.results.values import SearchInfo, SearchResult
from hydrotune.search.progress import TrialProgress


@dataclass(frozen=True)
class RunningTrial:
    """A trial that is running. One is listed from about a second after it has started.

    Attributes:
        number: The trial's number.
        params: Its parameters, as far as they are known.
        step, value: Its last report, or None if it has made none.
        seconds: For how long it has run, including the time before the checkpoint it went on from.
        host: The worker that runs it.
        search: The number of its search.
        repeat: Which run of the trial this is, from 0, with `repeats` or `retest`.
    """

    number: int
    params: dict[str, Any]
    step: int | None
    value: float | None
    seconds: float
    host: str
    search: int
    repeat: int

    @classmethod
    def of(
        cls,
        search: SearchInfo,
        number: int,
        replicate: int,
        params: dict[str, Any],
        progress: TrialProgress,
    ) -> Self:
        """Return a run that has started. `params` is empty if the objective suggests its own."""
        assert progress.start
        curve = progress.reported.curve
        step, value = curve[-1] if curve else (None, None)
        seconds = progress.earlier_seconds + max(0, time.time() - progress.start.at)
        return cls(
            number=number,
            params=plain(params or progress.reported.params),
            step=step,
            value=value,
            seconds=round(seconds, 1),
            host=progress.start.host,
            search=search.number,
            repeat=replicate,
        )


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
        number: The search's number, by which commands can name it.
    """

    name: str
    state: str
    finished: int
    trials: int
    failed: int
    metric: str
    best_value: float | None
    number: int = 1


@dataclass(frozen=True)
class Status:
    """The progress of all the searches of a folder or a job.

    Attributes:
        state: "waiting", "running", "finished", "stopped" or "failed".
        finished: How many trials have ended, over all the searches.
        trials: How many trials there will be in all.
        searches: The progress of each search.
        running: The trials that are running.
        reason: Why a job is waiting or has failed, if that is known. Otherwise "".
    """

    state: str
    finished: int
    trials: int
    searches: list[SearchStatus]
    running: list[RunningTrial] = field(default_factory=list)
    reason: str = ""


def status_if_any(path: Path) -> Status | None:
    """Return an output folder's progress, or None if no run has begun there."""
    return status_of(path) if has_run(path) else None


def status_of(path: Path) -> Status:
    """Return an output folder's progress. Another process may be running its searches."""
    in_use = is_in_use(path)
    if in_use and not has_run(path):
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
        running=_running_trials(folder) if in_use else [],
    )


def checkpoint_count(path: Path) -> int:
    """Return how many checkpoints the trials of an output folder have saved in all."""
    if not has_run(path):
        return 0
    folder = Folder(path)
    return sum(folder.log(info).checkpoints for info in folder.run.searches)


def _running_trials(folder: Folder) -> list[RunningTrial]:
    running = []
    for info in folder.run.searches:
        log = folder.log(info)
        for trial in map(log.trial, log.running_numbers):
            running += [
                RunningTrial.of(info, trial.number, replicate, trial.params, progress)
                for replicate, progress in sorted(trial.progress.items())
                if progress.is_running
            ]
    return running


def has_run(path: Path) -> bool:
    """Return whether a run has begun in an output folder."""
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
        number=info.number,
    )
