"""The types of what an output folder stores about a run and its searches.

A *run* is one command, such as `hydrotune run`, and may have many searches. The *objective* is what
they optimise: a forecast, or the user's function. A search's *winner* is its best trial.

Where a field has an `alias`, that is its key in the folder's JSON files.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from hydrotune.search.failures import describe_failures
from hydrotune.search.ranking import pareto_front, ranked
from hydrotune.search.replicates import Retest, RetestedTrial
from hydrotune.search.trial import Trial

Labels = dict[str, str | int]
"""What tells a search from the others in its folder, such as {"searcher": "tpe", "seed": 0}.

An objective adds labels of its own. Each is a column of trials.csv and a tag in MLflow.
"""
Caveats = dict[str, bool | str]
"""What must be shown wherever a search's scores are, such as {"uses_future_data": True}."""

SEARCHER_LABELS = ("searcher", "seed")
"""Searches that differ in these labels alone work on the same problem."""
RESULT_KEYS = ("trials", "failed", "best_trial", "best_value", "best_params")
"""The fields of `SearchResult` that summary.json has under the same names."""


@dataclass(frozen=True)
class DatasetInfo:
    """The data that a search used, as MLflow shows them."""

    name: str
    source: str
    digest: str
    profile: dict[str, Any]


@dataclass(frozen=True)
class Scoring:
    """How a search scores a configuration. This decides whether a later one may reuse its scores.

    Attributes:
        digest: A hash that is equal for two searches that give every configuration the same score.
            It is None if that cannot be known.
        in_settings: Whether the folder's settings, apart from the space, cover all that the digest
            does. The settings can then stand in for it, against a folder of release 0.1.0, which
            has no digest.
        unseen_from: For a forecast, the time from which no observation had a part in choosing among
            the trials, as ISO text. This is usually the start of the test period.
    """

    digest: str | None = None
    in_settings: bool = False
    unseen_from: str | None = None


@dataclass(frozen=True)
class SearchInfo:
    """What is known of a search before its first trial.

    Attributes:
        name: The name of its study in the journal, the folder's file of trials.
        number: The number in the names of its files. Adding searches later does not change it.
        labels: What tells it from the folder's other searches.
        goals: The metrics that it optimises, with their directions.
        budget: Its number of trials.
        parameters: The names of its declared parameters.
        caveats: What must be shown beside each of its scores.
        summary_entries: The objective's own keys in its entry of summary.json.
        mlflow_params: Further parameters of its run in MLflow.
        seed_columns: The columns of trials.csv that hold each trial's own seed.
        warnings: What the user was warned of when the search was set up.
        final_settings: The settings that change its result but not its trials. While they and the
            budget stay the same, a search that has ended need not have its winner tested again.
        dataset: The data that it uses, as MLflow shows them.
        scoring: How it scores a configuration.
        notes: Sentences for the user, such as where a warm start came from.
        repeats: How often each configuration is run.
        retest: Which of its best trials are run again at the end, to pick the winner.
        kept_edits: The edits over which `--keep-trials` has kept its trials.
    """

    name: str
    number: int
    labels: Labels
    goals: dict[str, str]
    budget: int
    parameters: list[str] = field(default_factory=list)
    caveats: Caveats = field(default_factory=dict, metadata={"alias": "marks"})
    summary_entries: dict[str, str] = field(default_factory=dict, metadata={"alias": "facts"})
    mlflow_params: dict[str, str | int] = field(default_factory=dict, metadata={"alias": "params"})
    seed_columns: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list, metadata={"alias": "doubts"})
    final_settings: dict[str, Any] = field(default_factory=dict, metadata={"alias": "ending"})
    dataset: DatasetInfo | None = None
    scoring: Scoring = Scoring()
    notes: list[str] = field(default_factory=list)
    repeats: int = 1
    retest: Retest | None = None
    kept_edits: list[dict[str, Any]] = field(default_factory=list)

    @property
    def metric(self) -> str:
        """The first of the metrics in `goals`, which picks the best trial."""
        return next(iter(self.goals))

    @property
    def direction(self) -> str:
        return self.goals[self.metric]


@dataclass(frozen=True, kw_only=True)
class RunInfo:
    """The latest command that ran searches in a folder. It is stored in run.json.

    Attributes:
        name: The experiment's name.
        mode: The command: "run", "compare", "audit" or "refit".
        kind: The kind of objective: "function", "command" or "forecast".
        command: The command line, or the call from Python.
        versions: The versions of hydrotune, Python and the main libraries.
        searches: Every search of the command.
        left_out: The stations that could not be searched, each with the reason.
        summary_entries: The objective's own keys of summary.json.
        ended: Whether the command has written all its files.
        commit: The commit of the repository that holds the experiment, if one does.
        name_suffix: What tells its runs in MLflow from others of the same name: the space's name
            and a short hash.
        warnings: All that the command warned of.
        outdated: The trials that were scored before the objective changed, by their search's name.
    """

    name: str
    mode: str
    kind: str
    command: str
    versions: dict[str, str]
    searches: list[SearchInfo]
    left_out: dict[str, str] = field(default_factory=dict)
    summary_entries: dict[str, Any] = field(default_factory=dict, metadata={"alias": "facts"})
    ended: bool = False
    commit: str | None = None
    name_suffix: str = field(default="", metadata={"alias": "epithet"})
    warnings: list[str] = field(default_factory=list)
    outdated: dict[str, list[int]] = field(default_factory=dict)


@dataclass(frozen=True)
class TestResults:
    """What an objective found when it tested a search's winner.

    Attributes:
        summary: Keys for the search's entry in summary.json.
        notes: Sentences for the user.
        details: What the objective's presenter needs besides, to draw the report.
        metrics: Metrics for the search's run in MLflow.
        serving: What MLflow needs to log the winner as a model.
    """

    summary: dict[str, Any]
    notes: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    metrics: dict[str, float] = field(default_factory=dict)
    serving: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class SearchOutputs:
    """What an objective's `conclude` returns: test results, Parquet tables and a model file."""

    test_results: TestResults
    tables: Mapping[str, bytes]
    model: bytes | None


@dataclass(frozen=True)
class SearchResult:
    """How a search has gone so far. When it ends, this is stored in its result.json.

    Attributes:
        info: The search.
        trials: How many trials have ended.
        failed: How many of those failed.
        best_trial, best_value, best_params: The winner, or None if no trial has succeeded.
        notes: Sentences for the user.
        pareto_front: For several goals: the `number`, `values` and `params` of each trial on it.
        test_results: What came of testing the winner, if the objective does that.
        model: The winner's model file, relative to the folder.
        done: False if the search still has trials to run.
        checksums: The CRC-32 of its model and its tables, by their files in the folder.
        retested: The trials of a retest that has ended, the winner first.
    """

    info: SearchInfo = field(metadata={"alias": "planned"})
    trials: int
    failed: int
    best_trial: int | None
    best_value: float | None
    best_params: dict[str, Any] | None
    notes: list[str]
    pareto_front: list[dict[str, Any]] | None = None
    test_results: TestResults | None = field(default=None, metadata={"alias": "findings"})
    model: str | None = None
    done: bool = True
    checksums: dict[str, int] = field(default_factory=dict)
    retested: list[RetestedTrial] = field(default_factory=list)

    @classmethod
    def of(cls, info: SearchInfo, trials: Sequence[Trial], notes: list[str], done: bool) -> Self:
        """Return the result that these trials give, with counts of any that went wrong as notes."""
        results = {trial.number: trial.result for trial in trials if trial.result}
        failed = sum(bool(result.error) for result in results.values())
        stopped = sum(result.stopped for result in results.values())
        pruned = sum(result.pruned for result in results.values()) - stopped
        infeasible = sum(result.breaks_constraint for result in results.values())
        notes = list(notes)
        if failed:
            notes.append(f"{failed} of {len(results)} trials failed: {describe_failures(trials)}")
        if pruned:
            notes.append(f"{pruned} of {len(results)} trials were pruned.")
        if stopped:
            notes.append(f"{stopped} of {len(results)} trials were stopped by the user.")
        if infeasible:
            notes.append(f"{infeasible} of {len(results)} trials break a constraint.")

        front = None
        if len(info.goals) > 1:
            front = [
                {
                    "number": trial.number,
                    "values": {goal: results[trial.number].metrics[goal] for goal in info.goals},
                    "params": trial.params,
                }
                for trial in pareto_front(trials, info.goals)
            ]
        best = next(iter(ranked(trials, info.goals)), None)
        retested = info.retest.outcome(trials, info.goals) if info.retest else []
        if failed_runs := sum(candidate.failed for candidate in retested):
            notes.append(
                f"{failed_runs} runs of the retest failed or broke a constraint. A trial with "
                "fewer such runs is preferred, whatever its mean."
            )
        if retested and retested[0].mean is not None:
            best = next(trial for trial in trials if trial.number == retested[0].number)
        else:
            retested = []
        return cls(
            info=info,
            trials=len(results),
            failed=failed,
            best_trial=best.number if best else None,
            best_value=results[best.number].metrics[info.metric] if best else None,
            best_params=best.params if best else None,
            notes=notes,
            pareto_front=front,
            done=done,
            retested=retested,
        )

    @property
    def labels(self) -> dict[str, Any]:
        """The search's labels and caveats, which go into every table that has its scores."""
        return {**self.info.labels, **self.info.caveats}

    @property
    def summary_entry(self) -> dict[str, Any]:
        """The search's entry in summary.json."""
        info = self.info
        entry = {"name": info.name, **self.labels, "metric": info.metric}
        entry["direction"] = info.direction
        entry |= {key: getattr(self, key) for key in RESULT_KEYS}
        if self.pareto_front is not None:
            entry["pareto_front"] = self.pareto_front
        if self.retested:
            winner = self.retested[0]
            entry["retest"] = {
                "mean": winner.mean,
                "standard_error": winner.standard_error,
                "repeats": len(winner.values),
                "search_value": winner.search_value,
                "candidates": list(map(asdict, self.retested)),
            }
        if info.kept_edits:
            entry["keep_trials"] = info.kept_edits
        entry |= info.summary_entries
        if self.test_results:
            entry |= self.test_results.summary
        entry["notes"] = self.notes
        if self.model:
            entry["model"] = self.model
        return entry
