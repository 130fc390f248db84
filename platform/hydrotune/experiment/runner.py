"""Runs a plan: claims the folder, drives the searches, and writes what came of them."""

import shlex
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import optuna

from hydrotune.errors import InputError, SearchFailed, listing, warn
from hydrotune.experiment import folder, outputs, tracking
from hydrotune.experiment.monitor import Monitor
from hydrotune.experiment.plan import Plan
from hydrotune.experiment.recognition import Watch
from hydrotune.experiment.result import Result
from hydrotune.experiment.workers import Workers
from hydrotune.search.driver import drive
from hydrotune.search.failures import reasons
from hydrotune.search.journal import Journal
from hydrotune.search.progress import DEFAULT_PARALLELISM, Progress
from hydrotune.search.tracking.mirror import Mirror

_FAREWELL_SECONDS = 2


def execute(
    plan: Plan, out: Path, workers: Workers, uri: str, monitor: Monitor, command: str
) -> Result:
    with ExitStack() as stack:
        stack.enter_context(folder.disk_errors(out))
        stack.enter_context(_quiet_optuna())
        stack.enter_context(folder.locked(out))
        folder.claim(out, plan.identity)
        watch = None
        if objective := plan.objective:
            watch = Watch(out, objective.fingerprint, objective.beyond_settings)
            stack.callback(watch.tick, at_once=True)
            if workers.count == 0 and (take_again := objective.take_again):
                stack.callback(lambda: watch.left_as(take_again()))
        journal = stack.enter_context(closing(Journal(out, writable=True)))
        mirror = stack.enter_context(closing(Mirror(uri, out.resolve(), plan.experiment.name)))
        stack.callback(monitor.close)
        searches = [
            Progress(search, journal.study(search.name, list(search.goals.values())))
            for search in plan.searches
        ]
        for progress in searches:
            tracking.announce(plan, progress, out.resolve())
            progress.log.set("store", mirror.shown_uri)
        if finished := sum(progress.finished for progress in searches):
            monitor.say(f"Resuming {out}: {finished} trials are finished.")
        try:
            _search(plan, searches, workers, journal, mirror, monitor, watch)
        except (KeyboardInterrupt, InputError):
            for progress in searches:
                tracking.set_status(progress, "KILLED")
            outputs.write_trials(out, searches)
            mirror.catch_up(_FAREWELL_SECONDS)
            raise
        result = outputs.write(plan, searches, out, command)
        mirror.wait_until_connected()

        def show_backlog() -> None:
            monitor.show(searches, f"{mirror.backlog} to send to MLflow" if mirror.backlog else "")

        if not mirror.catch_up(tick=show_backlog):
            warn(
                f"MLflow at {mirror.shown_uri} is not complete: {mirror.error}. Nothing is lost. "
                f"Send the rest later with `hydrotune sync {shlex.quote(str(out))}`."
            )
        tracking.warn_of_restored(mirror)
        outputs.write_summary(out, result.summary, mirror)
    outcomes = [trial.outcome for p in searches for trial in p.trials if trial.outcome]
    if names := dict.fromkeys(name for outcome in outcomes for name in outcome.not_numbers):
        warn(f"the objective returned no single number for {listing(names)}, so that is not kept.")
    if not any(progress.best for progress in searches):
        raise SearchFailed(_why_none_succeeded(searches[0], out))
    return result


def _why_none_succeeded(progress: Progress, out: Path) -> str:
    if not progress.finished:
        return "no trial succeeded: none finished within time_budget. Raise it."
    early = "stopped early, as " if progress.hopeless else ""
    stale = len(progress.failed_before) == progress.finished
    return (
        f"{early}no trial succeeded: {reasons(progress.trials)}. See {out / outputs.FAILURES_FILE}."
        + " They all failed in an earlier run: to try again, give another --out." * stale
    )


def _search(
    plan: Plan,
    searches: list[Progress],
    workers: Workers,
    journal: Journal,
    mirror: Mirror,
    monitor: Monitor,
    watch: Watch | None,
) -> None:
    if len(searches) == 1 and searches[0].done and not workers.cluster:
        workers = Workers(0)  # refitting one winner is quicker than starting Ray
    outage = False

    def tick() -> None:
        nonlocal outage
        if watch:
            watch.tick()
        journal.sync()
        mirror.check()
        if mirror.error and not outage:
            warn(f"MLflow is out of reach ({mirror.error}). The search goes on.")
        outage = bool(mirror.error)
        monitor.show(searches)

    with workers.start(plan.experiment) as executor:
        if mirror.remote:  # a local store can be set up beside the first trials
            mirror.wait_until_connected()
        _advise(plan, executor.capacity, monitor)
        tick()
        drive(searches, executor, time_budget=plan.experiment.time_budget, tick=tick)


def _advise(plan: Plan, capacity: int, monitor: Monitor) -> None:
    experiment = plan.experiment
    in_flight = len(plan.searches) * (experiment.parallelism or DEFAULT_PARALLELISM)
    if capacity == 0:
        monitor.say(f"Waiting for a node that can give a trial {experiment.resources}.")
    elif experiment.schedule == "ordered" and in_flight < capacity:
        monitor.say(
            f"At most {in_flight} of {capacity} workers will be busy. To use them all, "
            "raise `parallelism` or set `schedule: async`."
        )


@contextmanager
def _quiet_optuna() -> Iterator[None]:
    level = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        yield
    finally:
        optuna.logging.set_verbosity(level)
