"""Makes the request for one run of a trial's objective, and the result from what comes back.

A trial has one run, or with `repeats` several, which are its *replicates*. A *define-by-run*
objective has no declared space, and chooses its parameters with `trial.suggest_*`.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from optuna.distributions import distribution_to_json, json_to_distribution

from hydrotune.errors import unknown_name
from hydrotune.executors.tasks import TaskResult
from hydrotune.search.enqueueing import with_metrics
from hydrotune.search.progress import TrialProgress
from hydrotune.search.search import Search
from hydrotune.search.space.parameters import Params
from hydrotune.search.trial import Trial, TrialRequest, TrialResult
from hydrotune.search.trial_events import Suggestion


def request_for(
    search: Search,
    trial: Trial,
    replicate: int,
    suggestions: Mapping[str, Suggestion],
    earlier_trials: Iterable[bytes] | None,
) -> TrialRequest:
    """Return what a worker is sent.

    Args:
        search: The trial's search.
        trial: The trial.
        replicate: Which run of the trial this is.
        suggestions: For define-by-run: the searcher's proposal.
        earlier_trials: The pickled trials for the pruner, or None if this run is not to be pruned.
    """
    time_limits = filter(None, [search.timeout, search.progress_timeout])
    return TrialRequest(
        trial.number,
        _fixed_params(search, trial) if search.is_define_by_run else trial.params,
        search_name=search.name,
        directions=tuple(search.goals.values()),
        suggestions=suggestions,
        pruner=None if earlier_trials is None else search.pruner,
        earlier_trials=earlier_trials if search.pruner and earlier_trials else (),
        rounds_suggestions=search.is_define_by_run and search.rounds_proposals,
        recorded=recorded_suggestions(trial) if search.is_define_by_run else {},
        allows_changed_parameters=search.may_have_changed_parameters,
        thins_long_curves=search.thins_long_curves,
        user_attrs=trial.enqueued.user_attrs if trial.enqueued else {},
        replicate=replicate,
        generation=search.generation,
        has_started_before=replicate in trial.progress,
        shortest_time_limit=min(time_limits, default=None),
        is_on_step_clock=search.schedule == "steps",
        max_file_bytes=search.max_file_bytes,
        wants_files=search.keep_files > 0 and replicate < search.repeats,
    )


def result_of(search: Search, task: TaskResult, progress: TrialProgress | None) -> TrialResult:
    """Return a run's scored result. One that was cut short has what it had reported by then."""
    result: TrialResult = task.value or replace(
        _result_so_far(progress),
        error=task.error,
        traceback=task.traceback,
        pruned=task.stopped,
        stopped=task.stopped,
    )
    return replace(
        result.scored(list(search.goals)),
        started=task.started - result.earlier_seconds,
        duration=task.duration + result.earlier_seconds,
        host=task.host,
        out_of_memory=task.out_of_memory,
    )


def with_foreign_result(search: Search, trial: Trial, so_far: TrialResult) -> TrialResult:
    """Return the result that another program has told for a trial, with the trial's own curve."""
    assert trial.early_end
    told = replace(with_metrics(trial.early_end, list(search.goals)), curve=so_far.curve)
    if told.suggestions:  # that program has suggested the parameters too
        return told
    return replace(told, params=so_far.params, suggestions=so_far.suggestions)


def take_suggested_params(search: Search, trial: Trial, result: TrialResult) -> TrialResult:
    """Give a define-by-run trial the parameters in its result, and return the result without them.

    A name in `start_from`, or an enqueued one, cannot be refused beforehand, because only a trial
    shows the parameters. The result gets a remark on each such name that was not asked for.
    """
    if result.suggestions is not None:
        trial.params = result.params or {}
        trial.point = {name: suggestion.value for name, suggestion in result.suggestions.items()}
        trial.distributions = {
            name: json_to_distribution(suggestion.distribution)
            for name, suggestion in result.suggestions.items()
        }
    remarks = list(result.remarks)
    is_from_warm_start = not trial.enqueued and trial.number < search.warm_starts
    if not (is_from_warm_start or result.error or result.stopped):
        what = "the enqueued configuration" if trial.enqueued else "`start_from`"
        for name in _fixed_params(search, trial):
            if name not in trial.params:
                problem = unknown_name("parameter", name, trial.params).removesuffix(".")
                remarks.append(f"{what} was not followed: {problem}")
    return replace(result, remarks=remarks, params=None, suggestions=None)


def _fixed_params(search: Search, trial: Trial) -> Params:
    """Return the values that take the place of the searcher's, in a define-by-run trial."""
    if trial.enqueued:
        return trial.enqueued.params
    return dict(search.starts[trial.number]) if trial.number < len(search.starts) else {}


def recorded_suggestions(trial: Trial) -> dict[str, Suggestion]:
    """Return the values that a define-by-run trial has been given in any of its earlier runs."""
    recorded: dict[str, Suggestion] = {}
    for progress in trial.progress.values():
        recorded |= progress.reported.suggestions
    for result in trial.replicates.values():
        recorded |= result.suggestions or {}
    for name, distribution in trial.distributions.items():
        recorded[name] = Suggestion(trial.point[name], distribution_to_json(distribution))
    return recorded


def _result_so_far(progress: TrialProgress | None) -> TrialResult:
    if not progress:
        return TrialResult()
    reported = progress.reported
    return TrialResult(
        curve=list(reported.curve),
        user_attrs=dict(reported.user_attrs),
        system_attrs=dict(reported.system_attrs),
        mlflow_values=reported.mlflow_values,
        remarks=list(reported.remarks),
        params=dict(reported.params),
        suggestions=dict(reported.suggestions),
        first_params=list(reported.first_params),
        earlier_seconds=progress.earlier_seconds,
    )
