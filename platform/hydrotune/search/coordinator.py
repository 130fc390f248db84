"""Runs some searches on an executor: proposes their trials, takes results, and concludes them."""

from collections.abc import Callable

from hydrotune.executors.tasks import Executor, Task, TaskResult
from hydrotune.search.events import Assignment, Ended, News
from hydrotune.search.search import Trial, ranked
from hydrotune.search.state import SearchState


class Coordinator:
    """It writes nothing, and tells all to `note`. So it may run anywhere, and be lost."""

    def __init__(self, executor: Executor, note: Callable[[News], None]) -> None:
        self._executor, self._note = executor, note
        self._jobs: dict[Task, tuple[SearchState, Trial | None]] = {}
        self._searching: dict[SearchState, None] = {}
        self._share = 1

    @property
    def load(self) -> int:
        """Its jobs that are running or waiting for a worker."""
        return len(self._jobs)

    def take(self, assignment: Assignment) -> None:
        progress = SearchState(assignment, self._note)
        self._searching[progress] = None
        self._advance(progress)

    def allow(self, share: int) -> None:
        """How many trials an `async` search may have in flight."""
        grown, self._share = share > self._share, share
        for progress in list(self._searching) if grown else ():
            self._advance(progress)

    def step(self, patience: float) -> None:
        changed: dict[SearchState, None] = {}
        for job, report in self._executor.collect(patience):
            progress, trial = self._jobs.pop(job)
            if trial is None:
                self._end(progress, report)
            else:
                progress.record(trial, report)
                changed[progress] = None
        for progress in changed:
            self._advance(progress)

    def wind_up(self) -> None:
        """Drop the running trials, and conclude each search with what it has."""
        if self._searching:
            self._executor.cancel_all()
            self._searching.update((p, None) for p, trial in self._jobs.values() if not trial)
            self._jobs.clear()
            for progress in list(self._searching):
                self._conclude(progress)

    def _advance(self, progress: SearchState) -> None:
        work, timeout = progress.search.work, progress.search.timeout
        for trial, ticket in progress.advance(self._share):
            self._submit(
                Task(work.evaluate, work.data, work.pack(ticket), timeout), progress, trial
            )
        if progress.done:
            self._conclude(progress)

    def _conclude(self, progress: SearchState) -> None:
        del self._searching[progress]
        work = progress.search.work
        finalists = {t.number: t.params for t in ranked(progress.trials, progress.search.goals)}
        if work.conclude and finalists:
            self._submit(Task(work.conclude, work.data, finalists), progress, None)
        else:
            self._end(progress, None)

    def _submit(self, job: Task, progress: SearchState, trial: Trial | None) -> None:
        self._jobs[job] = (progress, trial)
        self._executor.submit(job)

    def _end(self, progress: SearchState, conclusion: TaskResult | None) -> None:
        work = progress.search.work
        self._executor.forget(work.evaluate, work.conclude, work.data)
        self._note(
            Ended(
                progress.search.name,
                progress.done,
                progress.budget,
                progress.notes,
                progress.stopping.hopeless,
                len(progress.failed_before),
                conclusion,
            )
        )
