"""The Optuna trial that an objective is given on a worker.

It answers `suggest_*` and `should_prune` from its `TrialRequest` alone, with no call back to the
process that runs the search. What the objective reports goes there in the background, through the
trial's `TrialStream`.
"""

import functools
import pickle
import random
from collections.abc import Callable, Container, Iterable, Mapping
from typing import Any, NoReturn

import optuna
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    check_distribution_compatibility,
    distribution_to_json,
    json_to_distribution,
)
from optuna.trial import FrozenTrial, TrialState

from hydrotune.files import plain
from hydrotune.search.rounding import rounded
from hydrotune.search.space.declared import is_scalar
from hydrotune.search.studies import FastCurveStorage, add_study
from hydrotune.search.thinning import POINTS_KEPT_WHOLE, stride_at
from hydrotune.search.trial import TrialRequest, TrialResult
from hydrotune.search.trial_events import Reported, Suggestion
from hydrotune.search.trial_stream import TrialStream
from hydrotune.searchers.coordinates import decode, encode

_MAX_ATTRIBUTE_LENGTH = 1_000_000
_ASKED_AT_KEY = "hydrotune:pruner_asked_at"
"""The system attribute that holds the length of a long curve when the pruner was last asked."""
_unpickle_once = functools.lru_cache(maxsize=50_000)(pickle.loads)
"""A worker shows the same earlier trials to many pruners, and unpickles each only once."""

OtherTrials = Callable[[Container[TrialState] | None], list[FrozenTrial]]
"""Lists the trials that a pruner compares a trial with: those in the given states, or else all."""


class LiveTrial(optuna.Trial):
    """A running trial, in a study of its own that lives in the worker's memory.

    Args:
        request: What the worker was sent for this trial.
        seed: The trial's own seed.
        fixed_params: Values that take the place of any proposal, such as those of `start_from`.
        stream: Takes the trial's reports to the driver, and has what it saved at a checkpoint.
        parameter_seed: Seeds the parameters that nothing was proposed for. By default it is `seed`.
        other_trials: What the pruner is shown, in place of the request's `earlier_trials`.
    """

    def __init__(
        self,
        request: TrialRequest,
        seed: int,
        fixed_params: Mapping[str, Any],
        stream: TrialStream | None = None,
        *,
        parameter_seed: int | None = None,
        other_trials: OtherTrials | None = None,
    ) -> None:
        if request.pruner and not other_trials:
            other_trials = _PickledTrials(request.earlier_trials)
        storage = _StorageWithOtherTrials(other_trials)
        study_id = add_study(storage, request.search_name, request.directions)
        sampler_seed = seed if parameter_seed is None else parameter_seed
        sampler = _RequestSampler(request, sampler_seed, fixed_params)
        pruner = pickle.loads(request.pruner) if request.pruner else optuna.pruners.NopPruner()
        study = _ReadOnlyStudy(request.search_name, storage, sampler, pruner)
        self._id_in_storage = storage.create_new_trial(study_id)
        self._stream = stream or TrialStream()
        self._thins_long_curves = request.thins_long_curves
        self._notes_first_params = request.is_on_step_clock
        self._saved = self._stream.saved.reported if self._stream.saved else Reported()

        stored = storage.get_trial(self._id_in_storage)
        stored.number = request.number
        stored.intermediate_values.update(self._saved.curve)
        stored.user_attrs.update({**request.user_attrs, **self._saved.user_attrs})
        stored.system_attrs.update(self._saved.system_attrs)
        super().__init__(study, self._id_in_storage)
        self.seed = seed
        self._reported = Reported()
        """The curve, the remarks, and the user attributes as they were when they were set."""
        self._reported.add(self._saved)
        self._taken = Reported()
        """What the driver has been given."""
        self._taken.add(self._saved)
        self._stream.add_source(self._take_new_events)

    def report(self, value: float, step: int) -> None:
        super().report(value, step)
        values = self.storage.get_trial(self._id_in_storage).intermediate_values
        if len(values) > len(self._reported.curve):  # Optuna ignores a step that it already has
            if self._notes_first_params and not self._reported.curve:
                self._reported.first_params += self.distributions
            self._reported.curve.append((int(step), values[int(step)]))
            self._stream.note_report()

    def should_prune(self) -> bool:
        # Optuna's pruners look through the whole curve, which would take quadratic time in all.
        length = len(self._reported.curve)
        if self._thins_long_curves and length > POINTS_KEPT_WHOLE:
            stored = self.storage.get_trial_system_attrs(self._id_in_storage)
            if length < stored.get(_ASKED_AT_KEY, 0) + stride_at(length):
                return False
            if super().should_prune():
                return True
            self.storage.set_trial_system_attr(self._id_in_storage, _ASKED_AT_KEY, length)
            return False
        return super().should_prune()

    def add_remark(self, remark: str) -> None:
        """Note a problem that does not fail the trial. It goes into the `error` column."""
        if remark not in self._reported.remarks:
            self._reported.remarks.append(remark)

    def __getitem__(self, name: str) -> NoReturn:
        raise TypeError(
            f"with no `space`, the objective is given an Optuna trial, which has no [{name!r}]. "
            "Give a `space`, or call trial.suggest_float"
        )

    def set_user_attr(self, key: str, value: Any) -> None:
        storable = plain(value)
        if len(str(storable)) > _MAX_ATTRIBUTE_LENGTH:
            self.add_remark(f"the attribute '{key}' is over the limit of 1 MB, and is not kept")
            return
        if isinstance(storable, str) and not isinstance(value, str):
            self.add_remark(
                f"the attribute '{key}' is a {type(value).__name__}, which cannot be stored, so "
                "only its text is kept. Pickle it into trial.folder"
            )
        super().set_user_attr(key, value)
        self._reported.user_attrs[str(key)] = storable

    def to_result(self) -> TrialResult:
        """Return a result with what the objective has done through this trial, but no metrics."""
        stored = self.storage.get_trial(self._id_in_storage)
        params, suggestions = self._suggested()
        return TrialResult(
            seed=self.seed,
            curve=self._reported.curve,
            user_attrs=plain({str(key): value for key, value in stored.user_attrs.items()}),
            system_attrs=plain(stored.system_attrs),
            breaks_constraint=any(value > 0 for value in self.constraints.values()),
            remarks=self._reported.remarks,
            params=params,
            suggestions=suggestions,
            first_params=self._reported.first_params,
        )

    def _suggested(self) -> tuple[dict[str, Any], dict[str, Suggestion]]:
        """Return the parameters so far: as trials.csv shows them, and as the searcher is told."""
        stored = self.storage.get_trial(self._id_in_storage)
        suggestions = suggestions_of(stored)
        params = {name: plain(stored.params[name]) for name in suggestions}
        return self._saved.params | params, self._saved.suggestions | suggestions

    def _take_new_events(self) -> list[Reported]:
        """Return what is new since the last call. This runs beside the objective, in a thread."""
        reported, taken = self._reported, self._taken
        # The curve is read first, so that no step arrives before the parameters that preceded it.
        new_points = reported.curve[len(taken.curve) :]
        first_params = reported.first_params[len(taken.first_params) :]
        params, suggestions = self._suggested()
        system_attrs = plain(dict(self.storage.get_trial_system_attrs(self._id_in_storage)))
        new = Reported(
            curve=new_points,
            first_params=first_params,
            remarks=reported.remarks[len(taken.remarks) :],
            params=_changed(params, taken.params),
            suggestions=_changed(suggestions, taken.suggestions),
            user_attrs=_changed(dict(reported.user_attrs), taken.user_attrs),
            system_attrs=_changed(system_attrs, taken.system_attrs),
        )
        taken.add(new)
        return [new] if new else []


def _changed(now: dict[str, Any], before: dict[str, Any]) -> dict[str, Any]:
    """Return the items of `now` that `before` lacks, or has with another value."""
    return {
        key: value
        for key, value in now.items()
        if key not in before or (value is not before[key] and value != before[key])
    }


def suggestions_of(trial: FrozenTrial) -> dict[str, Suggestion]:
    """Return each parameter of an Optuna trial with its distribution, in a form that JSON holds."""
    suggestions = {}
    # The objective may be adding a parameter in another thread, so the loop is over a copy.
    for name, distribution in dict(trial.distributions).items():
        storable = storable_distribution(distribution)
        value = storable.to_external_repr(distribution.to_internal_repr(trial.params[name]))
        suggestions[name] = Suggestion(value, distribution_to_json(storable))
    return suggestions


def storable_distribution(distribution: BaseDistribution) -> BaseDistribution:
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
        recorded = self._request.recorded.get(param_name)
        if recorded and recorded.distribution == distribution_to_json(
            storable_distribution(param_distribution)
        ):
            return _as_wanted(recorded, param_distribution)
        value = self._proposed_value(param_name, param_distribution)
        return rounded(value, param_distribution) if self._request.rounds_suggestions else value

    def _proposed_value(self, name: str, wanted: Any) -> Any:
        """Return a value from the distribution that the objective `wanted`."""
        suggestion = self._request.recorded.get(name) or self._request.suggestions.get(name)
        if suggestion is None:
            return self._random_value(name, wanted)
        proposed_from = json_to_distribution(suggestion.distribution)
        try:
            check_distribution_compatibility(proposed_from, storable_distribution(wanted))
        except ValueError:
            if self._request.allows_changed_parameters:
                return self._value_after_edit(name, wanted)
            raise ValueError(
                f"'{name}' was {proposed_from} in an earlier trial, and is {wanted} here. A "
                "parameter cannot change its kind, its scale or its choices: give each a name of "
                "its own"
            ) from None
        return _as_wanted(suggestion, wanted)

    def _value_after_edit(self, name: str, wanted: Any) -> Any:
        """Return a value for a parameter whose kind or choices have changed.

        A trial that ran before keeps its value, if that is still allowed.
        """
        recorded = self._request.recorded.get(name)
        choices = getattr(storable_distribution(wanted), "choices", None)
        if recorded and choices and recorded.value in choices:
            return wanted.choices[choices.index(recorded.value)]
        return self._random_value(name, wanted)

    def _random_value(self, name: str, wanted: Any) -> Any:
        seed = f"{self._seed} {name}".encode(errors="surrogatepass")
        return decode(random.Random(seed).uniform(-1, 1), wanted)


def _as_wanted(suggestion: Suggestion, wanted: Any) -> Any:
    """Return a suggestion's value in the distribution that the objective `wanted`."""
    proposed_from = json_to_distribution(suggestion.distribution)
    if choices := getattr(wanted, "choices", ()):
        return choices[int(proposed_from.to_internal_repr(suggestion.value))]
    if proposed_from == wanted:
        return suggestion.value
    # This range depends on other values. The proposal is kept if it lies within the range, and is
    # otherwise moved to the same relative position in it.
    fits = wanted.low <= suggestion.value <= wanted.high
    position = encode(suggestion.value, wanted if fits else proposed_from)
    return decode(position, wanted)


class _PickledTrials:
    """The `OtherTrials` of a request. They are unpickled when the pruner first asks for them."""

    def __init__(self, pickled: Iterable[bytes]) -> None:
        self._pickled = tuple(pickled)
        self._by_states: dict[str, list[FrozenTrial]] = {}

    def __call__(self, states: Container[TrialState] | None) -> list[FrozenTrial]:
        key = str(states)
        if key not in self._by_states:
            latest = {trial.number: trial for trial in map(_unpickle_once, self._pickled)}
            self._by_states[key] = [
                trial for trial in latest.values() if states is None or trial.state in states
            ]
        return self._by_states[key]


class _StorageWithOtherTrials(FastCurveStorage):
    """Holds the running trial, and lists the other trials too, without copying them."""

    def __init__(self, other_trials: OtherTrials | None) -> None:
        super().__init__()
        self._other_trials = other_trials

    def get_all_trials(
        self, study_id: int, deepcopy: bool = True, states: Container[TrialState] | None = None
    ) -> list[FrozenTrial]:
        if not self._other_trials:
            _refuse("trials", "earlier trials are sent to workers only for a `pruner`")
        return self._other_trials(states) + super().get_all_trials(study_id, deepcopy, states)

    def get_best_trial(self, study_id: int) -> FrozenTrial:
        # The base class searches `get_all_trials`, which includes the earlier ones.
        return optuna.storages.BaseStorage.get_best_trial(self, study_id)


class _ReadOnlyStudy(optuna.Study):
    """What the objective sees as `trial.study`. Each method that would change a search refuses."""

    def stop(self) -> NoReturn:
        _refuse("stop", "set `stop_at` or `patience`, or call it from one of `callbacks`")

    def enqueue_trial(self, *args: Any, **kwargs: Any) -> NoReturn:
        _refuse("enqueue_trial", "list it under `start_from`, or call it from one of `callbacks`")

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
