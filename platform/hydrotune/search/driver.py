"""The loop that shares one executor among searches, and owns every write to the journal."""

import math
import time
from collections.abc import Callable, Sequence

from hydrotune.search.executors.jobs import Executor, Job, Report
from hydrotune.search.progress import Progress
from hydrotune.search.search import Trial, ranked

_TICK_SECONDS = 0.1


def drive(
    searches: Sequence[Progress],
    executor: Executor,
    *,
    time_budget: float | None = None,
    tick: Callable[[], None] = lambda: None,
    ended: Callable[[Progress, Report | None], None] = lambda *_: None,
) -> None:
    """Run the searches to their budgets, or for `time_budget` seconds, then conclude each.

    `tick` is called after each batch of results, and several times a second in between. `ended`
    is called as each search ends, with the report of its conclusion if it has one.
    """
    deadline = time.monotonic() + (time_budget or math.inf)
    jobs: dict[Job, tuple[Progress, Trial | None]] = {}
    unconcluded = dict.fromkeys(searches)

    def conclude(progress: Progress) -> None:
        del unconcluded[progress]
        work = progress.search.work
        finalists = {t.number: t.params for t in ranked(progress.trials, progress.search.goals)}
        if work.conclude and finalists:
            job = Job(work.conclude, work.data, finalists)
            jobs[job] = (progress, None)
            executor.submit(job)
        else:
            ended(progress, None)

    def advance(progress: Progress) -> None:
        work, timeout = progress.search.work, progress.search.timeout
        # A little over its share, so that a worker finds its next trial already queued.
        share = math.ceil(1.1 * max(1, executor.capacity) / len(unconcluded))
        for trial, ticket in progress.advance(share):
            job = Job(work.evaluate, work.data, work.pack(ticket), timeout)
            jobs[job] = (progress, trial)
            executor.submit(job)
        if progress.done:
            conclude(progress)

    for progress in searches:
        advance(progress)
    while jobs:
        changed: dict[Progress, None] = {}
        for job, report in executor.collect(_TICK_SECONDS):
            progress, trial = jobs.pop(job)
            if trial is None:
                ended(progress, report)
            else:
                progress.record(trial, report)
                changed[progress] = None
        for progress in changed:
            advance(progress)
        if unconcluded and time.monotonic() > deadline:
            executor.cancel_all()
            unconcluded.update((progress, None) for progress, trial in jobs.values() if not trial)
            jobs.clear()
            for progress in list(unconcluded):
                conclude(progress)
        tick()
