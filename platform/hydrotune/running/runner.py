"""Runs a plan: opens its output folder, runs its searches, and finishes the folder."""

import importlib
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path, PurePath

from hydrotune.errors import InputError, SearchFailed, join_names, warn, warn_many
from hydrotune.experiment.schema import ENDING_KEYS
from hydrotune.results import writing
from hydrotune.results.files import disk_errors, locked
from hydrotune.results.result import Result
from hydrotune.results.settings import claim, digest_of
from hydrotune.results.values import RunInfo, SearchInfo
from hydrotune.running.advice import IdleWorkerAdvice
from hydrotune.running.context import RunContext
from hydrotune.running.finishing import finish
from hydrotune.running.plan import Plan
from hydrotune.running.progress_display import ProgressDisplay
from hydrotune.running.provenance import Provenance
from hydrotune.running.recorder import Recorder
from hydrotune.running.warm_start import WarmStart, plan_warm_start
from hydrotune.running.workers import Workers
from hydrotune.search.coordinator_pool import MIN_SEARCHES_FOR_POOL
from hydrotune.search.driver import Driver
from hydrotune.search.journal import Journal
from hydrotune.search.studies import quiet_optuna
from hydrotune.tracking import parents
from hydrotune.tracking.mirror import Mirror
from hydrotune.tracking.store import sqlite_path

_MLFLOW_SECONDS_AFTER_INTERRUPT = 2
_SECONDS_BETWEEN_WORKER_REQUESTS = 1


def execute(
    plan: Plan,
    out: Path,
    *,
    workers: Workers,
    tracking_uri: str,
    display: ProgressDisplay,
    provenance: Provenance,
) -> Result:
    """Run a plan in an output folder, or resume it there.

    Args:
        plan: The searches to run.
        out: The output folder.
        workers: Where trials run.
        tracking_uri: The MLflow store that the trials are copied to.
        display: Shows progress and messages.
        provenance: The command and the Git commit, which are recorded with the results.

    Raises:
        SearchFailed: No trial of any search succeeded.
    """
    introduce(plan, display)
    _warn_if_temporary(out, tracking_uri)
    with _opened_run(plan, out, workers, tracking_uri, display, provenance) as run:
        try:
            _run_searches(run)
        except (KeyboardInterrupt, InputError):
            _leave_resumable(run)
            raise
        run.recorder.trial_warnings.warn()
        run.inputs.warn_of_mixed_scores()
        run.write_run_info()
        result = finish(run)
    if all(search["best_trial"] is None for search in result.summary["searches"]):
        raise SearchFailed(run.recorder.trial_warnings.why_no_success)
    return result


def introduce(plan: Plan, display: ProgressDisplay) -> None:
    """Show the objective's introduction, the searcher that `auto` chose, and any warnings."""
    auto_notes = (search.searcher.auto_note for _, search in plan.searches)
    for line in [*plan.objective.introduction, *dict.fromkeys(filter(None, auto_notes))]:
        display.say(line)
    rest = "summary.json and the report will list them."
    warn_many((text for problem in plan.objective.problems for text in problem.warnings), rest)
    warn_many(plan.objective.left_out_warnings(), rest)


@contextmanager
def _opened_run(
    plan: Plan,
    out: Path,
    workers: Workers,
    tracking_uri: str,
    display: ProgressDisplay,
    provenance: Provenance,
) -> Iterator[RunContext]:
    """Lock the folder, check that it belongs to this plan, and open its journal and MLflow."""
    objective = plan.objective
    warm_start = plan_warm_start(plan, out)
    searches = [warm_start.applied_to(search) for _, search in plan.searches]
    with disk_errors(out), quiet_optuna(), locked(out), ExitStack() as stack:
        claim(out, plan.settings, plan.loaded.definitions, objective)
        warm_start.store_and_announce(out, display)
        journal = stack.enter_context(closing(Journal(out, writable=True)))
        inputs = stack.enter_context(
            objective.track_inputs(out, journal, in_process=workers.count == 0)
        )
        mirror = Mirror(tracking_uri, out.resolve(), plan.settings["name"])
        stack.callback(mirror.close)
        stack.callback(display.close)
        info = _run_info(plan, out, provenance, warm_start)
        keep_files = plan.loaded.experiment.keep_files
        recorder = Recorder(out, journal, info, searches, keep_files=keep_files, inputs=inputs)
        run = RunContext(
            plan=plan,
            searches=searches,
            out=out,
            info=info,
            journal=journal,
            recorder=recorder,
            inputs=inputs,
            mirror=mirror,
            workers=workers,
            display=display,
        )
        run.write_run_info()
        parents.note_store(journal, mirror)
        if recorder.finished:
            display.say(f"Resuming {out}: {recorder.finished} trials are finished.")
        yield run


def _run_searches(run: RunContext) -> None:
    experiment, recorder, workers = run.plan.loaded.experiment, run.recorder, run.workers
    searches = recorder.searches_to_run
    # If no trial is left and at most one search has its best configuration to test, doing that in
    # this process is quicker than starting Ray.
    only_one_conclusion = len(searches) <= 1 and recorder.finished >= recorder.budget
    executor = workers.executor(
        experiment.resources,
        too_little_for_workers=only_one_conclusion and not workers.cluster,
        may_fork=run.plan.objective.can_run_in_forks and len(searches) < MIN_SEARCHES_FOR_POOL,
        trials_left=bool(searches) and recorder.finished < recorder.budget,
    )
    if run.mirror.remote:  # a local store can be set up while the first trials run
        run.mirror.wait_until_connected()
    housekeeping = _Housekeeping(run, IdleWorkerAdvice(searches, run.display))
    housekeeping.step(executor.capacity)
    driver = Driver(searches, executor, recorder, workers.spawn_coordinator, experiment.time_budget)
    with closing(driver):
        while not driver.is_done:
            driver.step()
            housekeeping.step(executor.capacity)


class _Housekeeping:
    """Does a run's periodic work between the steps of its `Driver`, several times a second.

    It checks input files and MLflow, syncs the journal, shows progress, and asks for workers.
    """

    def __init__(self, run: RunContext, advice: IdleWorkerAdvice) -> None:
        self._run = run
        self._advice = advice
        self._has_searches = bool(run.recorder.searches_to_run)
        self._mlflow_was_out_of_reach = False
        self._requested_workers_at = 0.0

    def step(self, workers: int) -> None:
        run = self._run
        run.inputs.check_files()
        run.journal.sync()
        run.show_progress()
        self._check_mlflow()
        is_on_last_trial = run.recorder.finished >= run.recorder.budget - 1
        if is_on_last_trial and run.plan.loaded.experiment.report and not run.workers.cluster:
            importlib.import_module("hydrotune.report.chapters")  # slow, but a core is idle now
        is_due = time.monotonic() > self._requested_workers_at + _SECONDS_BETWEEN_WORKER_REQUESTS
        if self._has_searches and is_due:
            run.workers.request_capacity(run.recorder.runnable_tasks)
            self._advice.check(workers)
            self._requested_workers_at = time.monotonic()

    def _check_mlflow(self) -> None:
        mirror = self._run.mirror
        mirror.check()
        if mirror.error and not self._mlflow_was_out_of_reach:
            warn(f"MLflow is out of reach ({mirror.error}). The search goes on.")
        self._mlflow_was_out_of_reach = bool(mirror.error)


def _leave_resumable(run: RunContext) -> None:
    """End the workers and write out the finished trials, after an interrupt or an `InputError`."""
    run.workers.close()
    for log in run.journal.studies().values():
        parents.mark_if_abandoned(log)
    run.write_run_info()
    writing.write_trials(run.read_folder())
    run.mirror.catch_up(_MLFLOW_SECONDS_AFTER_INTERRUPT)


def _warn_if_temporary(out: Path, tracking_uri: str) -> None:
    """Warn if results would go into the working folder of a Ray job."""
    places = [out.resolve(), sqlite_path(tracking_uri)]
    lost = [place.name for place in places if place and "working_dir_files" in place.parts]
    if lost:
        warn(
            f"{join_names(lost)} would be lost: a Ray job's folder is deleted when the job ends. "
            "Give a lasting --out and --tracking-uri, or use `hydrotune submit`."
        )


def _run_info(plan: Plan, out: Path, provenance: Provenance, warm_start: WarmStart) -> RunInfo:
    objective, experiment = plan.objective, plan.loaded.experiment
    versions = writing.versions()
    final_settings = experiment.model_dump(include=ENDING_KEYS) | {"by": versions["hydrotune"]}
    numbers = writing.search_numbers(out, [search.name for _, search in plan.searches])
    seed_columns = []
    if objective.has_trial_seeds:
        # In a comparison, the column `seed` is needed to tell the searches apart.
        seed_columns = ["trial_seed", "seed"] if plan.mode == "run" else ["trial_seed"]

    searches = []
    for problem, search in plan.searches:
        searcher = search.searcher
        searcher_params = {f"searcher.{k}": str(value) for k, value in searcher.settings.items()}
        notes = warm_start.notes(search)
        if searcher.auto_note:
            notes.append(searcher.auto_note)
        search_info = SearchInfo(
            name=search.name,
            number=numbers[search.name],
            labels=dict(search.labels),
            goals=dict(search.goals),
            budget=search.trials,
            parameters=list(search.space.parameters),
            caveats=problem.caveats,
            summary_entries=problem.summary_entries,
            mlflow_params={**searcher_params, **problem.mlflow_params},
            seed_columns=seed_columns,
            warnings=list(problem.warnings),
            final_settings=final_settings,
            dataset=problem.dataset,
            scoring=problem.scoring,
            notes=notes,
        )
        searches.append(search_info)

    space_name = PurePath(str(experiment.space.get("extends", ""))).stem
    short_hash = digest_of([plan.settings, objective.inputs_digest])[:6]
    return RunInfo(
        name=plan.settings["name"],
        mode=plan.mode,
        kind=objective.kind,
        command=provenance.command,
        versions=versions,
        searches=searches,
        left_out=objective.left_out,
        summary_entries=objective.summary_entries,
        commit=provenance.commit,
        name_suffix=f"{space_name} #{short_hash}".strip(),
    )
