"""Turns an experiment into a plan of searches, and finds its folder. All input is checked here."""

import contextlib
import functools
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self

from hydrotune.errors import InputError, option, prefixing_errors, warn
from hydrotune.executors.parallel_map import ParallelMap, map_here
from hydrotune.experiment.definitions import Definitions
from hydrotune.experiment.loading import LoadedExperiment, load
from hydrotune.experiment.schema import Experiment
from hydrotune.objectives import build_objective
from hydrotune.objectives.objective import Objective, Problem
from hydrotune.results.files import SETTINGS_FILE
from hydrotune.results.settings import definitions_of, folder_with_settings, folders_named
from hydrotune.running.workers import Workers
from hydrotune.search.replicates import Retest
from hydrotune.search.search import Search
from hydrotune.search.searcher import Searcher
from hydrotune.searchers.pruners import pickled_pruner
from hydrotune.searchers.registry import AUTO

_MAX_SEEDS = 1000
_EARLY_STOP_KEYS = ("time_budget", "patience", "stop_at")


@dataclass(frozen=True)
class Plan:
    """Everything that one command will search.

    Attributes:
        loaded: The experiment.
        mode: The command: "run", "compare", "audit" or "refit".
        objective: What is optimised.
        searches: Each search, with the problem that it works on. A function is one problem, and a
            forecast has one for each station, model variant and lead time.
        settings: Every setting that affects the trials. An output folder stores these, and a
            command that would change its trials cannot resume it.
        notes: Sentences to show the user before the searches start.
    """

    loaded: LoadedExperiment
    mode: str
    objective: Objective
    searches: list[tuple[Problem, Search]]
    settings: dict[str, Any]
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class SearcherComparison:
    """What `compare` adds to an experiment: the searchers' names, and how many seeds each gets."""

    searchers: list[str]
    seeds: int

    @classmethod
    def of(cls, searchers: list[str], seeds: int) -> Self:
        """Check the arguments of `compare`, and add random search as the baseline."""
        if not isinstance(seeds, int) or not 1 <= seeds <= _MAX_SEEDS:
            raise InputError(
                f"{option('seeds')} takes a whole number from 1 to {_MAX_SEEDS}, not {seeds!r}."
            )
        names = [name.strip() for name in searchers]
        return cls(list(dict.fromkeys([*names, "random"])), seeds)

    def experiments(self, experiment: Experiment) -> Iterator[Experiment]:
        """Yield the experiment for each seed and searcher. The searcher varies fastest."""
        for key in _EARLY_STOP_KEYS:
            if getattr(experiment, key) is not None:
                raise InputError(f"a comparison gives each searcher equal trials. Drop `{key}`.")
        for seed in range(experiment.seed, experiment.seed + self.seeds):
            for name in self.searchers:
                has_settings = experiment.searcher["name"] == name
                searcher = experiment.searcher if has_settings else {"name": name}
                yield experiment.model_copy(update={"searcher": searcher, "seed": seed})


@dataclass(frozen=True, kw_only=True)
class Planner:
    """Turns the user's arguments into a plan, and chooses the output folder that it will run in.

    A folder keeps the defaults and the built-in spaces and experiments that it began with (its
    `Definitions`), and the plan is made with those. So a repeated command means what it meant when
    its folder was made, even after an upgrade.

    Attributes:
        experiment: A built-in experiment's name, a path, a dict or a function, as given to
            `hydrotune.run`.
        overrides: Dotted keys of the experiment to replace.
        full: Whether the experiment's `full` settings apply.
        comparison: The searchers and seeds, for `compare`.
        audit: Whether the command is `audit`, which tests a forecast for leaks of future data.
        workers: The workers that read a forecast's data files, if there are many.
    """

    experiment: Any
    overrides: Mapping[str, Any]
    full: bool
    comparison: SearcherComparison | None
    audit: bool
    workers: Workers

    def plan_in(self, out: Path, subfolder_if_changed: bool = False) -> tuple[Plan, Path]:
        """Return the plan for a given folder, and that folder.

        With `subfolder_if_changed`, an objective that differs from the one that `out` was made for
        gets a subfolder of `out`, and that is the folder returned.
        """
        plan = self._plan(self._load(definitions_of(out)))
        return (plan, _found_folder(plan, inside=out)) if subfolder_if_changed else (plan, out)

    def plan_in_default_folder(self) -> tuple[Plan, Path]:
        """Return the plan and its folder under results/.

        If the same command began a folder under an earlier release's definitions, that folder is
        resumed. Otherwise the plan is made with this release's definitions. With `keep_trials`, a
        folder whose code or space was different is resumed, if no folder has the present ones.
        """
        today = self._load(Definitions.current())
        tried = [_comparison_key(today)]
        for earlier_folder in folders_named(today.experiment.name):
            # A folder is passed over if it is damaged, or its release cannot load the experiment.
            with contextlib.suppress(InputError):
                definitions = definitions_of(earlier_folder)
                if definitions == today.definitions:
                    continue
                loaded = self._load(definitions)
                if _comparison_key(loaded) in tried:
                    continue
                tried.append(_comparison_key(loaded))
                plan = self._plan(loaded)
                out, _ = plan.objective.find_folder(plan.settings)
                if (out / SETTINGS_FILE).exists() and definitions_of(out) == definitions:
                    return plan, out
        plan = self._plan(today)
        if today.experiment.keep_trials:
            out, _ = plan.objective.find_folder(plan.settings)
            edited = folder_with_settings(plan.settings, or_edited=True)
            if edited and not (out / SETTINGS_FILE).exists():
                has_same_definitions = definitions_of(edited) == today.definitions
                return (plan, edited) if has_same_definitions else self.plan_in(edited)
        return plan, _found_folder(plan)

    def _load(self, definitions: Definitions) -> LoadedExperiment:
        return load(self.experiment, self.overrides, self.full, definitions)

    def _plan(self, loaded: LoadedExperiment) -> Plan:
        parallel_map = functools.partial(self.workers.parallel_map, loaded.experiment.resources)
        return make_plan(loaded, self.comparison, self.audit, parallel_map)


def make_plan(
    loaded: LoadedExperiment,
    comparison: SearcherComparison | None = None,
    audit: bool = False,
    parallel_map: ParallelMap = map_here,
) -> Plan:
    """Build the experiment's objective, and return the plan that searches it."""
    notes: tuple[str, ...] = ()
    if comparison:
        loaded, notes = _without_shipped_early_stops(loaded)
    check_problem = functools.partial(_searches_for, loaded=loaded, comparison=comparison)
    objective = build_objective(loaded, audit, parallel_map, check_problem)
    if comparison:
        return replace(plan_for(objective, loaded, "compare", comparison), notes=notes)
    return plan_for(objective, loaded, "audit" if audit else "run")


def plan_for(
    objective: Objective,
    loaded: LoadedExperiment,
    mode: str,
    comparison: SearcherComparison | None = None,
) -> Plan:
    """Return the plan that searches each of an objective's problems."""
    searches = [
        (problem, search)
        for problem in objective.problems
        for search in _searches_for(problem, loaded, comparison)
    ]
    settings = loaded.trial_settings | {"command": mode}
    if comparison:
        settings |= asdict(comparison)
    return Plan(loaded, mode, objective, searches, settings | objective.identity)


def _without_shipped_early_stops(
    loaded: LoadedExperiment,
) -> tuple[LoadedExperiment, tuple[str, ...]]:
    """Drop the keys by which a shipped experiment stops early, and return a note on each.

    A comparison refuses such a key if it is the user's own.
    """
    keys = [key for key in _EARLY_STOP_KEYS if key in loaded.shipped_keys]
    notes = tuple(
        f"The `{key}` of {loaded.source} is ignored: a comparison gives each searcher equal trials."
        for key in keys
    )
    experiment = loaded.experiment.model_copy(update=dict.fromkeys(keys))
    return replace(loaded, experiment=experiment), notes


def _found_folder(plan: Plan, inside: Path | None = None) -> Path:
    out, warning = plan.objective.find_folder(plan.settings, inside)
    if warning:
        warn(warning)
    return out


def _comparison_key(loaded: LoadedExperiment) -> list[Any]:
    """Return a key for comparison: two loaded experiments with equal keys give the same plan."""
    definitions = loaded.definitions
    shipped_experiment = definitions.shipped["experiment"].get(loaded.source)
    return [
        loaded.trial_settings,
        shipped_experiment,
        definitions.parallelism,
        definitions.gaps,
        definitions.auto_chooses_continuous,
    ]


def _searches_for(
    problem: Problem, loaded: LoadedExperiment, comparison: SearcherComparison | None
) -> list[Search]:
    with prefixing_errors(loaded.source):
        experiments = (
            comparison.experiments(problem.experiment) if comparison else [problem.experiment]
        )
        return [_make_search(problem, experiment, loaded) for experiment in experiments]


def _make_search(problem: Problem, experiment: Experiment, loaded: LoadedExperiment) -> Search:
    searcher = _make_searcher(problem, experiment, loaded)
    if experiment.pruner and len(problem.goals) > 1:
        raise InputError("Optuna's pruners take one metric. Drop `pruner`, or all but one metric.")
    searcher.check(problem.space, metrics=len(problem.goals))
    labels = problem.labels | {"searcher": experiment.searcher["name"], "seed": experiment.seed}
    parallelism = experiment.parallelism
    if not parallelism and experiment.schedule != "async":
        parallelism = loaded.definitions.parallelism
    retest = None
    if experiment.retest:
        retest = Retest(experiment.retest.best, experiment.retest.repeats, experiment.repeats)
    return Search(
        name=" ".join(f"{key}={value}" for key, value in labels.items()),
        labels=labels,
        space=problem.space,
        goals=problem.goals,
        functions=problem.functions_for_seed(experiment.seed),
        starts=problem.starts,
        notes_bounds=problem.notes_bounds,
        searcher=searcher,
        trials=experiment.trials,
        seed=experiment.seed,
        parallelism=parallelism,
        schedule=experiment.schedule,
        timeout=experiment.trial_timeout,
        progress_timeout=experiment.progress_timeout_in_force,
        max_file_bytes=experiment.max_trial_files,
        keep_files=experiment.keep_files,
        repeats=experiment.repeats,
        retest=retest,
        retries_failed=experiment.retry_failed,
        pruner=pickled_pruner(experiment.pruner, loaded.folder) if experiment.pruner else None,
        patience=experiment.patience,
        stop_at=experiment.stop_at,
    )


def _make_searcher(problem: Problem, experiment: Experiment, loaded: LoadedExperiment) -> Searcher:
    settings = dict(experiment.searcher)
    name = settings.pop("name")
    if name != AUTO:
        return Searcher(name, settings, loaded.folder)
    if settings:
        raise InputError("searcher auto takes no settings. Drop them, or name a searcher.")
    return Searcher.automatic(
        problem.space,
        metrics=len(problem.goals),
        trials=experiment.trials,
        in_flight=experiment.parallelism,
        allows_continuous=loaded.definitions.auto_chooses_continuous and not experiment.pruner,
    )
