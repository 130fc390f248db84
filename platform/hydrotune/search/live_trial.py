"""An Optuna trial on a worker. It decides alone, from its ticket, with no call to the driver."""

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
from hydrotune.search.rounding import RoundingTicket, rounded
from hydrotune.search.space.declared import is_scalar
from hydrotune.search.studies import add_study
from hydrotune.search.tickets import Drawn, Notes, Ticket
from hydrotune.searchers.coordinates import decode, encode

_LONGEST_ATTRIBUTE = 1_000_000
_unpickled = functools.lru_cache(maxsize=50_000)(pickle.loads)


class LiveTrial(optuna.Trial):
    """`given` are values that take the place of any proposal."""

    def __init__(self, ticket: Ticket, seed: int, given: Mapping[str, Any]) -> None:
        storage = _Past(ticket)
        study_id = add_study(storage, ticket.study, ticket.directions)
        pruner = pickle.loads(ticket.pruner) if ticket.pruner else optuna.pruners.NopPruner()
        study = _Study(ticket.study, storage, _Proposed(ticket, seed, given), pruner)
        trial_id = storage.create_new_trial(study_id)
        storage.get_trial(trial_id).number = ticket.number
        super().__init__(study, trial_id)
        self.seed = seed
        self._losses: list[str] = []

    def __getitem__(self, name: str) -> NoReturn:
        raise TypeError(
            f"with no `space`, the objective is given an Optuna trial, which has no [{name!r}]. "
            "Give a `space`, or call trial.suggest_float"
        )

    def set_user_attr(self, key: str, value: Any) -> None:
        kept = plain(value)
        if len(str(kept)) > _LONGEST_ATTRIBUTE:
            self._losses.append(f"the attribute '{key}' is over the limit of 1 MB, and is not kept")
            return
        if isinstance(kept, str) and not isinstance(value, str):
            self._losses.append(
                f"the attribute '{key}' is a {type(value).__name__}, which cannot be stored, so "
                "only its text is kept. Pickle it into trial.folder"
            )
        super().set_user_attr(key, value)

    def notes(self, pruned: bool) -> Notes:
        own = self.storage.get_trial(self._trial_id)
        return Notes(
            self.seed,
            pruned,
            list(own.intermediate_values.items()),
            plain({str(key): value for key, value in own.user_attrs.items()}),
            plain(own.system_attrs),
            any(value > 0 for value in self.constraints.values()),
            losses=self._losses,
        )

    def drawn(self) -> tuple[dict[str, Any], dict[str, Drawn]]:
        """Its parameters as they are shown, and as a sampler is told them."""
        own, drawn = self.storage.get_trial(self._trial_id), {}
        for name, distribution in own.distributions.items():
            stored = _storable(distribution)
            value = stored.to_external_repr(distribution.to_internal_repr(own.params[name]))
            drawn[name] = Drawn(value, distribution_to_json(stored))
        return plain(own.params), drawn


def _storable(distribution: BaseDistribution) -> BaseDistribution:
    if not isinstance(distribution, CategoricalDistribution):
        return distribution
    choices = [plain(choice) for choice in distribution.choices]
    texts = [choice if is_scalar(choice) else str(choice) for choice in choices]
    distinct = len(set(texts)) == len(texts) or all(map(is_scalar, distribution.choices))
    return CategoricalDistribution(
        texts if distinct else [f"{n}: {t}" for n, t in enumerate(texts)]
    )


class _Proposed(optuna.samplers.BaseSampler):
    """The driver's proposal, or for a parameter that is new, a draw from the trial's own seed."""

    def __init__(self, ticket: Ticket, seed: int, given: Mapping[str, Any]) -> None:
        self._proposed, self._seed, self._given = ticket.proposed, seed, given
        self._rounds = isinstance(ticket, RoundingTicket)

    def infer_relative_search_space(self, study: Any, trial: Any) -> dict[str, BaseDistribution]:
        return {}

    def sample_relative(self, study: Any, trial: Any, search_space: Any) -> dict[str, Any]:
        return {}

    def sample_independent(
        self, study: Any, trial: Any, param_name: str, param_distribution: Any
    ) -> Any:
        name, wanted = param_name, param_distribution
        choices = getattr(wanted, "choices", ())
        if name in self._given:
            return next(
                (c for c in choices if plain(c) == plain(self._given[name])), self._given[name]
            )
        value = self._draw(name, wanted)
        return rounded(value, wanted) if self._rounds else value

    def _draw(self, name: str, wanted: Any) -> Any:
        if not (proposed := self._proposed.get(name)):
            seed = f"{self._seed} {name}".encode(errors="surrogatepass")
            return decode(random.Random(seed).uniform(-1, 1), wanted)
        known = json_to_distribution(proposed.distribution)
        try:
            check_distribution_compatibility(known, _storable(wanted))
        except ValueError:
            raise ValueError(
                f"'{name}' was {known} in an earlier trial, and is {wanted} here. A parameter "
                "cannot change its kind, its scale or its choices: give each a name of its own"
            ) from None
        if choices := getattr(wanted, "choices", ()):
            return choices[int(known.to_internal_repr(proposed.value))]
        if known == wanted:
            return proposed.value
        # A range that depends on earlier values: the value if it fits, and otherwise its place.
        fits = wanted.low <= proposed.value <= wanted.high
        return decode(encode(proposed.value, wanted if fits else known), wanted)


class _Past(InMemoryStorage):
    """Holds one trial, and shows the ticket's earlier ones before it without copying them."""

    def __init__(self, ticket: Ticket) -> None:
        super().__init__()
        self._ticket = ticket
        self._by_states: dict[Any, list[FrozenTrial]] = {}

    def get_all_trials(
        self, study_id: int, deepcopy: bool = True, states: Container[TrialState] | None = None
    ) -> list[FrozenTrial]:
        if not self._ticket.pruner:
            _refuse("trials", "earlier trials are sent to workers only for a `pruner`")
        if (key := str(states)) not in self._by_states:
            past = map(_unpickled, self._ticket.past)
            self._by_states[key] = [t for t in past if states is None or t.state in states]
        return self._by_states[key] + super().get_all_trials(study_id, deepcopy, states)

    def get_best_trial(self, study_id: int) -> FrozenTrial:
        return optuna.storages.BaseStorage.get_best_trial(self, study_id)


class _Study(optuna.Study):
    """What would change the search from inside a trial is refused by name."""


def _refuse(name: str, why: str) -> NoReturn:
    raise NotImplementedError(f"trial.study.{name} cannot work in hydrotune: {why}")


for _name, _why in {
    "stop": "set `stop_at` or `patience`",
    "enqueue_trial": "list it under `start_from` in the space",
    "set_user_attr": "use trial.set_user_attr",
    **dict.fromkeys(
        ("ask", "tell", "add_trial", "add_trials", "optimize"), "the driver runs trials"
    ),
}.items():
    setattr(_Study, _name, lambda *_, name=_name, why=_why, **__: _refuse(name, why))
