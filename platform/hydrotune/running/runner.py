"""Runs a plan: opens its output folder, runs its searches, and finishes the folder."""

import functools
import importlib
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path, PurePath

from hydrotune.errors import InputError, SearchFailed, join_names, warn, warn_many
from hydrotune.experiment.schema import ENDING_KEYS
from hydrotune.results import writing
from hydrotune.results.files import disk_errors, locked
from hydrotune.results.requests import drop_stop_request
from hydrotune.results.result import Result
from hydrotune.results.settings import claim, digest_of
from hydrotune.results.values import RunInfo, SearchInfo
from hydrotune.running import resuming
from hydrotune.running.advice import IdleWorkerAdvice, ParallelismAdvice
from hydrotune.running.context import RunContext
from hydrotune.running.finishing import finish
from hydrotune.running.plan import Plan
from hydrotune.running.progress_display import ProgressDisplay
from hydrotune.running.provenance import Provenance
from hydrotune.running.recorder import Recorder
from hydrotune.running.request_handler import RequestHandler
from hydrotune.running.warm_start import WarmStart, plan_warm_start
from hydrotune.running.workers import Workers
from hydrotune.search.coordinator_pool import MIN_SEARCHES_FOR_POOL
from hydrotune.search.driver import Driver
from hydrotune.search.journal import Journal
from hydrotune.search.search import Search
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
    callbacks: Sequence[Callable[..., object]] = (),
) -> Result:
    """Run a plan in an output folder, or resume it there.

    Args:
        plan: The searches to run.
        out: The output folder.
        workers: Where trials run.
        tracking_uri: The MLflow store that the trials are copied to.
        display: Shows progress and messages.
        provenance: The command and the Git commit, which are recorded with the results.
        callbacks: The user's functions, to be called for each trial that ends.

    Raises:
        SearchFailed: No trial of any search succeeded, and the user did not stop the run.
    """
    if plan.objective.missing_here:
        raise InputError(plan.objective.missing_here)
    introduce(plan, display)
    _warn_if_temporary(out, tracking_uri)
    if callbacks:
        searches = [
            (problem, replace(each, callbacks=callbacks)) for problem, each in plan.searches
        ]
        plan = replace(plan, searches=searches)
    with _opened_run(plan, out, workers, tracking_uri, display, provenance) as run:
        try:
            _run_searches(run)
        except BaseException:
            with suppress(OSError):  # on a full disk, the first error is the one to report
                _leave_resumable(run)
            raise
        run.requests.warn_of_untried()
        run.recorder.trial_warnings.warn()
        run.inputs.warn_of_mixed_scores()
        run.write_run_info()
        result = finish(run)
    has_no_winner = all(search["best_trial"] is None for search in result.summary["searches"])
    if has_no_winner and not run.requests.is_stop_requested:
        raise SearchFailed(run.recorder.trial_warnings.why_no_success)
    return result


def introduce(plan: Plan, display: ProgressDisplay) -> None:
    """Show the objective's introduction, the plan's notes, what `auto` chose, and any warnings."""
    auto_notes = (search.searcher.auto_note for _, search in plan.searches)
    notes = [*plan.notes, *dict.fromkeys(filter(None, auto_notes))]
    for line in [*plan.objective.introduction, *notes]:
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
    objective, experiment = plan.objective, plan.loaded.experiment
    warm_start = plan_warm_start(plan, out)
    searches = [warm_start.applied_to(search) for _, search in plan.searches]
    with disk_errors(out), quiet_optuna(), locked(out), ExitStack() as stack:
        drop_stop_request(out)
        keep = functools.partial(resuming.keep_trials_over_new_settings, out, searches)
        definitions = plan.loaded.definitions
        claim(out, plan.settings, definitions, objective, keep if experiment.keep_trials else None)
        warm_start.store_and_announce(out, display)
        journal = stack.enter_context(closing(Journal(out, writable=True)))
        keep = functools.partial(resuming.record_kept_edit, journal)
        inputs = stack.enter_context(
            objective.track_inputs(
                out, journal, workers.count == 0, keep if experiment.keep_trials else None
            )
        )
        info = _run_info(plan, searches, out, journal, provenance, warm_start)
        retried = 0
        if (
            experiment.retry_failed
        ):  # this changes lines of the journal, so no one may follow it yet
            retried = resuming.reopen_failed_trials(out, journal, info.searches)
        mirror = Mirror(tracking_uri, out.resolve(), plan.settings["name"])
        stack.callback(mirror.close)
        stack.callback(display.close)
        requests = RequestHandler(out, journal, searches)
        requests.check(at_once=True)
        winner_tests = {search.name: problem.test_winner for problem, search in plan.searches}
        recorder = Recorder(
            out,
            journal,
            info,
            searches,
            inputs=inputs,
            requests=requests,
            winner_tests=winner_tests,
        )
        run = RunContext(
            plan=plan,
            searches=searches,
            out=out,
            info=info,
            journal=journal,
            recorder=recorder,
            inputs=inputs,
            requests=requests,
            mirror=mirror,
            workers=workers,
            display=display,
        )
        run.write_run_info()
        parents.note_store(journal, mirror)
        if recorder.finished or any(log.checkpoints for log in journal.studies().values()):
            display.say(f"Resuming {out}: {recorder.finished} trials are finished.")
        for edit in info.searches[0].kept_edits:
            display.say(resuming.describe_kept_edit(edit))
        if experiment.retry_failed:
            display.say(
                f"{retried} failed {'trial is' if retried == 1 else 'trials are'} run again."
            )
        yield run


def _run_searches(run: RunContext) -> None:
    experiment, recorder, workers = run.plan.loaded.experiment, run.recorder, run.workers
    searches = recorder.searches_to_run
    # If no trial is left and at most one search has its best configuration to test, doing that in
    # this process is quicker than starting Ray.
    trials_left = bool(searches) and (
        recorder.finished < recorder.budget or bool(experiment.retest)
    )
    only_one_conclusion = len(searches) <= 1 and not trials_left
    executor = workers.executor(
        experiment.resources,
        too_little_for_workers=only_one_conclusion and not workers.cluster,
        may_fork=run.plan.objective.can_run_in_forks and len(searches) < MIN_SEARCHES_FOR_POOL,
        trials_left=trials_left,
    )
    if run.mirror.remote:  # a local store can be set up while the first trials run
        run.mirror.wait_until_connected()
    housekeeping = _Housekeeping(run, ParallelismAdvice(searches, run.display.say))
    idle_advice = IdleWorkerAdvice(searches, run.display.say)
    housekeeping.step(executor.capacity)
    driver = Driver(
        searches,
        executor,
        recorder,
        workers.spawn_coordinator,
        experiment.time_budget,
        housekeeping.keep_in_touch,
    )
    finished_before = recorder.finished
    with closing(driver):
        while not driver.is_done:
            driver.step()
            idle_advice.measure(
                workers=executor.capacity,
                open_tasks=driver.open_tasks,
                is_mid_run=recorder.finished > finished_before and recorder.has_trials_to_propose,
            )
            housekeeping.step(executor.capacity)
    idle_advice.say_if_idle()


class _Housekeeping:
    """Does a run's periodic work between the steps of its `Driver`, several times a second.

    It checks input files, requests and MLflow, syncs the journal, shows progress, and asks for
    workers.
    """

    def __init__(self, run: RunContext, advice: ParallelismAdvice) -> None:
        self._run = run
        self._advice = advice
        self._has_searches = bool(run.recorder.searches_to_run)
        self._mlflow_was_out_of_reach = False
        self._requested_workers_at = 0.0

    def keep_in_touch(self) -> None:
        """Do the part of the work that must go on even while a trial runs in this process."""
        self._run.requests.check()
        self._run.journal.sync()
        self._run.show_progress()
        self._check_mlflow()

    def step(self, workers: int) -> None:
        run = self._run
        run.inputs.check_files()
        self.keep_in_touch()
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
    """End the workers and write out the finished trials, after an interrupt or an error."""
    run.workers.close()
    run.recorder.drop_running_trials()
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


def _run_info(
    plan: Plan,
    searches: Sequence[Search],
    out: Path,
    journal: Journal,
    provenance: Provenance,
    warm_start: WarmStart,
) -> RunInfo:
    """Return what run.json says of a plan, whose `searches` have their warm start applied."""
    objective, experiment = plan.objective, plan.loaded.experiment
    versions = writing.versions()
    final_settings = experiment.model_dump(include=ENDING_KEYS) | {"by": versions["hydrotune"]}
    numbers = writing.search_numbers(out, [search.name for _, search in plan.searches])
    seed_columns = []
    if objective.has_trial_seeds:
        # In a comparison, the column `seed` is needed to tell the searches apart.
        seed_columns = ["trial_seed", "seed"] if plan.mode == "run" else ["trial_seed"]

    infos, logs = [], journal.studies()
    for (problem, _), search in zip(plan.searches, searches, strict=True):
        searcher = search.searcher
        searcher_params = {f"searcher.{k}": str(value) for k, value in searcher.settings.items()}
        notes = warm_start.notes(search)
        if searcher.auto_note:
            notes.append(searcher.auto_note)
        kept_edits = (logs[search.name].get("kept_edits") or []) if search.name in logs else []
        notes += map(resuming.describe_kept_edit, kept_edits)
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
            repeats=search.repeats,
            retest=search.retest,
            kept_edits=kept_edits,
        )
        infos.append(search_info)

    space_name = PurePath(str(experiment.space.get("extends", ""))).stem
    short_hash = digest_of([plan.settings, objective.inputs_digest])[:6]
    return RunInfo(
        name=plan.settings["name"],
        mode=plan.mode,
        kind=objective.kind,
        command=provenance.command,
        versions=versions,
        searches=infos,
        left_out=objective.left_out,
        summary_entries=objective.summary_entries,
        commit=provenance.commit,
        name_suffix=f"{space_name} #{short_hash}".strip(),
    )
