"""What a search is, and what it leaves: its trials."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

from optuna.distributions import CategoricalDistribution
from optuna.trial import FrozenTrial, TrialState

from hydrotune.executors.lazy_pickle import LazyPickle
from hydrotune.search.samplers import Searcher
from hydrotune.search.space.parameters import Params, Point
from hydrotune.search.space.space import Space
from hydrotune.search.tickets import Answer, Notes, Ticket

Direction = Literal["minimize", "maximize"]


@dataclass(frozen=True)
class Work:
    """What runs on workers. `data` is sent there once, however many searches share it."""

    evaluate: Callable[[Any, Any], Answer] | LazyPickle
    """Takes `data` and what `pack` has made of a trial's ticket, in the coordinator."""
    pack: Callable[[Ticket], Any] = lambda ticket: ticket
    conclude: Callable[[Any, dict[int, Params]], Any] | LazyPickle | None = None
    """Run at the end on `data` and the distinct configurations by trial, best first."""
    data: Any = None


@dataclass(frozen=True, kw_only=True)
class Search:
    """One sampler working on one objective."""

    name: str
    space: Space
    searcher: Searcher
    goals: Mapping[str, Direction]
    """The metrics to optimise. The first one picks the winner."""
    work: Work
    trials: int
    seed: int = 0
    starts: Sequence[Params] = ()
    borrowed: int = 0
    """How many of the first `starts` come from a warm start, and not from `start_from`."""
    copied: Sequence[Mapping[str, float]] = ()
    """The metrics of the first `starts`, which an earlier search has evaluated."""
    parallelism: int | None = None
    """Under `async`, None fills the cluster."""
    schedule: Literal["ordered", "async"] = "ordered"
    timeout: float | None = None
    pruner: bytes | None = None
    patience: int | None = None
    stop_at: float | None = None
    labels: Mapping[str, Any] = field(default_factory=dict)
    """What tells this search from the others of its experiment, such as the lead."""

    @property
    def travels(self) -> bool:
        """Whether a process that has none of the user's code can coordinate it."""
        return self.searcher.is_shipped and not self.space.objects()


@dataclass(frozen=True, slots=True)
class Outcome:
    """How a trial ended. It has `values`, one for each goal, or an `error`, or was pruned."""

    values: list[float] | None
    metrics: dict[str, float]
    error: str | None
    started: float
    duration: float
    host: str
    repeat_of: int | None = None
    infeasible: bool = False
    """The objective did answer, with a value that is not finite."""
    traceback: str | None = None
    not_numbers: Sequence[str] = ()
    """The names of what it returned that is no metric."""
    notes: Notes = field(default_factory=Notes)
    crowded_out: bool = False
    """It failed for want of memory, and is run again when the search is resumed."""

    @property
    def state(self) -> str:
        return "COMPLETE" if self.values else "PRUNED" if self.notes.pruned else "FAIL"

    @property
    def eligible(self) -> list[float] | None:
        """Its values, if it may be the best."""
        return None if self.notes.infeasible else self.values

    @property
    def reason(self) -> str | None:
        """Why it failed, and what of it could not be kept."""
        return "; ".join(filter(None, [self.error, *self.notes.losses])) or None


@dataclass(slots=True)
class Trial:
    number: int
    point: Point
    params: Params
    outcome: Outcome | None = None
    distributions: Mapping[str, Any] = field(default_factory=dict)
    """Of its `point`."""

    def point_as_run(self) -> Point:
        """Return the point with the numbers that the objective was given.

        They differ from those proposed under `at_most`, and for a SciPy distribution.
        """
        point = dict(self.point)
        for name, distribution in self.distributions.items():
            if name in self.params and not isinstance(distribution, CategoricalDistribution):
                point[name] = self.params[name]
        return point

    def frozen(self) -> FrozenTrial:
        """As Optuna would have it, once it has ended."""
        assert self.outcome
        outcome, notes = self.outcome, self.outcome.notes
        last = [max(notes.curve)[1]] if notes.pruned and notes.curve else None
        return FrozenTrial(
            self.number,
            TrialState[outcome.state],
            None,
            datetime.fromtimestamp(outcome.started),
            datetime.fromtimestamp(outcome.started + outcome.duration),
            self.point_as_run(),
            dict(self.distributions),
            notes.user_attrs,
            notes.system_attrs,
            dict(notes.curve),
            self.number,
            values=outcome.values or (last if last and not math.isnan(last[0]) else None),
        )


def as_minimised(values: Sequence[float], directions: Iterable[str]) -> tuple[float, ...]:
    """The values with their signs set so that lower is better."""
    return tuple(-v if d == "maximize" else v for v, d in zip(values, directions, strict=True))


def ranked(trials: Iterable[Trial], goals: Mapping[str, str]) -> list[Trial]:
    """The successful trials without their repeats, best first. Ties go to the earlier one."""
    scored = [
        (as_minimised(trial.outcome.values, goals.values()), trial.number, trial)
        for trial in trials
        if trial.outcome
        and trial.outcome.values
        and trial.outcome.eligible
        and trial.outcome.repeat_of is None
    ]
    return [trial for _, _, trial in sorted(scored, key=lambda entry: entry[:2])]


def pareto_front(trials: Iterable[Trial], goals: Mapping[str, str]) -> list[Trial]:
    """The trials that no other matches in every goal, best on the first goal first."""
    front: dict[tuple[float, ...], Trial] = {}
    for trial in ranked(trials, goals):  # in this order, only an earlier trial can be as good
        assert trial.outcome and trial.outcome.values
        own = as_minimised(trial.outcome.values, goals.values())
        if not any(all(a <= b for a, b in zip(other, own, strict=True)) for other in front):
            front[own] = trial
    return list(front.values())
