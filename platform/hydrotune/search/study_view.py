"""Shows a search's trials as an Optuna study, with the parameters that they ran with.

The journal, by contrast, holds what the sampler proposed. That includes parameters whose `when`
condition does not hold, and numbers before an `at_most` limit has lowered them.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import optuna
from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution
from optuna.trial import FrozenTrial

from hydrotune.search.studies import add_study, frozen_trial
from hydrotune.search.trial import Trial


def as_study(name: str, directions: Iterable[str], trials: Sequence[Trial]) -> optuna.Study:
    """Return a study in memory. A trial that has not ended is in it as an empty, running one."""
    ended = {trial.number: _with_active_parameters(trial) for trial in trials if trial.result}
    _widen_ranges(list(ended.values()))
    storage = optuna.storages.InMemoryStorage()
    study_id = add_study(storage, name, directions)
    for trial in trials:
        storage.create_new_trial(study_id, ended.get(trial.number))
    return optuna.Study(name, storage)


def _with_active_parameters(trial: Trial) -> FrozenTrial:
    frozen = frozen_trial(trial)
    params = {}
    for name, value in frozen.params.items():
        subset, _, member = name.rpartition("#")  # a subset has a switch for each member
        if name in trial.params:
            params[name] = value
        elif subset in trial.params:
            params[name] = int(member) in trial.params[subset]
    frozen.params = params
    frozen.distributions = {name: frozen.distributions[name] for name in params}
    return frozen


def _widen_ranges(trials: list[FrozenTrial]) -> None:
    """Where values lie outside a parameter's range, give all trials one range that holds them.

    Optuna's importances leave out a parameter whose range differs between trials.
    """
    trials_with: dict[str, list[FrozenTrial]] = defaultdict(list)
    for trial in trials:
        for name, distribution in trial.distributions.items():
            if isinstance(distribution, FloatDistribution | IntDistribution):
                trials_with[name].append(trial)
    for name, same_parameter in trials_with.items():
        if all(_holds(trial.distributions[name], trial.params[name]) for trial in same_parameter):
            continue
        wider = _range_holding(
            [trial.params[name] for trial in same_parameter], same_parameter[0].distributions[name]
        )
        for trial in same_parameter:
            trial.distributions[name] = wider


def _holds(distribution: Any, value: float) -> bool:
    if not distribution.low <= value <= distribution.high:
        return False
    steps = (value - distribution.low) / distribution.step if distribution.step else 0
    return abs(steps - round(steps)) < 1e-8


def _range_holding(values: list[Any], proposed: Any) -> BaseDistribution:
    low, high = min(values), max(values)
    if all(type(value) is int for value in values):
        return IntDistribution(low, high, log=proposed.log)
    return FloatDistribution(low, high, log=proposed.log)
