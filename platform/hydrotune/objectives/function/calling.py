"""Calls a user's function for one trial, on a worker, and makes a `TrialResult` of its answer."""

import contextlib
import numbers
import os
import random
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.random.mtrand import get_bit_generator, set_bit_generator

from hydrotune.executors.tasks import describe_error, traceback_of
from hydrotune.objectives import capture, seeds
from hydrotune.objectives.function import mlflow_capture
from hydrotune.objectives.function.observer.hydrotune_audit import Access
from hydrotune.objectives.function.observing import observing, without_temporary_files
from hydrotune.objectives.function.portable import PortableFunction
from hydrotune.objectives.metric_names import flattened
from hydrotune.objectives.worker_files import WorkerFiles
from hydrotune.search.trial import TrialRequest, TrialResult
from hydrotune.search.trial_events import Accessed, Raised, Reported
from hydrotune.search.trial_stream import TrialStream

if TYPE_CHECKING:
    from hydrotune.objectives.calibration.scoring import Calibration
    from hydrotune.objectives.function.trial import UserTrial

Arguments = Literal["params", "trial", "both"]
"""Whether a function is f(params), f(trial) or f(params, trial).

An f(trial) is Optuna's *define-by-run* style: it has no space, and asks the trial for parameters.
"""
_TRIAL_GENERATOR = np.random.MT19937()


@dataclass(frozen=True)
class _ObjectReference:
    """Stands for one of the space's objects, which each worker already has, by its position."""

    position: int


@dataclass(frozen=True)
class RequestPacker:
    """Prepares a trial's request for a worker, and returns it with the trial's seed.

    This runs in the coordinator, which asks the searcher for proposals. So it does not hold the
    user's function.

    Attributes:
        search_seed: The seed of the search.
        seeds_by_number: Whether a trial's seed is derived from its number, and not from its
            parameters. That is for an f(trial), whose parameters are not known until it runs.
        objects: The space's values that are not plain data, such as classes. The request refers to
            each by its position.
    """

    search_seed: int
    seeds_by_number: bool
    objects: Sequence[Any]

    def __call__(self, request: TrialRequest) -> tuple[int, TrialRequest]:
        references = {id(value): _ObjectReference(n) for n, value in enumerate(self.objects)}
        params = {name: references.get(id(value), value) for name, value in request.params.items()}
        identity = {"trial": request.number} if self.seeds_by_number else request.params
        return seeds.trial_seed(self.search_seed, identity), replace(request, params=params)


@dataclass(frozen=True)
class FunctionCaller:
    """Runs one trial of a user's function.

    Attributes:
        portable: The function, with all that it needs on a worker.
        goals: The names of the metrics that are optimised.
        arguments: What the function is called with.
    """

    portable: PortableFunction
    goals: Sequence[str]
    arguments: Arguments = "params"

    def __call__(
        self, calibration: "Calibration | None", packed: tuple[int, TrialRequest]
    ) -> TrialResult:
        """Return the trial's result, and send its events to the driver while it runs.

        With a `calibration`, the function returns a series, and the metrics are computed from that.
        A trial that raises an exception keeps its reported values, its output and its parameters.
        """
        trial_seed, request = packed
        seed = seeds.replicate_seed(trial_seed, request.replicate)
        params = {
            name: self.portable.objects[value.position]
            if type(value) is _ObjectReference
            else value
            for name, value in request.params.items()
        }
        accesses = _Accesses()
        stream = TrialStream(request)
        # In this order, an interrupted trial's last events are sent before anything is deleted.
        with (
            mlflow_capture.capturing_logs() as logs,
            self.portable.importable(),
            WorkerFiles(stream, request.max_file_bytes, logs.artifacts, accesses.if_new) as files,
            stream,
        ):
            files.restore()
            trial = self._make_trial(request, params, stream, files, seed=seed, draws=trial_seed)
            with capture.capturing_output():
                stream.add_source(capture.take_output)
                stream.add_source(logs.take_new_events)
                returned, answer = self._call(params, trial, seed, accesses)
            if not (answer.error or answer.pruned):
                answer = self._scores_of(returned, calibration, files)
            may_be_kept = request.wants_files and not (answer.error or answer.pruned)
            file_remarks = files.send_at_end(with_folder=may_be_kept)

        stream.add_closing_events([*capture.take_output(), Accessed(accesses.observed)])
        if answer.traceback:
            stream.add_closing_events([Raised(answer.traceback)])
        logged = Reported()
        if stream.saved:
            logged.add(stream.saved.reported)
        logged.add(logs.reported)
        result = TrialResult(seed=seed) if trial is None else trial.to_result()
        result = replace(
            result,
            metrics=answer.metrics,
            non_numeric_metrics=answer.non_numeric_metrics,
            pruned=answer.pruned,
            error=answer.error,
            traceback=answer.traceback,
            mlflow_values=logged.mlflow_values,
            remarks=[*result.remarks, *answer.remarks, *file_remarks],
        )
        return stream.completed(result)

    def _make_trial(
        self,
        request: TrialRequest,
        params: dict[str, Any],
        stream: TrialStream,
        files: WorkerFiles,
        *,
        seed: int,
        draws: int,
    ) -> "UserTrial | None":
        """Return the function's `trial`, if it takes one. `draws` seeds its new parameters."""
        if self.arguments == "params":
            return None
        # Imported here, because Optuna loads slowly and many functions need no trial.
        from hydrotune.objectives.function.trial import UserTrial, UserTrialWithSpace

        trial_class = UserTrial if self.arguments == "trial" else UserTrialWithSpace
        return trial_class(request, seed, params, stream, parameter_seed=draws, files=files)

    def _call(
        self, params: dict[str, Any], trial: "UserTrial | None", seed: int, accesses: "_Accesses"
    ) -> tuple[Any, TrialResult]:
        """Return what the function returned, and a result that says if it failed or was pruned.

        The files and libraries that it uses are added to `accesses`.
        """
        arguments = [] if self.arguments == "trial" else [_copy_containers(params)]
        if trial is not None:
            arguments.append(trial)
        try:
            with _seeded(seed), observing() as accesses.observed:
                if self.portable.working_folder:
                    os.chdir(self.portable.working_folder)
                return self.portable.function(*arguments), TrialResult()
        except (Exception, SystemExit) as error:
            if isinstance(error, SystemExit) and _was_raised_by_an_interrupt(error):
                raise KeyboardInterrupt from None
            # Optuna's exception is known by its name, so that Optuna need not be imported.
            if any(parent.__name__ == "TrialPruned" for parent in type(error).__mro__):
                return None, TrialResult(pruned=True)
            return None, TrialResult(error=describe_error(error), traceback=traceback_of(error))

    def _scores_of(
        self, returned: Any, calibration: "Calibration | None", files: WorkerFiles
    ) -> TrialResult:
        """Return the metrics that follow from what the function returned, or else an error."""
        try:
            if calibration:
                return calibration.score_returned(returned, keep_in=files.folder)
            return self._read_metrics(returned)
        except Exception as error:
            return TrialResult(error=describe_error(error), traceback=traceback_of(error))

    def _read_metrics(self, returned: Any) -> TrialResult:
        metrics, non_numeric = {}, []
        for name, value in self._by_name(returned).items():
            number = _as_number(value)
            if number is not None:
                metrics[name] = number
            elif name in self.goals:
                which = f"'{name}' as " if isinstance(returned, Mapping) else ""
                raise TypeError(f"the objective returned {which}{value!r:.80}, not a number")
            else:
                non_numeric.append(name)
        return TrialResult(metrics, non_numeric_metrics=non_numeric)

    def _by_name(self, returned: Any) -> dict[str, Any]:
        """Return a number, a sequence, a named tuple, a Series or a dict as a dict of metrics."""
        goals = set(self.goals)
        if goals <= set(getattr(returned, "_fields", ())):
            returned = returned._asdict()
        elif hasattr(returned, "keys") and goals <= set(returned.keys()):
            returned = dict(returned.items())
        if isinstance(returned, Mapping):
            return dict(flattened(returned))
        is_sequence = isinstance(returned, tuple | list) or getattr(returned, "ndim", 0) == 1
        values = list(returned) if is_sequence else [returned]
        if is_sequence and len(values) != len(self.goals):
            raise TypeError(
                f"the objective returned {len(values)} values, and `metric` names "
                f"{len(self.goals)}. Name each, as in metric: [loss, size], give a `direction` "
                "for each, or return a dict"
            )
        return dict(zip(self.goals, values, strict=False))


class _Accesses:
    """The files, libraries and programs that a trial has used so far."""

    def __init__(self) -> None:
        self.observed: list[Access] = []
        self._count_sent = 0

    def if_new(self) -> list[Accessed]:
        """Return an event with all of them, unless there are no more than at the last call."""
        observed = list(self.observed)
        if len(observed) == self._count_sent:
            return []
        self._count_sent = len(observed)
        return [Accessed(without_temporary_files(observed))]


def _was_raised_by_an_interrupt(error: BaseException) -> bool:
    """Return whether an exception was raised while Ctrl-C was being handled.

    Lightning answers Ctrl-C with `sys.exit`. That must stop the search, and not fail the trial.
    """
    return isinstance(error.__context__, KeyboardInterrupt)


def _as_number(value: Any) -> float | None:
    """Return a number, or an array or tensor of one element, as a float. Otherwise return None."""
    with contextlib.suppress(TypeError, ValueError, RuntimeError, OverflowError):
        if not isinstance(value, numbers.Real) and hasattr(value, "item"):
            value = value.item()
        if not isinstance(value, str | bytes):
            return float(value)
    return None


def _copy_containers(value: Any) -> Any:
    """Copy a value's lists, dicts, sets and arrays, so that a trial cannot change the space."""
    if type(value) is dict:
        return {key: _copy_containers(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_copy_containers, value))
    return value.copy() if isinstance(value, set | np.ndarray) else value


@contextlib.contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Seed the global generators of Python, NumPy and PyTorch for the block, and then restore them.

    An objective that uses them then gives the same answer on any worker.
    """
    python_state = random.getstate()
    random.seed(seed)
    # Giving NumPy another generator is much quicker than copying its state out and back.
    numpy_generator = get_bit_generator()
    set_bit_generator(_TRIAL_GENERATOR)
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
        set_bit_generator(numpy_generator)
