"""Shows a search's running trials in MLflow, as MLflow runs whose curves grow.

In this file, a *run* is always MLflow's.

A trial gets its run once it has run for a few seconds. A shorter one is written whole when it has
ended, in bulk with others. trial_runs.py completes the run of each trial that ends.
"""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from mlflow import MlflowClient
from mlflow.entities import Param, RunTag

from hydrotune.search.study_log import StudyLog
from hydrotune.search.trial import Trial
from hydrotune.tracking.sent_content import PointKey
from hydrotune.tracking.trial_content import Point, TrialContent
from hydrotune.tracking.trial_runs import TrialRuns

_SECONDS_BEFORE_A_RUN = 3


@dataclass
class _FollowedTrial:
    """An unfinished trial, and how much of it has been looked at.

    Attributes:
        updates: Yields the trial if the journal has more of it, and otherwise None.
        trial: The trial, which `updates` changes in place.
        has_changed: Whether it has changed since its run was last written to.
        starts: How often the objective has been started for it, over all its replicates.
        positions: For each replicate, how many points of its curve and of its metrics are done.
        seen: How often each of those points has occurred.
    """

    updates: Iterator[Trial | None]
    trial: Trial
    has_changed: bool = True
    starts: int = 0
    positions: dict[int, tuple[int, int]] = field(default_factory=dict)
    seen: Counter[PointKey] = field(default_factory=Counter)


class LiveMlflowRuns:
    """Keeps the runs of one search's unfinished trials up to date.

    Args:
        client: The client of the store.
        log: The search's part of the journal.
        content: Builds what a run holds.
        runs: The runs of all the search's trials.
        check_store: Must raise if the store accepts no writes at all, or the search's own run has
            been taken over.
    """

    def __init__(
        self,
        client: MlflowClient,
        log: StudyLog,
        content: TrialContent,
        runs: TrialRuns,
        check_store: Callable[[], None],
    ) -> None:
        self._client = client
        self._log = log
        self._content = content
        self._runs = runs
        self._check_store = check_store
        self._followed: dict[int, _FollowedTrial] = {}

    def update(self) -> None:
        """Send what the running trials have reported, and mark the runs of paused trials."""
        log = self._log
        search_is_running = (log.get("status") or {}).get("state") == "RUNNING"
        running = log.running_without_result if search_is_running else frozenset()
        self._followed = {n: self._followed.get(n) or self._follow(n) for n in sorted(running)}
        due = [followed for followed in self._followed.values() if self._is_due(followed)]
        # A paused trial waits for a worker, unless its whole search has been interrupted.
        paused_status = "SCHEDULED" if search_is_running else "KILLED"
        paused = [
            number
            for number, status in self._runs.unfinished.items()
            if number not in running and number < len(log.ids)
            if status != paused_status and not log.has_ended(number)
        ]
        if due or paused:
            self._check_store()
        for followed in due:
            self._write(followed)
        for number in paused:
            self._runs.set_unfinished(number, paused_status)

    def _follow(self, number: int) -> _FollowedTrial:
        updates = self._log.follow(number)
        trial = next(updates)
        assert trial
        return _FollowedTrial(updates, trial)

    def _is_due(self, followed: _FollowedTrial) -> bool:
        if next(followed.updates):
            followed.has_changed = True
        has_run = followed.trial.number in self._runs.run_ids
        is_old_enough = time.time() >= _started(followed.trial) + _SECONDS_BEFORE_A_RUN
        return followed.has_changed and (has_run or is_old_enough)

    def _write(self, followed: _FollowedTrial) -> None:
        trial = followed.trial
        run = self._content.running(
            trial, _started(trial), _take_new_points(followed, self._content)
        )
        try:
            run_id, sent = self._runs.open(trial.number, run)
            run = sent.only_new(run, followed.seen)
            params = [Param(key, value) for key, value in run.params.items()]
            tags = [RunTag(key, value) for key, value in run.tags.items()]
            self._client.log_batch(run_id, run.curves, params, tags, synchronous=True)
            sent.add(run)
        except Exception:
            self._runs.forget_sent(trial.number)
            followed.starts = 0  # so that the trial's next report sends every point again
            self._check_store()
            # The store works now, so it has probably refused this trial's content. That is dealt
            # with when the trial ends, and must not hold up the others.
        followed.has_changed = False


def _started(trial: Trial) -> float:
    return min(progress.start.at for progress in trial.progress.values() if progress.start)


def _take_new_points(followed: _FollowedTrial, content: TrialContent) -> list[Point]:
    """Return the points that have not been looked at. After a restart, that is all of them."""
    progresses = followed.trial.progress
    starts = sum(progress.starts for progress in progresses.values())
    if starts != followed.starts:
        followed.starts, followed.positions, followed.seen = starts, {}, Counter()
    points, now = [], int(1000 * time.time())
    for replicate, progress in progresses.items():
        reported = progress.reported
        curve_start, metrics_start = followed.positions.get(replicate, (0, 0))
        logged = reported.logged_metrics[metrics_start:]
        points += content.points(replicate, reported.curve, logged, at=now, start=curve_start)
        followed.positions[replicate] = len(reported.curve), len(reported.logged_metrics)
    return points
