"""A trial, the request that a worker gets for it, and the result that comes back.

Every worker imports this module, so it must not import Optuna, which loads slowly.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from hydrotune.search.progress import TrialProgress
from hydrotune.search.trial_events import Suggestion, TrialKey, TrialMessage

DEFAULT_MAX_FILE_BYTES = 5 * 10**9
WARM_START_HOST = "warm_start"
"""The `host` of a trial whose score was copied from an earlier search."""
FOREIGN_HOST = "optuna"
"""The `host` of a trial whose result another program has told through Optuna."""

Curve = Sequence[tuple[int, float]]
"""The step and the value of each of a trial's calls of `trial.report`."""


@dataclass(frozen=True)
class TrialRequest:
    """Everything that a trial may know. It is fixed when sent, so timing cannot change the trial.

    Attributes:
        number: The trial's number within its search.
        params: The parameters. A define-by-run trial gets only those that `start_from`, a warm
            start or the user's `enqueue` gives.
        search_name: The name of the search, which the objective sees as its study's name.
        directions: "minimize" or "maximize", for each metric that is optimised.
        suggestions: For define-by-run: a proposal for each parameter that earlier trials had.
        pruner: The pickled Optuna pruner, if there is one.
        earlier_trials: The pickled `FrozenTrial`s that the pruner may compare this trial with. Of
            several with one number, the last counts.
        rounds_suggestions: Whether a define-by-run trial rounds each value that it suggests.
        recorded: For define-by-run: the values that this trial was given when it ran before.
        allows_changed_parameters: For define-by-run: whether a parameter may have another kind or
            other choices than in earlier trials, because the objective has been edited.
        thins_long_curves: Whether the pruner is asked ever more seldom as a curve gets very long.
        user_attrs: The attributes that were enqueued with the trial.
        replicate: Which run of the trial's configuration this is. See `TrialKey`.
        generation: How often this run of the command has opened the search. It is 0 if no driver
            takes the trial's events.
        has_started_before: Whether the journal has progress of the trial, and so may have a
            checkpoint.
        shortest_time_limit: The lower of the trial's two time limits, if it has any.
        is_on_step_clock: Whether the schedule is `steps`, which waits to hear of its reports.
        max_file_bytes: The limit on the size of the trial's files.
        wants_files: Whether the files that the trial ends with may be kept.
    """

    number: int
    params: dict[str, Any]
    search_name: str = "search"
    directions: tuple[str, ...] = ("minimize",)
    suggestions: Mapping[str, Suggestion] = field(default_factory=dict)
    pruner: bytes | None = None
    earlier_trials: Iterable[bytes] = ()
    rounds_suggestions: bool = False
    recorded: Mapping[str, Suggestion] = field(default_factory=dict)
    allows_changed_parameters: bool = False
    thins_long_curves: bool = False
    user_attrs: Mapping[str, Any] = field(default_factory=dict)
    replicate: int = 0
    generation: int = 0
    has_started_before: bool = False
    shortest_time_limit: float | None = None
    is_on_step_clock: bool = False
    max_file_bytes: int = DEFAULT_MAX_FILE_BYTES
    wants_files: bool = True

    @property
    def key(self) -> TrialKey:
        return TrialKey(self.search_name, self.number, self.replicate)


class Journalled(NamedTuple):
    """How many of a result's first points reached the journal while the trial ran.

    The journal does not store those a second time.

    Attributes:
        curve: The count for `curve`.
        metrics: The count for the metrics in `mlflow_values`.
    """

    curve: int = 0
    metrics: int = 0


@dataclass(frozen=True, slots=True)
class TrialResult:
    """How a trial ended: with `values`, with an `error`, or pruned.

    The objective fills in the first group of fields on a worker, and the search adds the second.

    Attributes:
        metrics: Everything that the objective measured. After `scored`, only finite numbers.
        error: Why the trial failed.
        traceback: The traceback of that error.
        pruned: Whether the pruner, or the user, stopped the trial.
        seed: The seed that the objective ran with.
        curve: The step and the value of each `trial.report`.
        user_attrs: What the objective stored with `trial.set_user_attr`.
        system_attrs: What Optuna stored in the trial: a pruner's rungs, and constraints.
        breaks_constraint: Whether a constraint is violated. Such a trial is never the best.
        mlflow_values: What the objective logged to MLflow: `params`, `tags` and `metrics`.
            Each metric is a list of its key, value, time and step.
        remarks: Problems that did not fail the trial, such as a file that was too large to keep.
        non_numeric_metrics: The names of returned values that are no numbers, and are not kept.
        params: For define-by-run: the parameters that the objective asked for, as in trials.csv.
        suggestions: For define-by-run: the same parameters, as the searcher is told them.
        first_params: For define-by-run under `schedule: steps`: the names of the parameters that
            it had suggested by its first report.
        last_message: The trial's events that were not sent while it ran.
        journalled: How much of this result the journal already has.
        earlier_seconds: For how long the trial had run at the checkpoint that it went on from.

        values: The value of each metric that is optimised, if the trial succeeded.
        is_not_finite: Whether the trial failed because such a value was NaN or infinite.
        started: When the trial ended, less its `duration`, in seconds since 1970.
        duration: How many seconds it ran, in all its `repeats` and before its checkpoint too.
        host: Where it ran.
        repeat_of: The earlier trial with the same parameters, whose result this is a copy of.
        out_of_memory: Whether its node kept running out of memory. It is run again on resume.
        stopped: Whether the user stopped it. It then counts as pruned.
        standard_error: With `repeats`: the standard error of the mean that is its first value.
        awaits_callbacks: Whether it ended in a run that has callbacks to be called for it.
    """

    metrics: Mapping[str, float] = field(default_factory=dict)
    error: str | None = None
    traceback: str | None = None
    pruned: bool = False
    seed: int | None = None
    curve: Curve = ()
    user_attrs: dict[str, Any] = field(default_factory=dict)
    system_attrs: dict[str, Any] = field(default_factory=dict)
    breaks_constraint: bool = False
    mlflow_values: dict[str, Any] = field(default_factory=dict)
    remarks: Sequence[str] = ()
    non_numeric_metrics: Sequence[str] = ()
    params: dict[str, Any] | None = None
    suggestions: Mapping[str, Suggestion] | None = None
    first_params: Sequence[str] = ()
    last_message: TrialMessage | None = None
    journalled: Journalled = Journalled()  # noqa: RUF009
    earlier_seconds: float = 0

    values: list[float] | None = None
    is_not_finite: bool = False
    started: float = 0
    duration: float = 0
    host: str = ""
    repeat_of: int | None = None
    out_of_memory: bool = False
    stopped: bool = False
    standard_error: float | None = None
    awaits_callbacks: bool = False

    @property
    def state(self) -> str:
        """Optuna's name for how the trial ended: COMPLETE, PRUNED or FAIL."""
        if self.values:
            return "COMPLETE"
        return "PRUNED" if self.pruned else "FAIL"

    @property
    def feasible_values(self) -> list[float] | None:
        """The values, or None if the trial breaks a constraint and so cannot be the best."""
        return None if self.breaks_constraint else self.values

    @property
    def keeps_checkpoint(self) -> bool:
        """Whether the trial's checkpoint is kept, as its work may still be wanted."""
        return bool(self.error) or self.stopped

    @property
    def error_and_remarks(self) -> str | None:
        """The text of the `error` column of trials.csv."""
        reason = "stopped by the user" if self.stopped else self.error
        return "; ".join(filter(None, [reason, *self.remarks])) or None

    def scored(self, goals: Sequence[str]) -> Self:
        """Return the result with its `values`, which are those of the metrics named in `goals`.

        If one of those metrics is missing or not finite, the result gets an error instead.
        """
        finite = {name: value for name, value in self.metrics.items() if math.isfinite(value)}
        if self.error or self.pruned:
            return replace(self, metrics=finite)
        missing = [name for name in goals if name not in self.metrics]
        if missing:
            error = (
                f"the objective returned no '{missing[0]}'. "
                f"Set `metric` to one of {list(self.metrics)}"
            )
            return replace(self, metrics=finite, error=error)
        not_finite = [name for name in goals if name not in finite]
        if not_finite:
            name = not_finite[0]
            error = f"'{name}' is {self.metrics[name]}, which is not a finite number"
            return replace(self, metrics=finite, error=error, is_not_finite=True)
        return replace(self, metrics=finite, values=[finite[name] for name in goals])


@dataclass(frozen=True)
class Enqueued:
    """A configuration that was asked for while the search ran, or between two of its runs.

    Attributes:
        id: Tells it from every other.
        params: Its values. The searcher proposes any that are left out.
        user_attrs: Attributes that its trial begins with.
        by_callback: Whether a callback asked for it. It then runs only if the budget has room.
        result: Its result, if that was told through Optuna. The objective is then not called.
        optuna_id: The journal's id for the trial, if another program made one for it with Optuna.
    """

    id: str
    params: dict[str, Any]
    user_attrs: dict[str, Any] = field(default_factory=dict)
    by_callback: bool = False
    result: TrialResult | None = None
    optuna_id: int | None = None


@dataclass(slots=True)
class Trial:
    """One configuration of a search, and its result once there is one.

    Attributes:
        number: Its position in the search, from 0.
        point: What the sampler proposed: a value for every dimension, whether active or not.
        params: What the objective is given: the active parameters, with any fixed ones.
        result: None until the trial has ended.
        distributions: Optuna's distribution for each dimension of `point`.
        enqueued: What was asked for, if the trial was enqueued.
        progress: The progress of each replicate that has started and has not succeeded. A replicate
            is one run of the configuration (see replicates.py), and most trials have only number 0.
        replicates: With `repeats` or `retest`: the result of each replicate that has ended.
        retries: How often `--retry-failed` has cleared its result.
        early_end: How it is to end without running on, if it has been stopped or told a result.
    """

    number: int
    point: dict[str, Any]
    params: dict[str, Any]
    result: TrialResult | None = None
    distributions: Mapping[str, Any] = field(default_factory=dict)
    enqueued: Enqueued | None = None
    progress: dict[int, TrialProgress] = field(default_factory=dict)
    replicates: dict[int, TrialResult] = field(default_factory=dict)
    retries: int = 0
    early_end: TrialResult | None = None


class PartialTrial(NamedTuple):
    """The beginning of a trial in flight, cut off at a point that does not depend on timing.

    Attributes:
        number: The trial's number.
        curve: Its first steps.
        suggestions: For define-by-run: the parameters that it had suggested by its first step.
    """

    number: int
    curve: Curve
    suggestions: Mapping[str, Suggestion]


STOPPED = TrialResult(pruned=True, stopped=True)
"""The `early_end` of a trial that the user has stopped."""
