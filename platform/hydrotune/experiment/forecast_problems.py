"""The forecasting problems of an experiment: one for each lead."""

import functools
from dataclasses import replace
from typing import Any

import pandas as pd

from hydrotune.errors import InputError, blaming, unknown
from hydrotune.experiment import spaces
from hydrotune.experiment.data import as_dataset, load_record
from hydrotune.experiment.loading import Loaded
from hydrotune.experiment.problem import Problem
from hydrotune.experiment.schema import Experiment
from hydrotune.forecasting import configuration
from hydrotune.forecasting.baselines import LINEAR_LAGS
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.metrics import ALIASES, DIRECTIONS, goal_metric
from hydrotune.forecasting.splits import Samples, Split
from hydrotune.forecasting.task import ForecastTask
from hydrotune.search.search import Direction
from hydrotune.search.space import Space


def forecast_problems(loaded: Loaded, identity: dict[str, Any]) -> list[Problem]:
    experiment = loaded.experiment
    assert experiment.data
    record = load_record(experiment.data, loaded.folder)
    dataset = as_dataset(record)
    with blaming(loaded.source):
        goals = _goals(experiment)
        spec = spaces.expand_roles(spaces.gather(experiment.space, loaded.folder), dataset.names)
        space = Space(spec)
        extremes = {name: parameter.extremes() for name, parameter in space.parameters.items()}
        configuration.check_space(extremes, dataset.names)
    history = max(LINEAR_LAGS, configuration.longest_history(extremes, dataset.names))
    identity |= {"data": record.digest, "columns": list(dataset.names), "space": spec}
    problems = []
    for lead in experiment.leads:
        with blaming(record.source):
            given = (experiment.split.validation, experiment.split.test)
            split = Split.of(
                dataset, *(pd.Timestamp(b) if isinstance(b, str) else b for b in given)
            )
            samples = Samples.of(dataset, split, history, lead)
        task = ForecastTask(dataset.names, lead, split, samples, experiment.protocol == "hindcast")
        labels = {"lead": lead, "protocol": experiment.protocol}
        work = functools.partial(_work, task, dataset)
        problems.append(Problem(experiment, labels, space, goals, work, record))
    return problems


def _work(task: ForecastTask, dataset: Dataset, seed: int) -> dict[str, Any]:
    seeded = replace(task, seed=seed)
    return {"evaluate": seeded.evaluate, "conclude": seeded.conclude, "data": dataset}


def _goals(experiment: Experiment) -> dict[str, Direction]:
    goals: dict[str, Direction] = {}
    for given in experiment.metric or ["nse"]:
        name = ALIASES.get(given.lower(), given.lower())
        if name not in DIRECTIONS:
            raise InputError(unknown("metric", given, DIRECTIONS))
        goals[f"validation_{goal_metric(name)}"] = DIRECTIONS[name]
    if experiment.direction and experiment.direction != list(goals.values()):
        raise InputError("a forecast's `metric` decides its direction. Drop `direction`.")
    return goals
