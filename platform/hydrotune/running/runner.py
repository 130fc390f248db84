"""Runs a plan: claims the folder, drives the searches, and has each written as it ends."""

import functools
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from hydrotune.errors import InputError, SearchFailed, listing, warn
from hydrotune.results import writing
from hydrotune.results.files import RUN_FILE, disk_errors, locked, write_value
from hydrotune.results.folder import Folder
from hydrotune.results.result import Result
from hydrotune.results.settings import claim
from hydrotune.results.trial_files import TrialFiles
from hydrotune.results.values import Planned, Run, SearchResult
from hydrotune.running.ending import finish
from hydrotune.running.monitor import Monitor
from hydrotune.running.plan import Plan
from hydrotune.running.rerun import rerun
from hydrotune.running.workers import Workers
from hydrotune.search.driver import drive
from hydrotune.search.executors.jobs import Report
from hydrotune.search.failures import reasons
from hydrotune.search.journal import Journal
from hydrotune.search.progress import Progress
from hydrotune.search.studies import quiet_optuna
from hydrotune.tracking import parents
from hydrotune.tracking.mirror import Mirror

_FAREWELL_SECONDS = 2


def execute(
    plan: Plan, out: Path, workers: Workers, uri: str, monitor: Monitor, command: str
) -> Result:
    _introduce(plan, monitor)
    with disk_errors(out), quiet_optuna(), locked(out), ExitStack() as stack:
        claim(out, plan.settings, plan.loaded.definitions)
        watch = stack.enter_context(plan.posed.watch(out, in_process=workers.count == 0))
        journal = stack.enter_context(closing(Journal(out, writable=True)))
        mirror = stack.enter_context(closing(Mirror(uri, out.resolve(), plan.settings["name"])))
        stack.callback(monitor.close)
        run, searches = _run(plan, out, command), []
        for (_, search), known in zip(plan.searches, run.searches, strict=True):
            log = journal.study(search.name, list(search.goals.values()))
            files = TrialFiles(out, known, log.trials(), plan.loaded.experiment.keep_files)
            searches.append(Progress(search, log, files.keep))
        write_value(out / RUN_FILE, run)
        parents.announce(Folder(out, journal), mirror)
        if finished := sum(progress.finished for progress in searches):
            monitor.say(f"Resuming {out}: {finished} trials are finished.")
        planned = dict(zip(searches, run.searches, strict=True))

        def ended(progress: Progress, conclusion: Report | None) -> None:
            error = conclusion and conclusion.error
            notes = [f"The winner could not be tested: {error}"] * bool(error) + progress.notes
            result = SearchResult.of(planned[progress], progress.trials, notes, progress.done)
            result = writing.write_search(out, result, conclusion.value if conclusion else None)
            # Which of a comparison's models are kept is not known before its end.
            parents.publish(
                progress.log, replace(result, model=None) if plan.mode == "compare" else result
            )

        spaces = {search.name: search.space for _, search in plan.searches}
        try:
            _search(plan, searches, workers, mirror, monitor, ended, [watch, journal.sync])
        except (KeyboardInterrupt, InputError):
            for progress in searches:
                parents.mark_if_abandoned(progress.log)
            writing.write_trials(Folder(out, journal, spaces))
            mirror.catch_up(_FAREWELL_SECONDS)
            raise
        result = finish(
            lambda: Folder(out, journal, spaces),
            plan.loaded.experiment.report,
            mirror,
            lambda aside: monitor.show(searches, aside),
        )
    outcomes = [trial.outcome for p in searches for trial in p.trials if trial.outcome]
    if names := dict.fromkeys(name for outcome in outcomes for name in outcome.not_numbers):
        warn(f"the objective returned no single number for {listing(names)}, so that is not kept.")
    if lost := [loss for outcome in outcomes for loss in outcome.notes.losses]:
        warn(f"in a trial, {lost[0]}. The column `error` of trials.csv has all {len(lost)} such.")
    if not any(progress.best for progress in searches):
        raise SearchFailed(_why_none_succeeded(searches[0], out))
    return replace(
        result, _rerun=functools.partial(rerun, [(p.search, p.trials) for p in searches])
    )


def _why_none_succeeded(progress: Progress, out: Path) -> str:
    if not progress.finished:
        return "no trial succeeded: none finished within time_budget. Raise it."
    if not any(trial.outcome and trial.outcome.error for trial in progress.trials):
        return "no trial succeeded: each was pruned or breaks a constraint. Raise `trials`."
    early = "stopped early, as " if progress.stopping.hopeless else ""
    stale = len(progress.failed_before) == progress.finished
    return (
        f"{early}no trial succeeded: {reasons(progress.trials)}. See {out / writing.FAILURES_FILE}."
        + " They all failed in an earlier run: to try again, give another --out." * stale
    )


def _introduce(plan: Plan, monitor: Monitor) -> None:
    for remark in plan.posed.remarks:
        monitor.say(remark)
    for doubt in dict.fromkeys(d for problem in plan.posed.problems for d in problem.doubts):
        warn(doubt)
    for station, reason in plan.posed.left_out.items():
        warn(f"station {station} is left out. {reason}")


def _run(plan: Plan, out: Path, command: str) -> Run:
    # In a comparison, `seed` must go on telling the searches apart.
    seed_columns = ["trial_seed", "seed"] if plan.mode == "run" else ["trial_seed"]
    numbers = writing.search_numbers(out, [search.name for _, search in plan.searches])
    searches = [
        Planned(
            search.name,
            numbers[search.name],
            dict(search.labels),
            dict(search.goals),
            search.trials,
            list(search.space.parameters),
            problem.marks,
            problem.facts,
            {f"searcher.{k}": str(v) for k, v in search.searcher.settings.items()} | problem.params,
            seed_columns if plan.posed.gives_trial else [],
        )
        for problem, search in plan.searches
    ]
    name, posed, versions = plan.settings["name"], plan.posed, writing.versions()
    return Run(
        name, plan.mode, posed.kind, command, versions, searches, posed.left_out, posed.facts
    )


def _search(
    plan: Plan,
    searches: list[Progress],
    workers: Workers,
    mirror: Mirror,
    monitor: Monitor,
    ended: Callable[[Progress, Report | None], None],
    chores: list[Callable[[], None]],
) -> None:
    if len(searches) == 1 and searches[0].done and not workers.cluster:
        workers = Workers(0)  # refitting one winner is quicker than starting Ray
    outage = False

    def tick() -> None:
        nonlocal outage
        for chore in chores:
            chore()
        mirror.check()
        if mirror.error and not outage:
            warn(f"MLflow is out of reach ({mirror.error}). The search goes on.")
        outage = bool(mirror.error)
        monitor.show(searches)

    with workers.start(experiment := plan.loaded.experiment) as executor:
        if mirror.remote:  # a local store can be set up beside the first trials
            mirror.wait_until_connected()
        _advise(plan, executor.capacity, monitor)
        tick()
        drive(searches, executor, time_budget=experiment.time_budget, tick=tick, ended=ended)


def _advise(plan: Plan, capacity: int, monitor: Monitor) -> None:
    experiment = plan.loaded.experiment
    in_flight = sum(search.parallelism or 0 for _, search in plan.searches)
    if capacity == 0:
        monitor.say(f"Waiting for a node that can give a trial {experiment.resources}.")
    elif experiment.schedule == "ordered" and in_flight < capacity:
        monitor.say(
            f"At most {in_flight} of {capacity} workers will be busy. To use them all, "
            "raise `parallelism` or set `schedule: async`."
        )
