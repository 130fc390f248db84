"""Expands an experiment into searches, and finds their folder. All input is checked here."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from hydrotune.errors import InputError, prefixing_errors, warn
from hydrotune.executors.parallel_map import ParallelMap, map_here
from hydrotune.experiment.definitions import Definitions
from hydrotune.experiment.loading import LoadedExperiment
from hydrotune.experiment.schema import Experiment
from hydrotune.objectives import pose
from hydrotune.objectives.objective import Objective, Problem
from hydrotune.results.files import SETTINGS_FILE
from hydrotune.results.settings import definitions_of, namesakes
from hydrotune.search.automatic import choose
from hydrotune.search.pruners import pickled_pruner
from hydrotune.search.samplers import AUTO, Searcher
from hydrotune.search.search import Search


@dataclass(frozen=True)
class Plan:
    loaded: LoadedExperiment
    mode: str
    posed: Objective
    searches: list[tuple[Problem, Search]]
    settings: dict[str, Any]
    """All that decides the trials. An output folder belongs to one such."""


@dataclass(frozen=True)
class SearcherComparison:
    searchers: list[str]
    seeds: int

    @classmethod
    def of(cls, searchers: list[str], seeds: int) -> "SearcherComparison":
        if not isinstance(seeds, int) or not 1 <= seeds <= 1000:
            raise InputError(f"--seeds takes a whole number from 1 to 1000, not {seeds!r}.")
        return cls(list(dict.fromkeys([*(s.strip() for s in searchers), "random"])), seeds)

    def entrants(self, experiment: Experiment) -> Iterator[Experiment]:
        """Seed by seed, so that every searcher moves on together."""
        for key in ("time_budget", "patience", "stop_at"):
            if getattr(experiment, key) is not None:
                raise InputError(f"a comparison gives each searcher equal trials. Drop `{key}`.")
        for seed in range(experiment.seed, experiment.seed + self.seeds):
            for name in self.searchers:
                own = experiment.searcher if experiment.searcher["name"] == name else {"name": name}
                yield experiment.model_copy(update={"searcher": own, "seed": seed})


def plan_in_folder(
    load: Callable[[Definitions], LoadedExperiment],
    out: Path | None,
    planning: Callable[[LoadedExperiment], Plan],
    never_mix: bool = False,
) -> tuple[Plan, Path]:
    """Return the plan and its folder. A command means what it meant when its folder was made.

    With `never_mix`, a changed objective gets a subfolder of `out`, and does not resume in it.
    """
    if out:
        plan = planning(load(definitions_of(out)))
        if never_mix:
            out, warning = plan.posed.find_folder(plan.settings, inside=out)
            if warning:
                warn(warning)
        return plan, out
    today = load(Definitions.current())
    tried = [_meaning(today)]
    for earlier in namesakes(today.experiment.name):
        with contextlib.suppress(InputError):  # damaged, or unable to take this command
            definitions = definitions_of(earlier)
            then = today if definitions == today.definitions else load(definitions)
            if then is not today and _meaning(then) not in tried:
                tried.append(_meaning(then))
                plan = planning(then)
                out, _ = plan.posed.find_folder(plan.settings)
                if (out / SETTINGS_FILE).exists() and definitions_of(out) == definitions:
                    return plan, out
    plan = planning(today)
    out, doubt = plan.posed.find_folder(plan.settings)
    if doubt:
        warn(doubt)
    return plan, out


def make_plan(
    loaded: LoadedExperiment,
    contest: SearcherComparison | None = None,
    audit: bool = False,
    spread: ParallelMap = map_here,
    refit: Objective | None = None,
) -> Plan:
    mode = "compare" if contest else "audit" if audit else "refit" if refit else "run"
    asked = loaded.asked | {"command": mode} | (asdict(contest) if contest else {})

    def searches_of(problem: Problem) -> list[tuple[Problem, Search]]:
        with prefixing_errors(loaded.source):
            entrants = contest.entrants(problem.experiment) if contest else [problem.experiment]
            return [(problem, _search(problem, entrant, loaded)) for entrant in entrants]

    posed = refit or pose(loaded, audit, spread, vet=searches_of)
    searches = [search for problem in posed.problems for search in searches_of(problem)]
    return Plan(loaded, mode, posed, searches, asked | posed.identity)


def _meaning(loaded: LoadedExperiment) -> list[Any]:
    own = loaded.definitions
    return [loaded.asked, own.shipped["experiment"].get(loaded.source), own.parallelism, own.gaps]


def _search(problem: Problem, experiment: Experiment, loaded: LoadedExperiment) -> Search:
    settings = dict(experiment.searcher)
    searcher = Searcher(asked := settings.pop("name"), settings, loaded.folder)
    if asked == AUTO:
        if settings:
            raise InputError("searcher auto takes no settings. Drop them, or name a searcher.")
        name, why = choose(
            problem.space, len(problem.goals), experiment.trials, experiment.parallelism
        )
        searcher = Searcher(name, choice=f"auto chose the searcher {name}, for {why}.")
    if experiment.pruner and len(problem.goals) > 1:
        raise InputError("Optuna's pruners take one metric. Drop `pruner`, or all but one metric.")
    searcher.check(problem.space, len(problem.goals))
    labels = problem.labels | {"searcher": asked, "seed": experiment.seed}
    ordered = experiment.schedule == "ordered"
    return Search(
        name=" ".join(f"{key}={value}" for key, value in labels.items()),
        space=problem.space,
        goals=problem.goals,
        starts=problem.starts,
        searcher=searcher,
        trials=experiment.trials,
        seed=experiment.seed,
        parallelism=experiment.parallelism or (loaded.definitions.parallelism if ordered else None),
        schedule=experiment.schedule,
        timeout=experiment.trial_timeout,
        pruner=pickled_pruner(experiment.pruner, loaded.folder) if experiment.pruner else None,
        patience=experiment.patience,
        stop_at=experiment.stop_at,
        labels=labels,
        work=problem.work(experiment.seed),
    )
