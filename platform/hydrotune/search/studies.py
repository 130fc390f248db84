"""Creates Optuna studies quietly, and converts hydrotune's trials to Optuna's `FrozenTrial`."""

import functools
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, json_to_distribution
from optuna.trial import FrozenTrial, TrialState

from hydrotune.search.trial import Trial, TrialResult


@contextmanager
def quiet_optuna() -> Iterator[None]:
    """Keep Optuna from logging anything but errors during the block."""
    level = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        yield
    finally:
        optuna.logging.set_verbosity(level)


class FastCurveStorage(optuna.storages.InMemoryStorage):
    """Optuna's storage in memory, which here adds a point to a curve without copying the curve."""

    def set_trial_intermediate_value(
        self, trial_id: int, step: int, intermediate_value: float
    ) -> None:
        trial = self.get_trial(trial_id)
        self.check_trial_is_updatable(trial_id, trial.state)
        trial.intermediate_values[step] = intermediate_value


def add_study(storage: optuna.storages.BaseStorage, name: str, directions: Iterable[str]) -> int:
    """Create a study in a storage, without the line that Optuna would log, and return its id."""
    study_directions = [optuna.study.StudyDirection[name.upper()] for name in directions]
    with quiet_optuna():
        return storage.create_new_study(study_directions, name)


@functools.lru_cache(4096)
def parse_distribution(text: str) -> BaseDistribution:
    """Return the distribution that Optuna's JSON describes. Equal texts are parsed only once."""
    return json_to_distribution(text)


def frozen_trial(trial: Trial) -> FrozenTrial:
    """Return Optuna's form of a trial that has ended."""
    result = trial.result
    assert result
    return FrozenTrial(
        number=trial.number,
        state=TrialState[result.state],
        value=None,
        values=optunas_values(result),
        datetime_start=datetime.fromtimestamp(result.started),
        datetime_complete=datetime.fromtimestamp(result.started + result.duration),
        params=_point_as_run(trial),
        distributions=dict(trial.distributions),
        user_attrs=result.user_attrs,
        system_attrs=result.system_attrs,
        intermediate_values=dict(result.curve),
        trial_id=trial.number,
    )


def optunas_values(result: TrialResult) -> list[float] | None:
    """Return a trial's values as Optuna has them: a pruned trial has its last reported value."""
    if not (result.pruned and result.curve):
        return result.values
    _, last_value = max(result.curve)
    return None if math.isnan(last_value) else [last_value]


def _point_as_run(trial: Trial) -> dict[str, object]:
    """Return the trial's proposed values, with each number as the objective was given it.

    The two differ where `at_most` has lowered a value, and for a SciPy distribution, of which the
    sampler proposes a probability.
    """
    point = dict(trial.point)
    for name, distribution in trial.distributions.items():
        if name in trial.params and not isinstance(distribution, CategoricalDistribution):
            point[name] = trial.params[name]
    return point
