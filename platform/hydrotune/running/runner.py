"""Runs a plan: claims the folder, drives the searches, and has each written as it ends."""

import functools
import importlib
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path, PurePath

from hydrotune.errors import InputError, SearchFailed, join_names, warn, warn_many
from hydrotune.executors.parallel_map import map_here
from hydrotune.experiment.schema import ENDING_KEYS
from hydrotune.files import plain
from hydrotune.results import writing
from hydrotune.results.files import disk_errors, locked
from hydrotune.results.folder import Folder
from hydrotune.results.result import Result
from hydrotune.results.settings import claim, digest_of
from hydrotune.results.values import RunInfo, SearchInfo
from hydrotune.running import warm_start
from hydrotune.running.advice import Advice
from hydrotune.running.finishing import finish
from hydrotune.running.origin import Origin
from hydrotune.running.plan import Plan
from hydrotune.running.progress_display import ProgressDisplay
from hydrotune.running.recorder import Recorder
from hydrotune.running.rerun import rerun
from hydrotune.running.workers import Workers
from hydrotune.search.coordinator_pool import MANY_SEARCHES
from hydrotune.search.driver import drive
from hydrotune.search.journal import Journal
from hydrotune.search.space.space import Space
from hydrotune.search.studies import quiet_optuna
from hydrotune.tracking import parents
from hydrotune.tracking.mirror import Mirror
from hydrotune.tracking.store import sqlite_path

_FAREWELL_SECONDS, _DEMAND_SECONDS = 2, 1
_FEW_SEARCHES = 12
"""On one machine, a worker would take longer to load what their tables and plots need."""


def execute(
    plan: Plan, out: Path, workers: Workers, uri: str, monitor: ProgressDisplay, origin: Origin
) -> Result:
    introduce(plan, monitor)
    _warn_if_temporary(out, uri)
    experiment, lessons = plan.loaded.experiment, warm_start.plan_warm_start(plan, out)
    searches = [lessons.applied_to(search) for _, search in plan.searches]
    with disk_errors(out), quiet_optuna(), locked(out), ExitStack() as stack:
        claim(out, plan.settings, plan.loaded.definitions)
        lessons.keep(out, monitor.say)
        journal = stack.enter_context(closing(Journal(out, writable=True)))
        inputs = stack.enter_context(plan.posed.track_inputs(out, journal, workers.count == 0))
        mirror = stack.enter_context(closing(Mirror(uri, out.resolve(), plan.settings["name"])))
        stack.callback(monitor.close)
        run = _run(plan, out, origin, lessons)
        ledger = Recorder(out, journal, run, searches, experiment.keep_files, inputs)
        writing.write_run(out, run, inputs.outdated)
        parents.note_store(journal, mirror)
        if ledger.finished:
            monitor.say(f"Resuming {out}: {ledger.finished} trials are finished.")

        def show(aside: str = "") -> None:
            monitor.show(ledger.finished, ledger.budget, ledger.standing, aside)

        spaces = {
            search.name: search.space for search in searches if _changed_by_json(search.space)
        }
        read = functools.partial(Folder, out, journal, spaces)
        try:
            _search(
                plan, ledger, workers, mirror, monitor, [inputs.check_files, journal.sync, show]
            )
        except (KeyboardInterrupt, InputError):
            workers.close()
            for log in journal.studies().values():
                parents.mark_if_abandoned(log)
            writing.write_run(out, run, inputs.outdated)
            writing.write_trials(read())
            mirror.catch_up(_FAREWELL_SECONDS)
            raise
        ledger.mishaps.warn()
        inputs.warn_of_mixed_scores()
        writing.write_run(out, run, inputs.outdated)
        shared = workers.cluster or len(searches) > _FEW_SEARCHES
        spread = functools.partial(workers.spread, experiment.resources) if shared else map_here
        if not shared:
            workers.close()
        again = functools.partial(rerun, out, searches)
        result = finish(read, experiment.report, mirror, spread, workers.close, show, again)
    if all(search["best_trial"] is None for search in result.summary["searches"]):
        raise SearchFailed(ledger.mishaps.why_no_success)
    return result


def _changed_by_json(space: Space) -> bool:
    return bool(space.objects()) or plain(space.extremes()) != space.extremes()


def _warn_if_temporary(out: Path, uri: str) -> None:
    places = [out.resolve(), *filter(None, [sqlite_path(uri)])]
    if lost := [place for place in places if "working_dir_files" in place.parts]:
        warn(
            f"{join_names(place.name for place in lost)} would be lost: "
            "a Ray job's folder is deleted "
            "when the job ends. Give a lasting --out and --tracking-uri, or use `hydrotune submit`."
        )


def introduce(plan: Plan, monitor: ProgressDisplay) -> None:
    for remark in plan.posed.remarks:
        monitor.say(remark)
    for choice in dict.fromkeys(filter(None, (s.searcher.choice for _, s in plan.searches))):
        monitor.say(choice)
    rest = "summary.json and the report will list them."
    warn_many((doubt for problem in plan.posed.problems for doubt in problem.doubts), rest)
    warn_many(
        (f"station {name} is left out. {why}" for name, why in plan.posed.left_out.items()), rest
    )


def _run(plan: Plan, out: Path, origin: Origin, lessons: warm_start.WarmStart) -> RunInfo:
    # In a comparison, `seed` must go on telling the searches apart.
    seed_columns = ["trial_seed", "seed"] if plan.mode == "run" else ["trial_seed"]
    numbers = writing.search_numbers(out, [search.name for _, search in plan.searches])
    versions = writing.versions()
    ending = plan.loaded.experiment.model_dump(include=ENDING_KEYS) | {"by": versions["hydrotune"]}
    searches = [
        SearchInfo(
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
            list(problem.doubts),
            ending,
            problem.dataset,
            problem.scoring,
            lessons.notes(search) + ([search.searcher.choice] if search.searcher.choice else []),
        )
        for problem, search in plan.searches
    ]
    name, posed = plan.settings["name"], plan.posed
    space = PurePath(str(plan.loaded.experiment.space.get("extends", ""))).stem
    epithet = f"{space} #{digest_of([plan.settings, posed.beyond_identity])[:6]}".strip()
    about = name, plan.mode, posed.kind, origin.command, versions, searches, posed.left_out
    return RunInfo(*about, posed.facts, commit=origin.commit, epithet=epithet)


def _search(
    plan: Plan,
    ledger: Recorder,
    workers: Workers,
    mirror: Mirror,
    monitor: ProgressDisplay,
    chores: list[Callable[[], None]],
) -> None:
    experiment, searches = plan.loaded.experiment, ledger.unended
    # Refitting one winner is quicker than starting Ray.
    little = len(searches) <= 1 and ledger.finished >= ledger.budget and not workers.cluster
    may_fork = plan.posed.own_code and len(searches) < MANY_SEARCHES
    executor = workers.executor(experiment.resources, without_ray=little, may_fork=may_fork)
    advice, outage, wanted_at = Advice(searches, monitor.say), False, 0.0

    def tick() -> None:
        nonlocal outage, wanted_at
        for chore in chores:
            chore()
        mirror.check()
        if mirror.error and not outage:
            warn(f"MLflow is out of reach ({mirror.error}). The search goes on.")
        outage = bool(mirror.error)
        if experiment.report and not workers.cluster and ledger.finished >= ledger.budget - 1:
            importlib.import_module("hydrotune.report.chapters")  # while a core is idle
        if searches and time.monotonic() > wanted_at + _DEMAND_SECONDS:
            workers.want(ledger.demand)
            advice.on(executor.capacity)
            wanted_at = time.monotonic()

    if mirror.remote:  # a local store can be set up beside the first trials
        mirror.wait_until_connected()
    tick()
    drive(
        searches, executor, ledger, hire=workers.hire, time_budget=experiment.time_budget, tick=tick
    )
