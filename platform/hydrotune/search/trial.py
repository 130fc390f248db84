"""A trial, the request that a worker gets for it, and the result that comes back.

Every worker imports this module, so it must not import Optuna, which loads slowly.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self


@dataclass(frozen=True)
class Suggestion:
    """The value of one parameter of a *define-by-run* objective: one that calls `trial.suggest_*`.

    Attributes:
        value: The value. A choice that is neither a number nor text is represented by its text.
        distribution: The range or the choices, as Optuna's JSON.
    """

    value: Any
    distribution: str


@dataclass(frozen=True)
class TrialRequest:
    """Everything that a trial may know. It is fixed when sent, so timing cannot change the trial.

    Attributes:
        number: The trial's number within its search.
        params: The parameters. A define-by-run trial gets only those that `start_from` or a warm
            start gives.
        search_name: The name of the search, which the objective sees as its study's name.
        directions: "minimize" or "maximize", for each metric that is optimised.
        suggestions: For define-by-run: a proposal for each parameter that earlier trials had.
        pruner: The pickled Optuna pruner, if there is one.
        earlier_trials: The pickled `FrozenTrial`s that the pruner may compare this trial with.
        rounds_suggestions: Whether a define-by-run trial rounds each value that it suggests.
    """

    number: int
    params: dict[str, Any]
    search_name: str = "search"
    directions: tuple[str, ...] = ("minimize",)
    suggestions: Mapping[str, Suggestion] = field(default_factory=dict)
    pruner: bytes | None = None
    earlier_trials: tuple[bytes, ...] = ()
    rounds_suggestions: bool = False


@dataclass(frozen=True)
class Attachments:
    """The parts of a result that do not go into the journal, and are dropped once they are stored.

    Attributes:
        output_files: Files that are kept for every trial, such as what it printed, by their paths.
        model_files: The files of `trial.folder`, which are kept for the best trials only.
        accesses: The kind, name and digest of each file, library and program that the trial used.
    """

    output_files: Mapping[str, bytes] = field(default_factory=dict)
    model_files: Mapping[str, bytes] = field(default_factory=dict)
    accesses: Sequence[tuple[str, str, str]] = ()


@dataclass(frozen=True, slots=True)
class TrialResult:
    """How a trial ended: with `values`, with an `error`, or pruned.

    The objective fills in the first group of fields on a worker, and the search adds the second.

    Attributes:
        metrics: Everything that the objective measured. After `scored`, only finite numbers.
        error: Why the trial failed.
        traceback: The traceback of that error.
        pruned: Whether the pruner stopped the trial.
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
        attachments: The trial's files.

        values: The value of each metric that is optimised, if the trial succeeded.
        is_not_finite: Whether the trial failed because such a value was NaN or infinite.
        started: When the trial began, in seconds since 1970.
        duration: How many seconds it took.
        host: Where it ran.
        repeat_of: The earlier trial with the same parameters, whose result this is a copy of.
        out_of_memory: Whether its node kept running out of memory. It is run again on resume.
    """

    metrics: Mapping[str, float] = field(default_factory=dict)
    error: str | None = None
    traceback: str | None = None
    pruned: bool = False
    seed: int | None = None
    curve: Sequence[tuple[int, float]] = ()
    user_attrs: dict[str, Any] = field(default_factory=dict)
    system_attrs: dict[str, Any] = field(default_factory=dict)
    breaks_constraint: bool = False
    mlflow_values: dict[str, Any] = field(default_factory=dict)
    remarks: Sequence[str] = ()
    non_numeric_metrics: Sequence[str] = ()
    params: dict[str, Any] | None = None
    suggestions: Mapping[str, Suggestion] | None = None
    attachments: Attachments | None = None

    values: list[float] | None = None
    is_not_finite: bool = False
    started: float = 0
    duration: float = 0
    host: str = ""
    repeat_of: int | None = None
    out_of_memory: bool = False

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
    def error_and_remarks(self) -> str | None:
        """The text of the `error` column of trials.csv."""
        return "; ".join(filter(None, [self.error, *self.remarks])) or None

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


@dataclass(slots=True)
class Trial:
    """One configuration of a search, and its result once there is one.

    Attributes:
        number: Its position in the search, from 0.
        point: What the sampler proposed: a value for every dimension, whether active or not.
        params: What the objective is given: the active parameters, with any fixed ones.
        result: None until the trial has ended.
        distributions: Optuna's distribution for each dimension of `point`.
    """

    number: int
    point: dict[str, Any]
    params: dict[str, Any]
    result: TrialResult | None = None
    distributions: Mapping[str, Any] = field(default_factory=dict)
