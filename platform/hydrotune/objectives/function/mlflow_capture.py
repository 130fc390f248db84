"""Captures what an objective logs to MLflow during a trial.

The objective's calls go to a temporary MLflow database on the worker, the *scratch store*. What
they logged goes with the trial's events and its result to the process that runs the user's command.
So it reaches the real store exactly once, and workers need no route to that store.
"""

import atexit
import contextlib
import logging
import os
import shutil
import uuid
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from hydrotune.compat import lightning_logger
from hydrotune.compat.mlflow_state import ARTIFACT_ROOT_VARIABLE, using_store
from hydrotune.compat.mlflow_store import read_active_runs
from hydrotune.executors.environment import scratch_folder
from hydrotune.objectives.file_transfer import files_in
from hydrotune.search.trial_events import Reported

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


class MlflowLogs:
    """What one trial logs to MLflow.

    Attributes:
        reported: The metrics, parameters and tags that `take_new_events` has returned so far. Once
            the trial has ended, the rest are added after them.
    """

    def __init__(self) -> None:
        self.reported = Reported()
        self._version_at_start = _database_version()
        self._last_row = 0

    @property
    def has_logged(self) -> bool:
        return _database_version() != self._version_at_start

    def take_new_events(self) -> list[Reported]:
        """Return an event with what has been logged since the last call, if anything."""
        rows = read_active_runs(_DATABASE, self._last_row) if self.has_logged else None
        if not rows:
            return []
        self._last_row = rows.last_row
        new = Reported(
            logged_metrics=rows.metrics,
            logged_params=dict(rows.params.items() - self.reported.logged_params.items()),
            logged_tags=dict(_users_tags(rows.tags).items() - self.reported.logged_tags.items()),
        )
        self.reported.add(new)
        return [new] if new else []

    def artifacts(self) -> dict[str, Path]:
        """Return the files of the runs and of the logged models, by their paths in a run."""
        if not self.has_logged:
            return {}
        client, experiments = _open_scratch_store()
        files: dict[str, Path] = {}
        for run in _runs(client, experiments):
            files |= files_in(_local_path(run.info.artifact_uri))
        for model in reversed(client.search_logged_models(experiments)):  # the newest comes last
            files |= files_in(_local_path(model.artifact_location), prefix=f"{model.name}/")
        return files

    def empty_store(self) -> None:
        """Add the rest of what was logged to `reported`, and delete all runs and models."""
        client, experiments = _open_scratch_store()
        taken = Counter(map(repr, self.reported.logged_metrics))  # as text, NaN equals NaN
        for run in _runs(client, experiments):
            self.reported.logged_params |= run.data.params
            self.reported.logged_tags |= _users_tags(run.data.tags)
            for key in run.data.metrics:
                for metric in client.get_metric_history(run.info.run_id, key):
                    point = [key, metric.value, metric.timestamp, metric.step]
                    taken[repr(point)] -= 1
                    if taken[repr(point)] < 0:
                        self.reported.logged_metrics.append(point)
            client.delete_run(run.info.run_id)
        for model in client.search_logged_models(experiments):
            client.delete_logged_model(model.model_id)
        shutil.rmtree(_ARTIFACTS, ignore_errors=True)


@contextlib.contextmanager
def capturing_logs() -> Iterator[MlflowLogs]:
    """Send a block's MLflow calls to the scratch store, which is emptied when the block ends."""
    logs = MlflowLogs()
    variables = {
        ARTIFACT_ROOT_VARIABLE: str(_ARTIFACTS),
        "MLFLOW_DISABLE_TELEMETRY": "true",
        "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    }
    real_store = os.environ.get("MLFLOW_TRACKING_URI", "")
    if "://" in real_store:  # so that the objective can still load a `models:/` URI
        variables["MLFLOW_REGISTRY_URI"] = os.environ.get("MLFLOW_REGISTRY_URI", real_store)
    with lightning_logger.logging_to(_SCRATCH_URI), using_store(_SCRATCH_URI, variables):
        try:
            yield logs
        finally:
            if logs.has_logged:
                logs.empty_store()


def _database_version() -> tuple[int, int] | None:
    """Return the scratch database's date and size, which change when anything is logged."""
    if not os.access(_DATABASE, os.F_OK):
        return None
    status = _DATABASE.stat()
    return status.st_mtime_ns, status.st_size


def _open_scratch_store() -> tuple[Any, list[str]]:
    """Return a client of the scratch store, and the ids of its experiments."""
    import mlflow

    mlflow.flush_async_logging()
    client = mlflow.MlflowClient(_SCRATCH_URI)
    return client, [experiment.experiment_id for experiment in client.search_experiments()]


def _runs(client: Any, experiments: list[str]) -> list[Any]:
    """Return the trial's runs, nested ones included, the oldest first."""
    return client.search_runs(experiments, order_by=["start_time"], max_results=_MAX_RUNS_PER_TRIAL)


def _users_tags(tags: dict[str, str]) -> dict[str, str]:
    return {key: tag for key, tag in tags.items() if not key.startswith("mlflow.")}


def _local_path(uri: str) -> Path:
    return Path(url2pathname(urlsplit(uri).path)) if uri.startswith("file:") else Path(uri)
