"""What a folder holds, as typed values. A problem's kind fills in `facts` and `TestResults`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from hydrotune.search.failures import reasons
from hydrotune.search.search import Trial, pareto_front, ranked


@dataclass(frozen=True)
class DatasetInfo:
    name: str
    source: str
    digest: str
    profile: dict[str, Any]


@dataclass(frozen=True)
class Scoring:
    """What another search must know before it borrows from this one."""

    digest: str | None = None
    """Equal for two searches that give any configuration the same score."""
    in_settings: bool = False
    """The folder's settings, apart from the space, say all that the digest does."""
    unseen_from: str | None = None
    """The first time whose observation had no part in choosing among the trials."""


@dataclass(frozen=True)
class SearchInfo:
    """A search, as it is known before its first trial."""

    name: str
    number: int
    """In the names of its files. Searches that are added later do not change it."""
    labels: dict[str, Any]
    goals: dict[str, str]
    budget: int
    parameters: list[str] = field(default_factory=list)
    marks: dict[str, Any] = field(default_factory=dict)
    """What must be said wherever one of its scores is."""
    facts: dict[str, Any] = field(default_factory=dict)
    """For the summary."""
    params: dict[str, Any] = field(default_factory=dict)
    """For MLflow."""
    seed_columns: list[str] = field(default_factory=list)
    """Those of the trials' table that hold each trial's own seed."""
    doubts: list[str] = field(default_factory=list)
    ending: dict[str, Any] = field(default_factory=dict)
    """What else decides its result. While that and the budget stay, it need not end again."""
    dataset: DatasetInfo | None = None
    scoring: Scoring = Scoring()
    notes: list[str] = field(default_factory=list)

    @property
    def metric(self) -> str:
        return next(iter(self.goals))

    @property
    def direction(self) -> str:
        return self.goals[self.metric]


@dataclass(frozen=True)
class RunInfo:
    """The latest command on a folder."""

    name: str
    mode: str
    """run, compare, audit or refit."""
    kind: str
    command: str
    versions: dict[str, str]
    searches: list[SearchInfo]
    left_out: dict[str, str] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)
    ended: bool = False
    commit: str | None = None
    """Of the user's repository."""
    epithet: str = ""
    """What tells its searches from others of the same name: the space, and a digest."""
    warnings: list[str] = field(default_factory=list)
    outdated: dict[str, list[int]] = field(default_factory=dict)
    """The trials that were scored before the objective changed, by the name of their search."""


@dataclass(frozen=True)
class TestResults:
    """What came of testing a winner: for the summary, for the report, and for MLflow."""

    summary: dict[str, Any]
    notes: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    metrics: dict[str, float] = field(default_factory=dict)
    serving: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class SearchOutputs:
    findings: TestResults
    tables: Mapping[str, bytes]
    """As Parquet."""
    model: bytes | None


@dataclass(frozen=True)
class SearchResult:
    planned: SearchInfo
    trials: int
    failed: int
    best_trial: int | None
    best_value: float | None
    best_params: dict[str, Any] | None
    notes: list[str]
    pareto_front: list[dict[str, Any]] | None = None
    findings: TestResults | None = None
    model: str | None = None
    """Its file in the folder."""
    done: bool = True
    checksums: dict[str, int] = field(default_factory=dict)
    """The CRC-32 of its model and its tables, by their files in the folder."""

    @classmethod
    def of(cls, planned: SearchInfo, trials: Sequence[Trial], notes: list[str], done: bool) -> Self:
        outcomes = {trial.number: trial.outcome for trial in trials if trial.outcome}
        best = next(iter(ranked(trials, planned.goals)), None)
        if failed := sum(bool(outcome.error) for outcome in outcomes.values()):
            notes = [*notes, f"{failed} of {len(outcomes)} trials failed: {reasons(trials)}"]
        if pruned := sum(outcome.notes.pruned for outcome in outcomes.values()):
            notes = [*notes, f"{pruned} of {len(outcomes)} trials were pruned."]
        if broken := sum(outcome.notes.infeasible for outcome in outcomes.values()):
            notes = [*notes, f"{broken} of {len(outcomes)} trials break a constraint."]
        front = [
            {
                "number": trial.number,
                "values": {goal: outcomes[trial.number].metrics[goal] for goal in planned.goals},
                "params": trial.params,
            }
            for trial in pareto_front(trials if len(planned.goals) > 1 else [], planned.goals)
        ]
        return cls(
            planned,
            len(outcomes),
            failed,
            best.number if best else None,
            outcomes[best.number].metrics[planned.metric] if best else None,
            best.params if best else None,
            notes,
            front if len(planned.goals) > 1 else None,
            done=done,
        )

    @property
    def labels(self) -> dict[str, Any]:
        return self.planned.labels | self.planned.marks

    @property
    def entry(self) -> dict[str, Any]:
        """Its part of summary.json."""
        planned = self.planned
        return {
            "name": planned.name,
            **self.labels,
            "metric": planned.metric,
            "direction": planned.direction,
            **{key: getattr(self, key) for key in COUNTED},
            **({} if self.pareto_front is None else {"pareto_front": self.pareto_front}),
            **planned.facts,
            **(self.findings.summary if self.findings else {}),
            "notes": self.notes,
            **({"model": self.model} if self.model else {}),
        }


COUNTED = ("trials", "failed", "best_trial", "best_value", "best_params")
LABELS = ("station", "variant", "arm", "protocol", "lead", "searcher", "seed")
