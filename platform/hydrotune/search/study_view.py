"""Shows a search's trials as an Optuna study, with the parameters that they ran with.

The journal, by contrast, holds what the sampler proposed. That includes parameters whose `when`
condition does not hold, and numbers before an `at_most` limit has lowered them.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NoReturn

import optuna
from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution
from optuna.trial import FrozenTrial

from hydrotune.errors import InputError
from hydrotune.files import plain
from hydrotune.search.space.space import holds
from hydrotune.search.studies import add_study, frozen_trial
from hydrotune.search.trial import Trial


class StudyView(optuna.Study):
    """A study that shows a search, and refuses the calls that would add a trial to it.

    Such a trial would exist only in memory, and the search would never know of it.
    """

    def ask(self, *args: Any, **kwargs: Any) -> NoReturn:
        _refuse("ask")

    def tell(self, *args: Any, **kwargs: Any) -> NoReturn:
        _refuse("tell")

    def add_trial(self, *args: Any, **kwargs: Any) -> NoReturn:
        _refuse("add_trial")

    def add_trials(self, *args: Any, **kwargs: Any) -> NoReturn:
        _refuse("add_trials")

    def optimize(self, *args: Any, **kwargs: Any) -> NoReturn:
        _refuse("optimize")

    def _has_trial_with(self, params: Mapping[str, Any]) -> bool:
        """Return whether a trial has these values, which are given as JSON."""
        return any(
            all(
                name in trial.params and plain(trial.params[name]) == params[name]
                for name in params
            )
            for trial in self.get_trials(deepcopy=False)
        )


def _refuse(method: str) -> NoReturn:
    raise InputError(
        f"study.{method} would not reach the search, as this study is only a view of it. To try a "
        "configuration, call study.enqueue_trial. To go on in plain Optuna, pass study.trials to "
        "add_trials of a study of your own."
    )


def storage_with(
    name: str, directions: Iterable[str], trials: Sequence[Trial], user_attrs: Mapping[str, Any]
) -> optuna.storages.InMemoryStorage:
    """Return a storage with one study. A trial that has not ended is an empty, running one."""
    ended = {trial.number: with_active_parameters(trial) for trial in trials if trial.result}
    _widen_ranges(list(ended.values()))
    storage = optuna.storages.InMemoryStorage()
    study_id = add_study(storage, name, directions)
    for key, value in user_attrs.items():
        storage.set_study_user_attr(study_id, key, value)
    for trial in trials:
        storage.create_new_trial(study_id, ended.get(trial.number))
    return storage


def with_active_parameters(trial: Trial) -> FrozenTrial:
    """Return Optuna's form of a trial that has ended, without its inactive parameters."""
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
        if all(holds(trial.distributions[name], trial.params[name]) for trial in same_parameter):
            continue
        wider = _range_holding(
            [trial.params[name] for trial in same_parameter], same_parameter[0].distributions[name]
        )
        for trial in same_parameter:
            trial.distributions[name] = wider


def _range_holding(values: list[Any], proposed: Any) -> BaseDistribution:
    low, high = min(values), max(values)
    if all(type(value) is int for value in values):
        return IntDistribution(low, high, log=proposed.log)
    return FloatDistribution(low, high, log=proposed.log)
