"""Points MLflow at another store during a trial, and then restores the program's own state.

MLflow keeps the tracking URI, the active experiment and the open runs in private globals. Swapping
those takes microseconds and touches no store. If one of them has gone, MLflow's public functions
are used instead, which take milliseconds and write to the stores.
"""

import contextlib
import os
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from hydrotune.errors import warn
from hydrotune.executors.environment import environment

ARTIFACT_ROOT_VARIABLE = "_MLFLOW_SERVER_ARTIFACT_ROOT"
"""Where a new store keeps its artifacts. If MLflow stops reading this, they go to its default
folder, and are still found through each run's `artifact_uri`."""
_FLUENT_MODULE = "mlflow.tracking.fluent"
_SERVICE_MODULE = "mlflow.tracking._tracking_service.utils"
_RUN_VARIABLES = ("MLFLOW_RUN_ID", "MLFLOW_EXPERIMENT_ID", "MLFLOW_EXPERIMENT_NAME")
_PUBLIC_FUNCTIONS = frozenset(
    ("active_run", "end_run", "start_run", "set_experiment", "set_tracking_uri")
)
_DEFAULT_EXPERIMENT_ID = "0"


@dataclass
class _State:
    """What MLflow's `log_*` functions act on. The defaults are the state after importing MLflow."""

    tracking_uri: str | None = None
    experiment_id: str | None = None
    open_runs: list[Any] = field(default_factory=list)
    """The outermost run comes first."""


@contextlib.contextmanager
def using_store(uri: str, variables: Mapping[str, str]) -> Iterator[None]:
    """Make MLflow log to another store for a block, with no active experiment and no open run.

    This does not import MLflow. The block may do so.

    Args:
        uri: The tracking URI of the store.
        variables: Further environment variables to set for the block.
    """
    block_variables = {**variables, "MLFLOW_TRACKING_URI": uri, **dict.fromkeys(_RUN_VARIABLES)}
    is_swapped = not _needs_public_functions()
    saved = _swap_globals(_State()) if is_swapped else _suspend_runs()
    try:
        with environment(block_variables):
            try:
                if not is_swapped:
                    _reset(uri, reset_experiment=saved.experiment_id is not None)
                yield
            finally:
                if _needs_public_functions():  # asked again, as the block may have imported MLflow
                    _reset(uri, reset_experiment="MLFLOW_EXPERIMENT_ID" in os.environ)
                    sys.modules["mlflow"].set_tracking_uri(saved.tracking_uri)
                for name in _RUN_VARIABLES:  # `mlflow.set_experiment` sets one of them
                    os.environ.pop(name, None)
    finally:
        if is_swapped:
            _swap_globals(saved)
        else:
            _resume(saved)


def _has_private_globals() -> bool:
    fluent, service = sys.modules.get(_FLUENT_MODULE), sys.modules.get(_SERVICE_MODULE)
    run_stack = getattr(fluent, "_active_run_stack", None)
    return (
        hasattr(service, "_tracking_uri")
        and hasattr(fluent, "_active_experiment_id")
        and hasattr(run_stack, "get")
        and hasattr(run_stack, "set")
    )


def _needs_public_functions() -> bool:
    """Return whether MLflow has been imported, and lacks one of the private globals."""
    # Another thread may be part of the way through importing it.
    names = getattr(sys.modules.get("mlflow"), "__dict__", {})
    return names.keys() >= _PUBLIC_FUNCTIONS and not _has_private_globals()


def _swap_globals(state: _State) -> _State:
    """Put a state into MLflow's private globals, if they exist, and return the one they held."""
    if not _has_private_globals():
        return _State()
    fluent: Any = sys.modules[_FLUENT_MODULE]
    service: Any = sys.modules[_SERVICE_MODULE]
    before = _State(
        tracking_uri=service._tracking_uri,
        experiment_id=fluent._active_experiment_id,
        open_runs=fluent._active_run_stack.get(),
    )
    service._tracking_uri = state.tracking_uri
    fluent._active_experiment_id = state.experiment_id
    fluent._active_run_stack.set(state.open_runs)
    return before


def _suspend_runs() -> _State:
    """Close the program's open runs without finishing them, and return its state."""
    import mlflow

    return _State(
        tracking_uri=mlflow.get_tracking_uri() if mlflow.is_tracking_uri_set() else None,
        # MLflow has no function that returns the active experiment, but it sets this variable.
        experiment_id=os.environ.get("MLFLOW_EXPERIMENT_ID"),
        open_runs=_close_runs(),
    )


def _close_runs() -> list[Any]:
    """Close every open run, leaving its status as running. Return them, the outermost first."""
    import mlflow

    runs: list[Any] = []
    while (run := mlflow.active_run()) and not any(run is closed for closed in runs):
        runs.insert(0, run)
        # MLflow closes the run before it writes to the store, where the run may have been deleted.
        with contextlib.suppress(mlflow.MlflowException):
            mlflow.end_run("RUNNING")
    return runs


def _reset(uri: str, *, reset_experiment: bool) -> None:
    """Leave MLflow on the store at `uri`, with no open run."""
    import mlflow

    _close_runs()
    mlflow.set_tracking_uri(uri)
    if reset_experiment:  # no function unsets it, but every store has the default experiment
        mlflow.set_experiment(experiment_id=_DEFAULT_EXPERIMENT_ID)


def _resume(state: _State) -> None:
    """Make the program's experiment active again, and reopen its runs."""
    import mlflow

    try:
        if state.experiment_id is not None:
            mlflow.set_experiment(experiment_id=state.experiment_id)
        for run in state.open_runs:
            mlflow.start_run(run_id=run.info.run_id, nested=True)
    except mlflow.MlflowException as error:
        warn(
            f"your program's MLflow experiment or run could not be reopened after a trial: {error} "
            "Call mlflow.set_experiment and mlflow.start_run again before you log more."
        )
