"""An objective's own calls to MLflow. They go to a scratch store on its worker, and from there
with its answer to the driver, so they arrive once and need no route to the real store."""

import atexit
import contextlib
import logging
import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydrotune.executors.environment import environment, scratch_folder
from hydrotune.objectives.function.capture import files_in

_SCRATCH = Path(scratch_folder(), f"hydrotune-mlflow-{uuid.uuid4().hex}")
"""MLflow makes it when it is first used, so an objective that does not use it pays nothing."""
_DATABASE, _ARTIFACTS = _SCRATCH / "mlflow.db", _SCRATCH / "artifacts"
_URI = f"sqlite:///{_DATABASE}"
_FLUENT, _SERVICE = "mlflow.tracking.fluent", "mlflow.tracking._tracking_service.utils"
atexit.register(shutil.rmtree, _SCRATCH, ignore_errors=True)
logging.getLogger("mlflow.store.db.utils").addFilter(  # making it is no part of a trial's output
    lambda record: os.environ.get("MLFLOW_TRACKING_URI") != _URI
)


@dataclass
class Logged:
    values: dict[str, Any] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)
    losses: list[str] = field(default_factory=list)


@contextlib.contextmanager
def redirected() -> Iterator[Logged]:
    """What it yields is complete when it ends."""
    logged, stamp = Logged(), _stamp()
    variables = {"MLFLOW_TRACKING_URI": _URI, "_MLFLOW_SERVER_ARTIFACT_ROOT": str(_ARTIFACTS)}
    variables |= {
        "MLFLOW_DISABLE_TELEMETRY": "true",
        "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    }
    if "://" in (
        store := os.environ.get("MLFLOW_TRACKING_URI", "")
    ):  # so that models:/ still loads
        variables["MLFLOW_REGISTRY_URI"] = os.environ.get("MLFLOW_REGISTRY_URI", store)
    unset = dict.fromkeys(("MLFLOW_RUN_ID", "MLFLOW_EXPERIMENT_ID", "MLFLOW_EXPERIMENT_NAME"))
    before = _swap(None, None, [])
    try:
        with environment(variables | unset):
            try:
                yield logged
            finally:
                if _stamp() != stamp:
                    _collect(logged)
    finally:
        _swap(*before)


def _swap(uri: str | None, experiment: str | None, runs: list[Any]) -> tuple[Any, Any, Any]:
    """A script's own store, experiment and open runs are put aside for the trial. MLflow's
    functions for this cannot restore them, and take milliseconds."""
    fluent: Any = sys.modules.get(_FLUENT)
    service: Any = sys.modules.get(_SERVICE)
    if not (fluent and service):
        return None, None, []
    before = service._tracking_uri, fluent._active_experiment_id, fluent._active_run_stack.get()
    service._tracking_uri, fluent._active_experiment_id = uri, experiment
    fluent._active_run_stack.set(runs)
    return before


def _stamp() -> tuple[int, int] | None:
    if not os.access(_DATABASE, os.F_OK):
        return None
    return (status := _DATABASE.stat()).st_mtime_ns, status.st_size


def _collect(logged: Logged) -> None:
    """Every run that the trial made counts as its own, nested ones too."""
    import mlflow

    mlflow.flush_async_logging()
    client = mlflow.MlflowClient(_URI)
    experiments = [experiment.experiment_id for experiment in client.search_experiments()]
    params: dict[str, str] = {}
    tags: dict[str, str] = {}
    metrics, places = [], []
    for run in client.search_runs(experiments, order_by=["start_time"], max_results=5000):
        run_id = run.info.run_id
        params |= run.data.params
        tags |= {key: v for key, v in run.data.tags.items() if not key.startswith("mlflow.")}
        for key in run.data.metrics:
            metrics += [
                [key, m.value, m.timestamp, m.step] for m in client.get_metric_history(run_id, key)
            ]
        places.append((run.info.artifact_uri, "artifacts/"))
        client.delete_run(run_id)
    for model in client.search_logged_models(experiments):
        places.append((model.artifact_location, f"artifacts/{model.name}/"))
        client.delete_logged_model(model.model_id)
    for place, prefix in places:
        files, losses = files_in(Path(place.removeprefix("file://")), prefix)
        logged.files |= files
        logged.losses += losses
    shutil.rmtree(_ARTIFACTS, ignore_errors=True)
    logged.values = {
        k: v for k, v in {"params": params, "tags": tags, "metrics": metrics}.items() if v
    }
