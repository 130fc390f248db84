"""Captures what an objective logs to MLflow during a trial.

The objective's calls go to a temporary MLflow database on the worker, the *scratch store*. What
they logged is then sent with the trial's result to the process that runs the user's command. So it
reaches the real store exactly once, and workers need no route to that store.
"""

import atexit
import contextlib
import logging
import os
import shutil
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydrotune.compat.mlflow_state import ARTIFACT_ROOT_VARIABLE, using_store
from hydrotune.executors.environment import scratch_folder
from hydrotune.objectives.function.capture import files_in

_SCRATCH_FOLDER = Path(scratch_folder(), f"hydrotune-mlflow-{uuid.uuid4().hex}")
"""MLflow makes this on first use, so an objective that does not use MLflow pays nothing."""
_DATABASE = _SCRATCH_FOLDER / "mlflow.db"
_ARTIFACTS = _SCRATCH_FOLDER / "artifacts"
_SCRATCH_URI = f"sqlite:///{_DATABASE}"
_MAX_RUNS_PER_TRIAL = 5000

atexit.register(shutil.rmtree, _SCRATCH_FOLDER, ignore_errors=True)
# MLflow's messages about making the scratch store do not belong in a trial's output.
logging.getLogger("mlflow.store.db.utils").addFilter(
    lambda record: os.environ.get("MLFLOW_TRACKING_URI") != _SCRATCH_URI
)


@dataclass
class MlflowLogs:
    """What one trial logged to MLflow."""

    values: dict[str, Any] = field(default_factory=dict)
    """The "params", "tags" and "metrics", if any. A metric is [key, value, time, step]."""
    files: dict[str, bytes] = field(default_factory=dict)
    """The content of each artifact, by its path in the trial's folder."""
    remarks: list[str] = field(default_factory=list)
    """A message for each run or model whose files were too large or too many to keep."""


@contextlib.contextmanager
def capturing_logs() -> Iterator[MlflowLogs]:
    """Send a block's MLflow calls to the scratch store. The result is filled in when it ends."""
    logged = MlflowLogs()
    version_before = _database_version()
    variables = {
        ARTIFACT_ROOT_VARIABLE: str(_ARTIFACTS),
        "MLFLOW_DISABLE_TELEMETRY": "true",
        "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    }
    real_store = os.environ.get("MLFLOW_TRACKING_URI", "")
    if "://" in real_store:  # so that the objective can still load a `models:/` URI
        variables["MLFLOW_REGISTRY_URI"] = os.environ.get("MLFLOW_REGISTRY_URI", real_store)
    with using_store(_SCRATCH_URI, variables):
        try:
            yield logged
        finally:
            if _database_version() != version_before:
                _empty_store_into(logged)


def _database_version() -> tuple[int, int] | None:
    """Return the scratch database's date and size, which change when anything is logged."""
    if not os.access(_DATABASE, os.F_OK):
        return None
    status = _DATABASE.stat()
    return status.st_mtime_ns, status.st_size


def _empty_store_into(logged: MlflowLogs) -> None:
    """Move all runs and models from the scratch store into `logged`, nested runs included."""
    import mlflow

    mlflow.flush_async_logging()
    client = mlflow.MlflowClient(_SCRATCH_URI)
    experiments = [experiment.experiment_id for experiment in client.search_experiments()]
    params: dict[str, str] = {}
    tags: dict[str, str] = {}
    metrics = []
    runs = client.search_runs(experiments, order_by=["start_time"], max_results=_MAX_RUNS_PER_TRIAL)
    for run in runs:
        params |= run.data.params
        tags |= {key: tag for key, tag in run.data.tags.items() if not key.startswith("mlflow.")}
        for key in run.data.metrics:
            history = client.get_metric_history(run.info.run_id, key)
            metrics += [[key, point.value, point.timestamp, point.step] for point in history]
        _add_artifacts(logged, run.info.artifact_uri, prefix="artifacts/")
        client.delete_run(run.info.run_id)
    for model in client.search_logged_models(experiments):
        _add_artifacts(logged, model.artifact_location, prefix=f"artifacts/{model.name}/")
        client.delete_logged_model(model.model_id)
    shutil.rmtree(_ARTIFACTS, ignore_errors=True)
    by_kind = {"params": params, "tags": tags, "metrics": metrics}
    logged.values = {kind: values for kind, values in by_kind.items() if values}


def _add_artifacts(logged: MlflowLogs, uri: str, prefix: str) -> None:
    files, messages = files_in(Path(uri.removeprefix("file://")), prefix)
    logged.files |= files
    logged.remarks += messages
