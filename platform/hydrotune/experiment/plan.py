"""Expands an experiment into searches. Every check on the input is made here, before any work."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from hydrotune.errors import InputError, blaming
from hydrotune.experiment import spaces
from hydrotune.experiment.loading import Loaded
from hydrotune.experiment.problem import Problem
from hydrotune.experiment.schema import RUNNING_KEYS, Experiment
from hydrotune.files import plain
from hydrotune.records.record import Record
from hydrotune.search.function import fingerprint
from hydrotune.search.function.calling import PLAIN_METRIC, UserObjective
from hydrotune.search.function.digest import callable_digest
from hydrotune.search.function.file import FileFunction
from hydrotune.search.function.fingerprint import Fingerprint
from hydrotune.search.function.portable import Portable
from hydrotune.search.samplers import Searcher
from hydrotune.search.search import Search
from hydrotune.search.space.space import Space


@dataclass
class Plan:
    experiment: Experiment
    kind: str = "run"
    searches: list[Search] = field(default_factory=list)
    records: dict[str, Record] = field(default_factory=dict)
    """The record behind each forecasting search, by the search's name."""
    identity: dict[str, Any] = field(default_factory=dict)
    """All that decides the trials. An output folder belongs to one identity."""
    left_out: dict[str, str] = field(default_factory=dict)
    """The stations that cannot be used, and why."""
    objective: "Objective | None" = None
    doubts: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Objective:
    """How a user's function is known again."""

    fingerprint: Fingerprint
    beyond_settings: bool
    """Whether it may use code that the folder's settings do not cover."""
    take_again: Callable[[], Fingerprint] | None = None


@dataclass(frozen=True)
class Contest:
    searchers: list[str]
    seeds: int

    @classmethod
    def of(cls, searchers: list[str], seeds: int) -> "Contest":
        if not isinstance(seeds, int) or not 1 <= seeds <= 1000:
            raise InputError(f"--seeds takes a whole number from 1 to 1000, not {seeds!r}.")
        return cls(list(dict.fromkeys([*(s.strip() for s in searchers), "random"])), seeds)

    def entrants(self, experiment: Experiment) -> Iterator[Experiment]:
        """Seed by seed, so that every searcher moves on together."""
        if experiment.time_budget:
            raise InputError("a comparison gives each searcher equal trials. Drop `time_budget`.")
        for seed in range(experiment.seed, experiment.seed + self.seeds):
            for name in self.searchers:
                own = experiment.searcher if experiment.searcher["name"] == name else {"name": name}
                yield experiment.model_copy(update={"searcher": own, "seed": seed})


def make_plan(loaded: Loaded, contest: Contest | None = None, audit: bool = False) -> Plan:
    experiment = loaded.experiment
    plan = Plan(experiment, "compare" if contest else "audit" if audit else "run")
    shaping = (
        set(Experiment.model_fields) - RUNNING_KEYS - {"data", "objective", "space", "variants"}
    )
    plan.identity = experiment.model_dump(include=shaping) | {"command": plan.kind}
    plan.identity["variants"] = {
        name: variant.model_dump(exclude={"space", "trials"}, exclude_unset=True)
        for name, variant in experiment.variants.items()
    }
    if contest:
        plan.identity |= asdict(contest)
    if audit and experiment.objective:
        raise InputError(f"{loaded.source}: an audit is of a forecast, and this has no `data`.")
    if experiment.objective:
        problems = [_function_problem(loaded, plan)]
    else:
        # scikit-learn takes a second to import, which tuning a user's function does not need.
        from hydrotune.experiment.forecast_problems import forecast_problems

        problems = forecast_problems(loaded, plan.identity, plan.left_out, audit)
    with blaming(loaded.source):
        for problem in problems:
            plan.doubts += problem.doubts
            for entrant in (
                contest.entrants(problem.experiment) if contest else [problem.experiment]
            ):
                plan.searches.append(search := _search(problem, entrant, loaded.folder))
                if problem.record:
                    plan.records[search.name] = problem.record
    return plan


def _function_problem(loaded: Loaded, plan: Plan) -> Problem:
    experiment, identity = loaded.experiment, plan.identity
    with blaming(loaded.source):
        gathered = spaces.gather(experiment.space, loaded.folder)
        spec = dict(gathered)
        starts = [dict(start) for start in spaces.take_starts(spec)]
        space = Space(spec)
        with blaming("space: start_from"):
            for start in starts:
                space.locate(start)
        names = experiment.metric or [PLAIN_METRIC]
        directions = experiment.direction or ["minimize"] * len(names)
        if len(directions) != len(names):
            raise InputError("give one `direction` for each `metric`.")
        function: Any = experiment.objective
        settings = {"the space": gathered, "the searcher": experiment.searcher}
        identity["space"] = plain(gathered)
        if isinstance(function, str):
            file = FileFunction(function, loaded.folder)
            identity["objective"] = file.digest
            taken = fingerprint.of_file(file.sources.modules.values(), file.elsewhere, settings)
            plan.objective = Objective(taken, bool(file.elsewhere))
            portable = Portable(file.function, space.objects(), (file.sources, file.imported))
        else:
            taken, reached = fingerprint.of_callable(function, settings)
            identity["objective"] = callable_digest(function)
            plan.objective = Objective(
                taken, True, lambda: fingerprint.of_callable(function, settings)[0]
            )
            portable = Portable(function, space.objects(), reached=reached)

    def work(seed: int) -> dict[str, Any]:
        objective = UserObjective(portable, names, seed)
        return {"evaluate": objective, "pack": objective.pack}

    return Problem(
        experiment, {}, space, dict(zip(names, directions, strict=True)), work, starts=starts
    )


def _search(problem: Problem, experiment: Experiment, folder: Path) -> Search:
    settings = dict(experiment.searcher)
    searcher = Searcher(settings.pop("name"), settings, folder)
    if not problem.space.parameters:
        raise InputError("the space is empty. Add a parameter, as in x: {low: 0, high: 1}.")
    searcher.check(problem.space, len(problem.goals))
    labels = problem.labels | {"searcher": searcher.name, "seed": experiment.seed}
    return Search(
        name=" ".join(f"{key}={value}" for key, value in labels.items()),
        space=problem.space,
        goals=problem.goals,
        starts=problem.starts,
        searcher=searcher,
        trials=experiment.trials,
        seed=experiment.seed,
        parallelism=experiment.parallelism,
        schedule=experiment.schedule,
        timeout=experiment.trial_timeout,
        labels=labels,
        **problem.work(experiment.seed),
    )
