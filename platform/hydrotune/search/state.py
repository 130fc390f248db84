"""The state of one running search: it proposes trials, and takes their results.

A trial is *in flight* from when it is proposed until the searcher is told its result. A
*define-by-run* objective has no declared space, and chooses its parameters with `trial.suggest_*`.
"""

import time
from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import replace

from optuna.distributions import json_to_distribution

from hydrotune.errors import unknown_name
from hydrotune.executors.tasks import TaskResult
from hydrotune.search.events import EventSink, SearchEnded, TrialFinished, TrialProposed
from hydrotune.search.journal_lines import encode_distributions, proposal_line, result_lines
from hydrotune.search.proposer import Proposer
from hydrotune.search.pruner_history import PrunerHistory
from hydrotune.search.ranking import as_minimised, ranked
from hydrotune.search.schedules import SCHEDULES
from hydrotune.search.search import Search
from hydrotune.search.space.space import configuration_key
from hydrotune.search.stopping import StoppingRules
from hydrotune.search.trial import Suggestion, Trial, TrialRequest, TrialResult

PROPOSAL_SECONDS_PER_BATCH = 0.01
"""Under `schedule: async`, the searcher gets this long to propose trials for the free workers.

The workers that are still free then get cheap variations of its proposals (see variations.py).
"""
MIN_IN_FLIGHT_FOR_BATCHING = 16
"""With fewer trials in flight, every proposal is the searcher's own."""
WARM_START_HOST = "warm_start"
"""The `host` of a trial whose score was copied from an earlier search."""


class SearchState:
    """Asks a search's searcher for trials and tells it their results, as the schedule allows.

    A resumed search goes through the journal's trials again in the same order, without running
    those that have a result. That restores the searcher's random state.

    Attributes:
        search: What is searched.
        trials: Every trial so far, by its number.
        budget: The number of trials to run. Stopping early lowers it.
        finished: How many trials have a result.
    """

    def __init__(self, search: Search, events: EventSink) -> None:
        self.search = search
        self.trials = [_cleared_if_out_of_memory(trial) for trial in search.earlier_trials]
        self.budget = max(search.trials, len(self.trials))
        self.finished = 0

        self._events = events
        self._schedule = SCHEDULES[search.schedule]()
        self._pruner_history = PrunerHistory(search, self._schedule.max_trials_for_pruner)
        self._stopping_rules = StoppingRules(search)
        self._stop_reason = ""
        self._proposer: Proposer | None = None
        self._next_number = 0
        self._best_values: list[float] | None = None
        self._encoded_distributions = encode_distributions(search.space.distributions)

        # A configuration runs once. A later trial with the same one copies its result.
        self._trial_by_configuration: dict[Hashable, Trial] = {}
        self._waiting_repeats: dict[int, list[Trial]] = defaultdict(list)
        # The exception is a new trial that repeats a configuration which failed in an earlier run.
        # It runs, because the cause may have been mended since.
        self._failed_in_earlier_runs = {
            trial.number for trial in self.trials if trial.result and trial.result.error
        }
        self._failure_being_retried: dict[int, Trial] = {}

        for trial in self.trials:
            if trial.result:
                self._count(trial.result)

    @property
    def done(self) -> bool:
        return self.finished >= self.budget

    def advance(self, default_parallelism: int) -> Iterator[tuple[Trial, TrialRequest]]:
        """Tell and propose as far as the schedule allows, and yield each trial that must be run.

        `default_parallelism` limits the trials in flight if the search has no `parallelism`.
        """
        if self.done:
            return
        if self._proposer is None:
            self._proposer = self._schedule.proposer_class(self.search)
        proposer = self._proposer
        max_in_flight = self.search.parallelism or default_parallelism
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
            if not self._finish_without_running(trial):
                yield trial, self._request(trial, suggestions)

    def add_result(self, trial: Trial, task: TaskResult) -> None:
        """Record what a worker returned for a trial. The searcher is told later, in its turn."""
        result: TrialResult = task.value or TrialResult(error=task.error, traceback=task.traceback)
        if self.search.is_define_by_run:
            _take_suggested_params(trial, result)
            result = self._with_remarks_on_unused_start(trial, result)
        result = replace(
            result.scored(list(self.search.goals)),
            started=task.started,
            duration=task.duration,
            host=task.host,
            out_of_memory=task.out_of_memory,
        )
        result = self._with_constraints(trial, result)
        with_attachments = result if result.attachments else None

        earlier_failure = self._failure_being_retried.pop(trial.number, None)
        if (
            earlier_failure
            and earlier_failure.result
            and earlier_failure.result.error == result.error
        ):
            # It failed as before, so it is a repeat, as in a search that was never interrupted.
            result = _repeated_result(earlier_failure)
        self._finish(trial, result, with_attachments)
        for repeat in self._waiting_repeats.pop(trial.number, []):
            self._finish(repeat, _repeated_result(trial))

    def end(self, conclusion: TaskResult | None) -> None:
        """Announce that the search has ended, with what the objective's `conclude` gave."""
        self._events.record(
            SearchEnded(
                search_name=self.search.name,
                done=self.done,
                budget=self.budget,
                notes=self._closing_notes(),
                gave_up=self._stopping_rules.gave_up,
                failed_in_earlier_runs=len(self._failed_in_earlier_runs),
                conclusion=conclusion,
            )
        )

    def _propose(self, proposer: Proposer) -> tuple[Trial, dict[str, Suggestion]]:
        """Return the next trial, and for define-by-run the values that it should suggest."""
        number, space = self._next_number, self.search.space
        is_in_journal = number < len(self.trials)
        point, suggestions = {}, {}
        if self.search.is_define_by_run:
            suggestions = proposer.ask_suggestions(is_replayed=is_in_journal)
        else:
            point = proposer.ask(self.trials[number].point if is_in_journal else None)
        if not is_in_journal:
            self.trials.append(
                Trial(number, point, space.resolve(point), None, space.distributions)
            )
            line = proposal_line(self.trials[number], self._encoded_distributions)
            self._events.record(TrialProposed(self.search.name, line))
        trial = self.trials[number]
        self._schedule.add_proposed(trial)
        self._pruner_history.note_proposed(trial)
        self._next_number += 1
        if proposer.is_exhausted:
            self._propose_no_more()
        return trial, suggestions

    def _request(self, trial: Trial, suggestions: dict[str, Suggestion]) -> TrialRequest:
        search, params = self.search, trial.params
        if search.is_define_by_run:
            has_start = trial.number < len(search.starts)
            params = dict(search.starts[trial.number]) if has_start else {}
        return TrialRequest(
            trial.number,
            params,
            search_name=search.name,
            directions=tuple(search.goals.values()),
            suggestions=suggestions,
            pruner=search.pruner,
            earlier_trials=self._pruner_history.for_new_trial(),
            rounds_suggestions=search.is_define_by_run and search.rounds_proposals,
        )

    def _tell(self, proposer: Proposer, trial: Trial) -> None:
        assert trial.result
        proposer.tell(trial)
        self._pruner_history.add(trial)
        is_new = trial.number >= len(self.search.earlier_trials)
        self._stopping_rules.add_result(trial.result, is_new)
        reason = self._stopping_rules.reason
        if reason and len(self.trials) <= self._next_number < self.budget:
            self._stop_reason = reason
        if reason or proposer.is_exhausted:
            self._propose_no_more()

    def _propose_no_more(self) -> None:
        """Lower the budget to the trials that exist, unless the journal is still being replayed."""
        if self._next_number >= len(self.trials):
            self.budget = len(self.trials)

    def _finish_without_running(self, trial: Trial) -> bool:
        """Return whether a trial need not run, and give it its result if that is known.

        The result may be in the journal, be copied by a warm start, or be that of an earlier trial
        with the same configuration. If that trial is still running, this one finishes with it.
        """
        if self.search.is_define_by_run:  # its parameters are not known before it runs
            return trial.result is not None
        key = configuration_key(trial.params)
        first = self._trial_by_configuration.setdefault(key, trial)
        if trial.result:
            if trial.result.repeat_of is None:
                self._trial_by_configuration[key] = trial
            return True
        if first is trial:
            if trial.number >= len(self.search.copied_metrics):
                return False
            metrics = self.search.copied_metrics[trial.number]
            copied = TrialResult(metrics, started=time.time(), host=WARM_START_HOST)
            self._finish(trial, copied.scored(list(self.search.goals)))
            return True
        if first.number in self._failed_in_earlier_runs:
            self._trial_by_configuration[key] = trial
            self._failure_being_retried[trial.number] = first
            return False
        if first.result:
            self._finish(trial, _repeated_result(first))
        else:
            self._waiting_repeats[first.number].append(trial)
        return True

    def _finish(
        self, trial: Trial, result: TrialResult, with_attachments: TrialResult | None = None
    ) -> None:
        if result.attachments or result.suggestions:  # a long search must not hold on to these
            result = replace(result, attachments=None, params=None, suggestions=None)
        trial.result = result
        self._count(result)
        self._schedule.add_result(trial)
        self._events.record(
            TrialFinished(
                self.search.name,
                trial.number,
                journal_lines=result_lines(trial, with_params=self.search.is_define_by_run),
                finished_trials=self.finished,
                best_value=self._best_values[0] if self._best_values else None,
                result_with_attachments=with_attachments,
            )
        )

    def _count(self, result: TrialResult) -> None:
        self.finished += 1
        if values := result.feasible_values:
            directions = self.search.goals.values()
            candidates = [values, self._best_values or values]
            self._best_values = min(candidates, key=lambda v: as_minimised(v, directions))

    def _with_constraints(self, trial: Trial, result: TrialResult) -> TrialResult:
        """Add what the sampler's `constraints_func` says of a successful trial, if it has one."""
        assert self._proposer
        constraints = self._proposer.constraints(trial, result) if result.values else []
        if not constraints:
            return result
        return replace(
            result,
            system_attrs=result.system_attrs | {"constraints": constraints},
            breaks_constraint=result.breaks_constraint or max(constraints) > 0,
        )

    def _with_remarks_on_unused_start(self, trial: Trial, result: TrialResult) -> TrialResult:
        """Remark on each name in `start_from` that a define-by-run trial did not ask for.

        Such a name cannot be refused beforehand, because only a trial shows the parameters.
        """
        is_users_start = self.search.warm_starts <= trial.number < len(self.search.starts)
        if result.error or not is_users_start:
            return result
        remarks = list(result.remarks)
        for name in self.search.starts[trial.number]:
            if name not in trial.params:
                problem = unknown_name("parameter", name, trial.params).removesuffix(".")
                remarks.append(f"`start_from` was not followed: {problem}")
        return replace(result, remarks=remarks)

    def _closing_notes(self) -> list[str]:
        notes = []
        if ranking := ranked(self.trials, self.search.goals):
            best_params = ranking[0].params
            at_bounds = [
                f"{name} = {best_params[name]:.4g} ({side}est)"
                for name, side in self.search.space.bounds_reached(best_params).items()
            ]
            if at_bounds:
                notes.append(
                    f"At a bound of the space: {', '.join(at_bounds)}. A wider range may do better."
                )
        if self._stop_reason:
            notes.append(f"Stopped early: {self._stop_reason}.")
        elif not self.done:
            notes.append(
                f"Stopped by time_budget after {self.finished} of {self.budget} trials. "
                "Repeat the command to go on."
            )
        return notes


def _cleared_if_out_of_memory(trial: Trial) -> Trial:
    """Drop the result of a trial whose node ran out of memory, so that it is run again."""
    if trial.result and trial.result.out_of_memory:
        return replace(trial, result=None)
    return trial


def _take_suggested_params(trial: Trial, result: TrialResult) -> None:
    """Give a define-by-run trial the parameters that its objective asked for."""
    suggestions = result.suggestions or {}
    trial.params = result.params or {}
    trial.point = {name: suggestion.value for name, suggestion in suggestions.items()}
    trial.distributions = {
        name: json_to_distribution(suggestion.distribution)
        for name, suggestion in suggestions.items()
    }


def _repeated_result(earlier: Trial) -> TrialResult:
    """Return the result for a trial that has the same configuration as an earlier one."""
    assert earlier.result
    original = earlier.number if earlier.result.repeat_of is None else earlier.result.repeat_of
    return replace(earlier.result, duration=0.0, repeat_of=original, traceback=None)
