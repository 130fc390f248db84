"""The Optuna trial that an objective is given on a worker.

It answers `suggest_*` and `should_prune` from its `TrialRequest` alone, with no call back to the
process that runs the search.
"""

import functools
import pickle
import random
from collections.abc import Container, Mapping
from typing import Any, NoReturn

import optuna
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    check_distribution_compatibility,
    distribution_to_json,
    json_to_distribution,
)
from optuna.storages import InMemoryStorage
from optuna.trial import FrozenTrial, TrialState

from hydrotune.files import plain
from hydrotune.search.rounding import rounded
from hydrotune.search.space.declared import is_scalar
from hydrotune.search.studies import add_study
from hydrotune.search.trial import Suggestion, TrialRequest, TrialResult
from hydrotune.searchers.coordinates import decode, encode

_MAX_ATTRIBUTE_LENGTH = 1_000_000
_unpickle_once = functools.lru_cache(maxsize=50_000)(pickle.loads)
"""A worker is sent the same earlier trials with each request, and unpickles each only once."""


class LiveTrial(optuna.Trial):
    """A running trial, in a study of its own that lives in the worker's memory.

    Args:
        request: What the worker was sent for this trial.
        seed: The trial's own seed.
        fixed_params: Values that take the place of any proposal, such as those of `start_from`.
    """

    def __init__(self, request: TrialRequest, seed: int, fixed_params: Mapping[str, Any]) -> None:
        storage = _StorageWithEarlierTrials(request)
        study_id = add_study(storage, request.search_name, request.directions)
        sampler = _RequestSampler(request, seed, fixed_params)
        pruner = pickle.loads(request.pruner) if request.pruner else optuna.pruners.NopPruner()
        study = _ReadOnlyStudy(request.search_name, storage, sampler, pruner)
        self._id_in_storage = storage.create_new_trial(study_id)
        storage.get_trial(self._id_in_storage).number = request.number
        super().__init__(study, self._id_in_storage)
        self.seed = seed
        self._remarks: list[str] = []

    def __getitem__(self, name: str) -> NoReturn:
        raise TypeError(
            f"with no `space`, the objective is given an Optuna trial, which has no [{name!r}]. "
            "Give a `space`, or call trial.suggest_float"
        )

    def set_user_attr(self, key: str, value: Any) -> None:
        storable = plain(value)
        if len(str(storable)) > _MAX_ATTRIBUTE_LENGTH:
            self._remarks.append(
                f"the attribute '{key}' is over the limit of 1 MB, and is not kept"
            )
            return
        if isinstance(storable, str) and not isinstance(value, str):
            self._remarks.append(
                f"the attribute '{key}' is a {type(value).__name__}, which cannot be stored, so "
                "only its text is kept. Pickle it into trial.folder"
            )
        super().set_user_attr(key, value)

    def to_result(self) -> TrialResult:
        """Return a result with what the objective has done through this trial, but no metrics."""
        stored = self.storage.get_trial(self._id_in_storage)
        suggestions = {}
        for name, distribution in stored.distributions.items():
            storable = _storable(distribution)
            value = storable.to_external_repr(distribution.to_internal_repr(stored.params[name]))
            suggestions[name] = Suggestion(value, distribution_to_json(storable))
        return TrialResult(
            seed=self.seed,
            curve=list(stored.intermediate_values.items()),
            user_attrs=plain({str(key): value for key, value in stored.user_attrs.items()}),
            system_attrs=plain(stored.system_attrs),
            breaks_constraint=any(value > 0 for value in self.constraints.values()),
            remarks=self._remarks,
            params=plain(stored.params),
            suggestions=suggestions,
        )


def _storable(distribution: BaseDistribution) -> BaseDistribution:
    """Return the distribution with text in place of each choice that JSON cannot hold."""
    if not isinstance(distribution, CategoricalDistribution):
        return distribution
    choices = [plain(choice) for choice in distribution.choices]
    texts = [choice if is_scalar(choice) else str(choice) for choice in choices]
    are_distinct = len(set(texts)) == len(texts)
    if are_distinct or all(map(is_scalar, distribution.choices)):
        return CategoricalDistribution(texts)
    return CategoricalDistribution([f"{position}: {text}" for position, text in enumerate(texts)])


class _RequestSampler(optuna.samplers.BaseSampler):
    """Answers `suggest_*` with the request's proposal, or for a new parameter at random."""

    def __init__(self, request: TrialRequest, seed: int, fixed_params: Mapping[str, Any]) -> None:
        self._request = request
        self._seed = seed
        self._fixed_params = fixed_params

    def infer_relative_search_space(self, study: Any, trial: Any) -> dict[str, BaseDistribution]:
        return {}

    def sample_relative(self, study: Any, trial: Any, search_space: Any) -> dict[str, Any]:
        return {}

    def sample_independent(
        self, study: Any, trial: Any, param_name: str, param_distribution: Any
    ) -> Any:
        if param_name in self._fixed_params:
            fixed = self._fixed_params[param_name]
            for choice in getattr(param_distribution, "choices", ()):
                if plain(choice) == plain(fixed):  # the choice itself may be an object
                    return choice
            return fixed
        value = self._proposed_value(param_name, param_distribution)
        return rounded(value, param_distribution) if self._request.rounds_suggestions else value

    def _proposed_value(self, name: str, wanted: Any) -> Any:
        """Return a value from the distribution that the objective `wanted`."""
        suggestion = self._request.suggestions.get(name)
        if suggestion is None:
            seed = f"{self._seed} {name}".encode(errors="surrogatepass")
            return decode(random.Random(seed).uniform(-1, 1), wanted)
        proposed_from = json_to_distribution(suggestion.distribution)
        try:
            check_distribution_compatibility(proposed_from, _storable(wanted))
        except ValueError:
            raise ValueError(
                f"'{name}' was {proposed_from} in an earlier trial, and is {wanted} here. A "
                "parameter cannot change its kind, its scale or its choices: give each a name of "
                "its own"
            ) from None
        if choices := getattr(wanted, "choices", ()):
            return choices[int(proposed_from.to_internal_repr(suggestion.value))]
        if proposed_from == wanted:
            return suggestion.value
        # This range depends on other values. The proposal is kept if it lies within the range, and
        # is otherwise moved to the same relative position in it.
        fits = wanted.low <= suggestion.value <= wanted.high
        position = encode(suggestion.value, wanted if fits else proposed_from)
        return decode(position, wanted)


class _StorageWithEarlierTrials(InMemoryStorage):
    """Holds the running trial, and lists the request's earlier trials too, without copying them."""

    def __init__(self, request: TrialRequest) -> None:
        super().__init__()
        self._request = request
        self._earlier_by_states: dict[str, list[FrozenTrial]] = {}

    def get_all_trials(
        self, study_id: int, deepcopy: bool = True, states: Container[TrialState] | None = None
    ) -> list[FrozenTrial]:
        if not self._request.pruner:
            _refuse("trials", "earlier trials are sent to workers only for a `pruner`")
        key = str(states)
        if key not in self._earlier_by_states:
            earlier = map(_unpickle_once, self._request.earlier_trials)
            self._earlier_by_states[key] = [
                trial for trial in earlier if states is None or trial.state in states
            ]
        return self._earlier_by_states[key] + super().get_all_trials(study_id, deepcopy, states)

    def get_best_trial(self, study_id: int) -> FrozenTrial:
        # The base class searches `get_all_trials`, which includes the earlier ones.
        return optuna.storages.BaseStorage.get_best_trial(self, study_id)


class _ReadOnlyStudy(optuna.Study):
    """What the objective sees as `trial.study`. Each method that would change a search refuses."""

    def stop(self) -> NoReturn:
        _refuse("stop", "set `stop_at` or `patience`")

    def enqueue_trial(self, *args: Any, **kwargs: Any) -> NoReturn:
        _refuse("enqueue_trial", "list it under `start_from` in the space")

    def set_user_attr(self, *args: Any, **kwargs: Any) -> NoReturn:
        _refuse("set_user_attr", "use trial.set_user_attr")

    def ask(self, *args: Any, **kwargs: Any) -> NoReturn:
        _refuse("ask", "the driver runs trials")

    def tell(self, *args: Any, **kwargs: Any) -> NoReturn:
        _refuse("tell", "the driver runs trials")

    def add_trial(self, *args: Any, **kwargs: Any) -> NoReturn:
        _refuse("add_trial", "the driver runs trials")

    def add_trials(self, *args: Any, **kwargs: Any) -> NoReturn:
        _refuse("add_trials", "the driver runs trials")

    def optimize(self, *args: Any, **kwargs: Any) -> NoReturn:
        _refuse("optimize", "the driver runs trials")


def _refuse(member: str, reason: str) -> NoReturn:
    raise NotImplementedError(f"trial.study.{member} cannot work in hydrotune: {reason}")
