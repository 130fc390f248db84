"""The state of one running search: it proposes trials, and takes their results.

A trial is *in flight* from when it is proposed until the searcher is told its result. A
*define-by-run* objective has no declared space, and chooses its parameters with `trial.suggest_*`.
A *replicate* is one run of a trial's configuration. Only `repeats` and `retest` give several.
"""

import time
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from hydrotune.executors.shared_list import SharedList
from hydrotune.executors.tasks import TaskResult
from hydrotune.search import trial_runs
from hydrotune.search.callbacks import Callbacks
from hydrotune.search.duplicates import Duplicates, copied_result
from hydrotune.search.events import EventSink, RunEnded, SearchEnded, TrialFinished, TrialProposed
from hydrotune.search.journal_lines import (
    encode_distributions,
    proposal_line,
    replicate_line,
    result_lines,
)
from hydrotune.search.progress import ProgressEvent, TrialProgress
from hydrotune.search.proposer import Proposer
from hydrotune.search.pruner_history import PrunerHistory
from hydrotune.search.ranking import as_minimised, ranked
from hydrotune.search.replicates import combined
from hydrotune.search.schedules import SCHEDULES
from hydrotune.search.search import Search
from hydrotune.search.space.space import configuration_key
from hydrotune.search.stopping import StoppingRules
from hydrotune.search.trial import (
    FOREIGN_HOST,
    WARM_START_HOST,
    Enqueued,
    Journalled,
    Trial,
    TrialRequest,
    TrialResult,
)
from hydrotune.search.trial_events import Suggestion, TrialKey

PROPOSAL_SECONDS_PER_BATCH = 0.01
"""Under `schedule: async`, the searcher gets this long to propose trials for the free workers.

The workers that are still free then get cheap variations of its proposals (see variations.py).
"""
MIN_IN_FLIGHT_FOR_BATCHING = 16
"""With fewer trials in flight, every proposal is the searcher's own."""


class SearchState:
    """Asks a search's searcher for trials and tells it their results, as the schedule allows.

    A resumed search goes through the journal's trials again in the same order, without running
    those that have a result. This is the *replay*, and it restores the searcher's random state.

    Attributes:
        search: What is searched.
        trials: Every trial so far, by its number.
        finished: How many trials have a result.
        interrupted_by: What ended the search before it was done, to follow "Stopped by".
    """

    def __init__(self, search: Search, events: EventSink) -> None:
        self.search = search
        self.trials = [_ready_to_resume(trial, search) for trial in search.earlier_trials]
        self.finished = 0
        self.interrupted_by = ""

        self._events = events
        self._schedule = SCHEDULES[search.schedule](search)
        self._pruner_history = PrunerHistory(search, self._schedule.max_trials_for_pruner)
        self._stopping_rules = StoppingRules(search)
        self._duplicates = Duplicates(self.trials)
        self._callbacks = Callbacks(search, events) if search.callbacks else None
        self._proposer: Proposer | None = None
        self._next_number = 0
        self._best_values: list[float] | None = None
        self._encoded_distributions = encode_distributions(search.space.distributions)
        self._running: dict[int, set[int]] = {}
        """The replicates that have been sent to the executor and have not ended, by trial."""
        self._to_end_early: list[Trial] = []

        self._planned_trials = max(search.trials, len(self.trials))
        """The number of trials to run, if no user enqueues more. Stopping early lowers it."""
        self._stop_reason = ""
        if self._stopping_rules.is_stopped_by_callback:
            self._stop_early()

        taken = {trial.enqueued.id for trial in self.trials if trial.enqueued}
        self._enqueued_ids = set(search.steering.enqueued)
        self._enqueued = deque(e for e in search.steering.enqueued.values() if e.id not in taken)
        """The configurations that have been enqueued, and are not yet trials."""
        for trial in self.trials:
            if trial.result:
                self._count(trial.result)

    @property
    def budget(self) -> int:
        """The number of trials to run. It grows if a user enqueues more than it has room for."""
        user_positions = [n for n, each in enumerate(self._enqueued, 1) if not each.by_callback]
        if not user_positions:
            return max(self._planned_trials, len(self.trials))
        # The queue comes after the configurations of `start_from` and of a warm start. Make room
        # for it up to the last configuration that a user enqueued.
        trials_before_queue = max(len(self.trials), len(self.search.starts))
        return max(self._planned_trials, trials_before_queue + user_positions[-1])

    @property
    def done(self) -> bool:
        return self.finished >= self.budget and not self._running

    @property
    def shared_list(self) -> SharedList | None:
        """The list of which each request's `earlier_trials` is a slice, if there is a pruner."""
        return self._pruner_history.pickled if self.search.pruner else None

    def advance(self, default_parallelism: int) -> Iterator[TrialRequest]:
        """Tell and propose as far as the schedule allows, and yield each run that must be made.

        `default_parallelism` limits the trials in flight if the search has no `parallelism`.
        """
        while self._to_end_early:
            trial = self._to_end_early.pop()
            if not trial.result and trial.number not in self._running:
                self._finish_early(trial)
        if self.finished < self.budget or self._are_callbacks_due():
            if self._proposer is None:
                self._proposer = self._schedule.proposer_class(self.search)
                yield from self._retries()
            max_in_flight = self.search.parallelism or default_parallelism
            yield from self._tell_and_propose(self._proposer, max_in_flight)
        if self.done:
            yield from self._retests()

    def enqueue(self, enqueued: Enqueued) -> None:
        """Make a configuration the next to be proposed, after those that were enqueued before."""
        if enqueued.id not in self._enqueued_ids:
            self._enqueued_ids.add(enqueued.id)
            self._enqueued.append(enqueued)

    def end_early(self, number: int, result: TrialResult) -> None:
        """End an unfinished trial with `result`: stopped by the user, or another program's score.

        The caller stops the trial's tasks.
        """
        trial = self.trials[number]
        if not trial.result:
            trial.early_end = result
            if number < self._next_number:
                self._to_end_early.append(trial)

    def add_progress(self, key: TrialKey, events: Sequence[ProgressEvent]) -> None:
        """Note a running trial's events, for the schedule and for its result if it is cut short."""
        trial = self.trials[key.number]
        progress = trial.progress.setdefault(key.replicate, TrialProgress())
        for event in events:
            progress.apply(event)
        if trial.number in self._schedule.in_flight:
            self._schedule.add_progress(trial)

    def add_result(self, key: TrialKey, task: TaskResult) -> None:
        """Record what a worker returned for a run. The searcher is told later, in its turn."""
        search, trial = self.search, self.trials[key.number]
        self._running[trial.number].remove(key.replicate)
        if not self._running[trial.number]:
            del self._running[trial.number]
        result = trial_runs.result_of(search, task, trial.progress.get(key.replicate))
        is_retest = key.replicate >= search.repeats
        is_whole_trial = search.repeats == 1 and not is_retest
        self._events.record(
            RunEnded(
                key,
                last_message=result.last_message,
                journal_line=None if is_whole_trial else replicate_line(key.replicate, result),
                keeps_checkpoint=result.keeps_checkpoint,
                timeout_error=task.error if task.timed_out else None,
            )
        )
        result = replace(result, last_message=None)
        if not is_whole_trial:
            trial.replicates[key.replicate] = result
        if is_retest:
            trial.progress.pop(key.replicate, None)
        elif trial.number not in self._running:
            self._finish_after_running(trial, result if is_whole_trial else self._combined(trial))

    def end(self, conclusion: TaskResult | None) -> None:
        """Announce that the search has ended, with what the objective's `conclude` gave."""
        self._events.record(
            SearchEnded(
                search_name=self.search.name,
                done=self.done,
                budget=self.budget,
                notes=self._closing_notes(),
                gave_up=self._stopping_rules.gave_up,
                failed_in_earlier_runs=len(self._duplicates.failed_in_earlier_runs),
                conclusion=conclusion,
            )
        )

    # Proposing and telling.

    def _tell_and_propose(self, proposer: Proposer, max_in_flight: int) -> Iterator[TrialRequest]:
        seconds_proposing = 0.0
        while True:
            has_room = len(self._schedule.in_flight) < max_in_flight
            can_propose = has_room and self._next_number < self.budget
            if finished_trial := self._schedule.take_next_to_tell(can_propose):
                self._tell(proposer, finished_trial)
                continue
            if not can_propose:
                return
            proposer.workers_are_waiting = (
                max_in_flight >= MIN_IN_FLIGHT_FOR_BATCHING
                and seconds_proposing > PROPOSAL_SECONDS_PER_BATCH
            )
            began = time.perf_counter()
            trial, suggestions = self._propose(proposer)
            seconds_proposing += time.perf_counter() - began
            # A define-by-run trial's parameters are not known before it runs.
            original = None if self.search.is_define_by_run else self._duplicates.add(trial)
            self._schedule.add_proposed(trial, original)
            if not self._finish_without_running(trial, original):
                yield from self._start(trial, suggestions)

    def _propose(self, proposer: Proposer) -> tuple[Trial, dict[str, Suggestion]]:
        """Return the next trial, and for define-by-run the values that it should suggest."""
        number, space = self._next_number, self.search.space
        is_in_journal = number < len(self.trials)
        enqueued = None
        if is_in_journal:
            enqueued = self.trials[number].enqueued
        elif self._enqueued and number >= len(self.search.starts):
            enqueued = self._enqueued.popleft()
        point, suggestions = {}, {}
        if self.search.is_define_by_run:
            suggestions = proposer.ask_suggestions(is_replayed=is_in_journal)
        else:
            if enqueued:
                proposer.enqueue(enqueued.params)
                proposer.workers_are_waiting = False  # a variation must not take its place
            point = proposer.ask(self.trials[number].point if is_in_journal else None)
        if not is_in_journal:
            trial = Trial(number, point, space.resolve(point), None, space.distributions, enqueued)
            self.trials.append(trial)
            line = proposal_line(trial, self._encoded_distributions)
            foreign_id = enqueued.optuna_id if enqueued else None
            self._events.record(TrialProposed(self.search.name, line, foreign_id))
        trial = self.trials[number]
        self._pruner_history.note_proposed(trial)
        self._next_number += 1
        if proposer.is_exhausted and self._next_number >= len(self.trials):
            self._planned_trials = len(self.trials)
        return trial, suggestions

    def _tell(self, proposer: Proposer, trial: Trial) -> None:
        assert trial.result
        proposer.tell(trial)
        self._pruner_history.add(trial)
        partial_trials = self._schedule.partial_trials()
        proposer.show_running(partial_trials)
        self._pruner_history.add_running(partial_trials)
        is_new = trial.number >= len(self.search.earlier_trials)
        self._stopping_rules.add_result(trial.result, is_new)
        if self._callbacks and (called := self._callbacks.add(trial)):
            for enqueued in called.enqueued:
                self.enqueue(enqueued)
            if called.stopped_at_budget:
                self._stopping_rules.is_stopped_by_callback = True
        is_replay_finished = self._next_number >= len(self.trials)
        if is_replay_finished and (self._stopping_rules.reason or proposer.is_exhausted):
            self._stop_early()

    def _stop_early(self) -> None:
        """Plan no more trials than exist."""
        if self._planned_trials > len(self.trials):
            self._planned_trials = len(self.trials)
            self._stop_reason = self._stopping_rules.reason or ""

    def _are_callbacks_due(self) -> bool:
        """Return whether a search whose trials have all ended must still call its callbacks."""
        if not self._callbacks:
            return False
        # Once telling has begun it goes on to the last trial, and each tell calls the callbacks.
        has_begun_telling = self._proposer is not None
        return has_begun_telling or any(map(self._callbacks.is_due_for, self.trials))

    # Starting runs.

    def _start(self, trial: Trial, suggestions: Mapping[str, Suggestion]) -> Iterator[TrialRequest]:
        """Yield a request for each of a trial's replicates that has no result."""
        missing = [n for n in range(self.search.repeats) if n not in trial.replicates]
        if not missing:  # a kill fell between the last replicate's result and the trial's
            self._finish_after_running(trial, self._combined(trial))
            return
        self._running[trial.number] = set(missing)
        earlier_trials: Iterable[bytes] = self._pruner_history.for_new_trial()
        if self._duplicates.is_retried_failure(trial):
            earlier_trials = ()  # it must not be pruned before the step at which it failed
        for replicate in missing:
            yield trial_runs.request_for(self.search, trial, replicate, suggestions, earlier_trials)

    def _retries(self) -> Iterator[TrialRequest]:
        """Start the trials of `--retry-failed` all at once, if they need nothing from the replay.

        The replay would wait at each of them for its result, so they would run one after another.
        A pruner's history, and a define-by-run trial's first proposal, come only from the replay.
        """
        if self.search.pruner or not any(trial.retries for trial in self.trials):
            return
        configurations = set()
        for trial in self.trials:
            key = configuration_key(trial.params)
            can_start = key not in configurations
            if self.search.is_define_by_run:
                can_start = bool(trial.params)
            configurations.add(key)
            if can_start and trial.retries and not (trial.result or trial.early_end):
                yield from self._start(trial, suggestions={})

    def _retests(self) -> Iterator[TrialRequest]:
        """Yield the runs that the best trials still lack for their retest. They are not pruned."""
        search = self.search
        if not search.retest:
            return
        for trial in search.retest.candidates(self.trials, search.goals):
            for replicate in search.retest.replicates:
                if replicate not in trial.replicates:
                    self._running.setdefault(trial.number, set()).add(replicate)
                    yield trial_runs.request_for(search, trial, replicate, {}, earlier_trials=None)

    # Finishing trials.

    def _finish_without_running(self, trial: Trial, original: Trial | None) -> bool:
        """Return whether a trial need not be started, and give it its result if that is known.

        The result may be in the journal, be copied by a warm start, have been told through Optuna,
        or be that of its `original`, an earlier trial with the same configuration. If that trial is
        still running, this one finishes with it.
        """
        search = self.search
        if trial.result or trial.number in self._running:
            return True
        if trial.early_end:
            self._finish_early(trial)
        elif trial.enqueued and trial.enqueued.result:
            self._finish(trial, trial.enqueued.result)
        elif original and original.number not in self._duplicates.failed_in_earlier_runs:
            if original.result:
                self._finish(trial, copied_result(original))
        elif trial.number < len(search.copied_results):
            copied = search.copied_results[trial.number].scored(list(search.goals))
            self._finish(trial, replace(copied, started=time.time(), host=WARM_START_HOST))
        else:
            return False
        return True

    def _finish_early(self, trial: Trial) -> None:
        """Finish a trial that has an `early_end` and is not running, with what it has reported."""
        stopped = TaskResult(None, None, time.time(), duration=0, host="", stopped=True)
        progress = next(iter(trial.progress.values()), None)
        self._finish_after_running(trial, trial_runs.result_of(self.search, stopped, progress))

    def _combined(self, trial: Trial) -> TrialResult:
        replicates = [trial.replicates[n] for n in range(self.search.repeats)]
        return combined(replicates, list(self.search.goals))

    def _finish_after_running(self, trial: Trial, result: TrialResult) -> None:
        if trial.early_end and not trial.early_end.stopped:
            result = trial_runs.with_foreign_result(self.search, trial, result)
        self._finish(trial, self._duplicates.as_if_never_interrupted(trial, result))

    def _finish(self, trial: Trial, result: TrialResult) -> None:
        """Give a trial its result, and the same to the trials that have the same configuration."""
        search = self.search
        if search.is_define_by_run:
            result = trial_runs.take_suggested_params(search, trial, result)
        if trial.enqueued:
            result = replace(result, user_attrs=trial.enqueued.user_attrs | result.user_attrs)
        if result.repeat_of is None:
            result = self._with_constraints(trial, result)
        awaits_callbacks = bool(self._callbacks) and result.host != WARM_START_HOST
        result = replace(result, params=None, suggestions=None, awaits_callbacks=awaits_callbacks)
        lines = result_lines(trial, result, with_params=search.is_define_by_run)
        trial.result = (
            replace(result, journalled=Journalled()) if any(result.journalled) else result
        )
        trial.progress.clear()
        self._count(result)
        if trial.number in self._schedule.in_flight:
            self._schedule.add_result(trial)
        self._events.record(
            TrialFinished(
                search.name,
                trial.number,
                journal_lines=lines,
                finished_trials=self.finished,
                best_value=self._best_values[0] if self._best_values else None,
                feasible_values=result.feasible_values if result.repeat_of is None else None,
                keeps_checkpoint=result.keeps_checkpoint,
            )
        )
        for duplicate in self._duplicates.take_waiting_for(trial):
            self._finish(duplicate, copied_result(trial))

    def _count(self, result: TrialResult) -> None:
        self.finished += 1
        if values := result.feasible_values:
            directions = self.search.goals.values()
            candidates = [values, self._best_values or values]
            self._best_values = min(candidates, key=lambda v: as_minimised(v, directions))

    def _with_constraints(self, trial: Trial, result: TrialResult) -> TrialResult:
        """Add what the sampler's `constraints_func` says of a successful trial, if it has one."""
        assert self._proposer
        has_run = result.host not in (WARM_START_HOST, FOREIGN_HOST)
        constraints = self._proposer.constraints(trial, result) if result.values and has_run else []
        if not constraints:
            return result
        return replace(
            result,
            system_attrs=result.system_attrs | {"constraints": constraints},
            breaks_constraint=result.breaks_constraint or max(constraints) > 0,
        )

    def _closing_notes(self) -> list[str]:
        notes = []
        if self.search.notes_bounds and (ranking := ranked(self.trials, self.search.goals)):
            best_params = ranking[0].params
            at_bounds = [
                f"{name} = {best_params[name]:.4g} ({side}est)"
                for name, side in self.search.space.bounds_reached(best_params).items()
            ]
            if at_bounds:
                notes.append(
                    f"At a bound of the space: {', '.join(at_bounds)}. A wider range may do better."
                )
        if not self.done:
            stage = ", during the retest" if self.finished >= self.budget else ""
            notes.append(
                f"Stopped by {self.interrupted_by} after {self.finished} of {self.budget} "
                f"trials{stage}. Repeat the command to go on."
            )
        elif self._stop_reason:
            notes.append(f"Stopped early: {self._stop_reason}.")
        if self.done and self._enqueued:
            notes.append(
                f"Enqueued configurations that have not been tried: {len(self._enqueued)}. "
                "Raise `trials` to try them."
            )
        return notes


def _ready_to_resume(trial: Trial, search: Search) -> Trial:
    """Drop the results that are to be made again from a trial that the journal holds.

    They are those of runs whose node ran out of memory, and with `--retry-failed` a retest's
    failures. The journal itself has cleared the other failures by then.
    """

    def is_to_run_again(replicate: int, result: TrialResult) -> bool:
        is_failed_retest = replicate >= search.repeats and bool(result.error)
        return result.out_of_memory or (is_failed_retest and search.retries_failed)

    if trial.result and trial.result.out_of_memory:
        trial = replace(trial, result=None)
    if trial.replicates:
        kept = {n: run for n, run in trial.replicates.items() if not is_to_run_again(n, run)}
        trial = replace(trial, replicates=kept)
    return trial
