"""Calling a user's function for one trial, and reading its answer."""

import contextlib
import functools
import hashlib
import json
import numbers
import os
import random
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.random.mtrand import get_bit_generator, set_bit_generator

from hydrotune.executors.tasks import describe_error, traceback_of
from hydrotune.files import plain
from hydrotune.objectives.function import capture, mlflow_capture
from hydrotune.objectives.function.observer.hydrotune_audit import Access
from hydrotune.objectives.function.observing import observing
from hydrotune.objectives.function.portable import Portable
from hydrotune.search.tickets import Answer, Notes, Ticket

PLAIN_METRIC = "value"
_LENT = np.random.MT19937()


@dataclass(frozen=True)
class _Object:
    """Stands for one of the portable's `objects` on the way to a worker."""

    position: int


def _pack(seed: int, by_number: bool, objects: Sequence[Any], ticket: Ticket) -> tuple[int, Ticket]:
    """What a worker is sent: the trial's seed, and its ticket."""
    places = {id(value): _Object(n) for n, value in enumerate(objects)}
    packed = {name: places.get(id(value), value) for name, value in ticket.params.items()}
    known_by = {"trial": ticket.number} if by_number else ticket.params
    return _trial_seed(seed, known_by), replace(ticket, params=packed)


@dataclass(frozen=True)
class FunctionCaller:
    """Calls the function, whose answer is a number, one for each metric, or a dict of them."""

    portable: Portable
    metrics: Sequence[str]
    seed: int
    takes: Literal["params", "trial", "both"] = "params"

    @property
    def pack(self) -> Callable[[Ticket], tuple[int, Ticket]]:
        """It holds nothing of the function, which a coordinator need not load."""
        return functools.partial(_pack, self.seed, self.takes == "trial", self.portable.objects)

    def __call__(self, data: None, packed: tuple[int, Ticket]) -> Answer:
        """A trial that raises still has its curve, its output and the parameters that it drew."""
        seed, ticket = packed
        objects = self.portable.objects
        params = {
            n: objects[v.position] if type(v) is _Object else v for n, v in ticket.params.items()
        }
        trial: Any = None
        if self.takes != "params":
            from hydrotune.objectives.function.trial import (  # Optuna loads slowly
                UserTrial,
                UserTrialWithSpace,
            )

            trial = (UserTrial if self.takes == "trial" else UserTrialWithSpace)(
                ticket, seed, params
            )
        arguments = [_own_copy(params)] * (self.takes != "trial") + [trial] * bool(
            trial is not None
        )
        answer, pruned = Answer(), False
        accesses: list[Access] = []
        with mlflow_capture.redirected() as logged, self.portable.importable():
            try:
                with capture.listening(), _seeded(seed), observing() as accesses:
                    if self.portable.working_folder:
                        os.chdir(self.portable.working_folder)
                    answer = Answer(self._metrics(self.portable.function(*arguments)))
            except (Exception, SystemExit) as error:
                if not (pruned := any(c.__name__ == "TrialPruned" for c in type(error).__mro__)):
                    answer = Answer(error=describe_error(error), traceback=traceback_of(error))
            finally:
                files, losses = trial.take_files() if trial is not None else ({}, [])
        notes = Notes(seed, pruned) if trial is None else trial.notes(pruned)
        notes = replace(notes, logged=logged.values, losses=notes.losses + losses + logged.losses)
        texts = {"output.txt": capture.output(), "traceback.txt": answer.traceback}
        records = {name: text.encode(errors="replace") for name, text in texts.items() if text}
        shown, drawn = trial.drawn() if self.takes == "trial" else (None, {})
        return replace(
            answer,
            notes=notes,
            params=shown,
            drawn=drawn,
            records=records | logged.files,
            files=files,
            accesses=accesses,
        )

    def _metrics(self, answer: Any) -> dict[str, float | None]:
        named = self._named(answer)
        for name in self.metrics:
            if name in named and _number(named[name]) is None:
                what = f"'{name}' as " if isinstance(answer, Mapping) else ""
                raise TypeError(f"the objective returned {what}{named[name]!r:.80}, not a number")
        return {name: _number(value) for name, value in named.items()}

    def _named(self, answer: Any) -> dict[str, Any]:
        if set(self.metrics) <= set(getattr(answer, "_fields", ())):
            answer = answer._asdict()
        elif hasattr(answer, "keys") and set(self.metrics) <= set(answer.keys()):
            answer = dict(answer.items())  # a pandas Series
        if isinstance(answer, Mapping):
            return dict(_flattened(answer))
        several = isinstance(answer, tuple | list) or getattr(answer, "ndim", 0) == 1
        values = list(answer) if several else [answer]
        if several and len(values) != len(self.metrics):
            raise TypeError(
                f"the objective returned {len(values)} values, and `metric` names "
                f"{len(self.metrics)}. Name each, as in metric: [loss, size], give a `direction` "
                "for each, or return a dict"
            )
        return dict(zip(self.metrics, values, strict=False))


def _flattened(answer: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in answer.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}/")
        else:
            yield f"{prefix}{key}", value


def _number(value: Any) -> float | None:
    """Also from an array or a tensor of one element."""
    with contextlib.suppress(TypeError, ValueError, RuntimeError, OverflowError):
        if not isinstance(value, numbers.Real) and hasattr(value, "item"):
            value = value.item()
        if not isinstance(value, str | bytes):
            return float(value)
    return None


def _own_copy(value: Any) -> Any:
    """So that a trial which changes a list or an array does not change the space."""
    if type(value) is dict:
        return {key: _own_copy(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_own_copy, value))
    return value.copy() if isinstance(value, set | np.ndarray) else value


def _trial_seed(seed: int, params: Mapping[str, Any]) -> int:
    try:
        text = json.dumps([seed, plain(params)], sort_keys=True)
    except TypeError:  # keys that cannot be sorted
        text = json.dumps([seed, plain(params)])
    return int(hashlib.sha256(text.encode()).hexdigest()[:8], 16)


@contextlib.contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """An objective that uses the global generators then gives the same answer on any worker."""
    # Lending NumPy another generator is much quicker than copying its state out and back.
    python_state, numpy_own = random.getstate(), get_bit_generator()
    random.seed(seed)
    set_bit_generator(_LENT)
    np.random.seed(seed)
    if torch := sys.modules.get("torch"):
        torch_state = torch.get_rng_state()
        torch.manual_seed(seed)
    try:
        yield
    finally:
        if torch:
            torch.set_rng_state(torch_state)
        random.setstate(python_state)
        set_bit_generator(numpy_own)
