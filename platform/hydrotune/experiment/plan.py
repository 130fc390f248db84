"""Expands an experiment into searches. Every check on the input is made here, before any work."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from hydrotune.errors import InputError, unknown
from hydrotune.experiment import spaces
from hydrotune.experiment.loading import Loaded
from hydrotune.experiment.schema import RUNNING_KEYS, Experiment
from hydrotune.records.record import Record
from hydrotune.search import user_function
from hydrotune.search.samplers import Searcher
from hydrotune.search.search import Direction, Search
from hydrotune.search.space import Space


@dataclass
class Plan:
    experiment: Experiment
    searches: list[Search] = field(default_factory=list)
    records: dict[str, Record] = field(default_factory=dict)
    """The record behind each forecasting search, by the search's name."""
    identity: dict[str, Any] = field(default_factory=dict)
    """All that decides the trials. An output folder belongs to one identity."""


def make_plan(loaded: Loaded) -> Plan:
    experiment = loaded.experiment
    plan = Plan(experiment)
    plan.identity = {
        key: value.model_dump() if hasattr(value, "model_dump") else value
        for key, value in experiment
        if key not in RUNNING_KEYS | {"data", "objective", "space"}
    }
    if experiment.objective:
        _plan_function(plan, loaded)
    else:
        _plan_forecasts(plan, loaded)
    return plan


def _plan_function(plan: Plan, loaded: Loaded) -> None:
    experiment = loaded.experiment
    with _blaming(loaded.source):
        spec = spaces.gather(experiment.space, loaded.folder)
        space = Space(spec)
        names = experiment.metric or [user_function.PLAIN_METRIC]
        directions = experiment.direction or ["minimize"] * len(names)
        if len(directions) != len(names):
            raise InputError("give one `direction` for each `metric`.")
        function: Any = experiment.objective
        if isinstance(function, str):
            function = user_function.FileFunction(function, loaded.folder)
            plan.identity["objective"] = function.digest
        else:
            plan.identity["objective"] = user_function.callable_digest(function)
        plan.identity["space"] = spec
        objective = user_function.UserObjective(function, names[0], experiment.seed)
        goals = dict(zip(names, directions, strict=True))
        plan.searches.append(_search(loaded, {}, space=space, goals=goals, evaluate=objective))


def _plan_forecasts(plan: Plan, loaded: Loaded) -> None:
    # scikit-learn takes a second to import, which tuning a user's function does not need.
    from hydrotune.experiment.data import as_dataset, load_record
    from hydrotune.forecasting import configuration
    from hydrotune.forecasting.baselines import LINEAR_LAGS
    from hydrotune.forecasting.splits import Samples, Split
    from hydrotune.forecasting.task import ForecastTask

    experiment = loaded.experiment
    assert experiment.data
    record = load_record(experiment.data, loaded.folder)
    dataset = as_dataset(record)
    with _blaming(loaded.source):
        goals = _forecast_goals(experiment)
        spec = spaces.expand_roles(spaces.gather(experiment.space, loaded.folder), dataset.names)
        space = Space(spec)
        extremes = {name: parameter.extremes() for name, parameter in space.parameters.items()}
        configuration.check_space(extremes, dataset.names)
    history = max(LINEAR_LAGS, configuration.longest_history(extremes, dataset.names))
    plan.identity |= {"data": record.digest, "columns": list(dataset.names), "space": spec}
    for lead in experiment.leads:
        with _blaming(record.source):
            given = (experiment.split.validation, experiment.split.test)
            split = Split.of(
                dataset, *(pd.Timestamp(b) if isinstance(b, str) else b for b in given)
            )
            samples = Samples.of(dataset, split, history, lead)
        hindcast = experiment.protocol == "hindcast"
        task = ForecastTask(dataset.names, lead, split, samples, hindcast, experiment.seed)
        with _blaming(loaded.source):
            search = _search(
                loaded,
                {"lead": lead, "protocol": experiment.protocol},
                space=space,
                goals=goals,
                evaluate=task.evaluate,
                conclude=task.conclude,
                data=dataset,
            )
        plan.searches.append(search)
        plan.records[search.name] = record


def _forecast_goals(experiment: Experiment) -> dict[str, Direction]:
    from hydrotune.forecasting.metrics import ALIASES, DIRECTIONS, goal_metric

    goals: dict[str, Direction] = {}
    for given in experiment.metric or ["nse"]:
        name = ALIASES.get(given.lower(), given.lower())
        if name not in DIRECTIONS:
            raise InputError(unknown("metric", given, DIRECTIONS))
        goals[f"validation_{goal_metric(name)}"] = DIRECTIONS[name]
    if experiment.direction and experiment.direction != list(goals.values()):
        raise InputError("a forecast's `metric` decides its direction. Drop `direction`.")
    return goals


def _search(loaded: Loaded, labels: dict[str, Any], **problem: Any) -> Search:
    experiment = loaded.experiment
    settings = dict(experiment.searcher)
    searcher = Searcher(settings.pop("name"), settings, loaded.folder)
    labels = labels | {"searcher": searcher.name, "seed": experiment.seed}
    search = Search(
        name=" ".join(f"{key}={value}" for key, value in labels.items()),
        searcher=searcher,
        trials=experiment.trials,
        seed=experiment.seed,
        parallelism=experiment.parallelism,
        schedule=experiment.schedule,
        timeout=experiment.trial_timeout,
        labels=labels,
        **problem,
    )
    if not search.space.parameters:
        raise InputError("the space is empty. Add a parameter, as in x: {low: 0, high: 1}.")
    searcher.create(search.space, search.seed, search.trials)
    return search


@contextmanager
def _blaming(source: str) -> Iterator[None]:
    """Put the file that is at fault in front of a message."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
