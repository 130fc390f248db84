"""The description of one search: what is optimised, by which searcher, and for how long."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from hydrotune.executors.lazy_pickle import LazyPickle
from hydrotune.search.replicates import Retest
from hydrotune.search.searcher import Searcher
from hydrotune.search.space.parameters import Params
from hydrotune.search.space.space import Space
from hydrotune.search.steering import SteeringHistory
from hydrotune.search.trial import DEFAULT_MAX_FILE_BYTES, Trial, TrialRequest, TrialResult

Direction = Literal["minimize", "maximize"]

SEARCH_FORMAT = 3
"""The version of the rules by which a new search proposes trials.

A resumed search keeps the version that it began with, so an upgrade does not change its trials.
"""
_FIRST_FORMAT_WITH_INFINITE_VALUES = 2
_FIRST_FORMAT_WITH_ROUNDING = 3
_FIRST_FORMAT_WITH_THINNING = 3


@dataclass(frozen=True)
class WorkerFunctions:
    """The part of an objective that runs on workers.

    Attributes:
        evaluate: Runs one trial. It is called with `data` and the packed request.
        pack: Turns a request into what is sent to the worker. It alone runs in the sending process.
        conclude: Runs once, after the last trial, for instance to test the best configuration. It
            is called with `data` and the distinct configurations by trial number, best first.
        data: Sent to each worker once, however many searches share it.
        has_large_data: Whether `data` is too large to be copied to other coordinators.
    """

    evaluate: Callable[[Any, Any], TrialResult] | LazyPickle
    pack: Callable[[TrialRequest], Any] = lambda request: request
    conclude: Callable[[Any, dict[int, Params]], Any] | LazyPickle | None = None
    data: Any = None
    has_large_data: bool = False


@dataclass(frozen=True, kw_only=True)
class Search:
    """One searcher, with one seed, working on one problem.

    Attributes:
        name: Unique within its output folder, and the name of its study in the journal.
        labels: What tells it from the folder's other searches, such as its searcher and seed.
        space: The parameters. It is empty for an objective that calls `trial.suggest_*`.
        searcher: Proposes the configurations.
        goals: The metrics to optimise, with their directions. The first picks the best trial.
        functions: What runs on workers.
        trials: How many trials to run.
        seed: The searcher's seed.
        starts: Configurations that are tried before any is proposed.
        notes_bounds: Whether to point out that the best trial lies at a bound of the space.
        warm_starts: How many of the first `starts` come from an earlier search, not from the user.
        copied_results: The results of the first `starts`, if an earlier search has scored them.
        parallelism: The most trials that may be proposed before the searcher is told their results.
            Under `async`, None is as many as keep the cluster busy.
        schedule: The order in which results are told to the searcher. See schedules/.
        timeout: The seconds that one trial may take.
        progress_timeout: The seconds that it may go without a report or a checkpoint.
        max_file_bytes: The limit on the size of one trial's files.
        keep_files: How many of the best trials keep their files.
        pruner: The pickled Optuna pruner.
        patience: The search stops after this many trials in a row without a better one.
        stop_at: The search stops when it reaches this value.
        repeats: How often each configuration is run. Its score is the mean.
        retest: Which of the best trials are run again at the end, to pick the winner.
        retries_failed: Whether the runs of a retest that failed earlier are run again.
        callbacks: The user's functions, called as `f(study, trial)` for each trial that ends.

        The driver fills in the rest from the journal, when it opens the search.

        earlier_trials: The trials that the journal already holds, if the search is resumed.
        steering: What users and callbacks have asked of the search so far.
        study_attributes: What callbacks have stored with `study.set_user_attr`.
        has_kept_edits: Whether `--keep-trials` has carried it over an edit of its objective.
        generation: How often this run of the command has opened the search. It opens it again if
            the search's coordinator is lost.
        format_version: The `SEARCH_FORMAT` of the release that began the search.
    """

    name: str
    space: Space
    searcher: Searcher
    goals: Mapping[str, Direction]
    functions: WorkerFunctions
    trials: int
    labels: Mapping[str, str | int] = field(default_factory=dict)
    seed: int = 0
    starts: Sequence[Params] = ()
    notes_bounds: bool = True
    warm_starts: int = 0
    copied_results: Sequence[TrialResult] = ()
    parallelism: int | None = None
    schedule: Literal["ordered", "steps", "async"] = "ordered"
    timeout: float | None = None
    progress_timeout: float | None = None
    max_file_bytes: int = DEFAULT_MAX_FILE_BYTES
    keep_files: int = 0
    pruner: bytes | None = None
    patience: int | None = None
    stop_at: float | None = None
    repeats: int = 1
    retest: Retest | None = None
    retries_failed: bool = False
    callbacks: Sequence[Callable[[Any, Any], object]] = ()

    earlier_trials: Sequence[Trial] = ()
    steering: SteeringHistory = field(default_factory=SteeringHistory)
    study_attributes: Mapping[str, Any] = field(default_factory=dict)
    has_kept_edits: bool = False
    generation: int = 0
    format_version: int = SEARCH_FORMAT

    @property
    def is_define_by_run(self) -> bool:
        """Whether the objective chooses its parameters itself, with `trial.suggest_*`."""
        return not self.space.parameters

    @property
    def may_have_changed_parameters(self) -> bool:
        """Whether some of its trials come from another version of a define-by-run objective."""
        return self.has_kept_edits or bool(self.copied_results)

    @property
    def rounds_proposals(self) -> bool:
        """Whether proposals are rounded, so that they are the same on every processor."""
        return self.format_version >= _FIRST_FORMAT_WITH_ROUNDING

    @property
    def thins_long_curves(self) -> bool:
        """Whether the pruner is asked ever more seldom as a trial's curve gets very long."""
        return self.format_version >= _FIRST_FORMAT_WITH_THINNING

    @property
    def learns_from_infinite_values(self) -> bool:
        """Whether a trial that gives NaN or infinity is told to the searcher as the worst."""
        return self.format_version >= _FIRST_FORMAT_WITH_INFINITE_VALUES

    @property
    def can_be_coordinated_remotely(self) -> bool:
        """Whether a process that has none of the user's code can propose this search's trials."""
        if self.functions.has_large_data:
            return False
        return self.searcher.is_built_in and not self.space.objects() and not self.callbacks
