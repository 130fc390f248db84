"""Writes runs that have already ended: in bulk to a database, and several at a time to a server."""

import functools
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from mlflow import MlflowClient
from mlflow.entities import Metric, Param, RunTag

from hydrotune.compat.mlflow_store import Row, RunTables, run_tables
from hydrotune.tracking.store import is_server

ParallelMap = Callable[..., Iterable[str]]
"""Maps a function over runs, as `map` does, but may handle several at a time."""


@dataclass(frozen=True)
class RunContent:
    """The content of one run, with keys and values that MLflow accepts.

    Attributes:
        name: The run's name.
        status: "FINISHED" or "FAILED", or "RUNNING" for what live_runs.py sends meanwhile.
        start: When the run started, in milliseconds since 1970.
        end: When the run ended, in milliseconds since 1970.
        tags: The run's tags.
        params: The run's parameters.
        metrics: The metrics that have one value. They are logged at step 0, at the run's end.
        run_id: The run to write to, if an earlier attempt created one. With None, one is created.
        curves: The points of the metrics that have a history. No key of theirs is in `metrics`.
    """

    name: str
    status: str
    start: int
    end: int
    tags: dict[str, str]
    params: dict[str, str]
    metrics: dict[str, float]
    run_id: str | None = None
    curves: Sequence[Metric] = ()


def write_runs(
    client: MlflowClient,
    experiment_id: str,
    runs: Sequence[RunContent],
    parallel_map: ParallelMap = map,
) -> list[str]:
    """Write the runs, and return their ids in order. Only a server needs `parallel_map`."""
    write_one = functools.partial(_write_through_client, client, experiment_id)
    if is_server(client.tracking_uri):
        return list(parallel_map(write_one, runs))
    tables = run_tables(client)
    if tables is None:
        return [write_one(run) for run in runs]
    new_runs = [run for run in runs if not run.run_id]
    new_ids = iter(_insert_in_bulk(client, tables, experiment_id, new_runs))
    return [write_one(run) if run.run_id else next(new_ids) for run in runs]


def _write_through_client(client: MlflowClient, experiment_id: str, run: RunContent) -> str:
    """Write one run with MLflow's public calls, and return its id."""
    if run.run_id:
        run_id = run.run_id
        tags = [RunTag(key, value) for key, value in run.tags.items()]
    else:
        run_id = client.create_run(experiment_id, run.start, run.tags, run.name).info.run_id
        tags = []
    metrics = [Metric(key, value, run.end, 0) for key, value in run.metrics.items()]
    params = [Param(key, value) for key, value in run.params.items()]
    client.log_batch(run_id, [*metrics, *run.curves], params, tags, synchronous=True)
    client.set_terminated(run_id, run.status, run.end)
    return run_id


def _insert_in_bulk(
    client: MlflowClient, tables: RunTables, experiment_id: str, runs: Sequence[RunContent]
) -> list[str]:
    """Insert the rows that `_write_through_client` would leave, and return the new runs' ids.

    This takes one transaction in all, where MLflow's public calls take five for each run.
    """
    if not runs:
        return []
    location = client.get_experiment(experiment_id).artifact_location
    run_ids = [uuid.uuid4().hex for _ in runs]
    rows: dict[str, list[Row]] = defaultdict(list)
    for run_id, run in zip(run_ids, runs, strict=True):
        artifact_uri = tables.artifact_uri(location, run_id)
        rows["runs"].append(_run_row(run_id, run, experiment_id, artifact_uri))
        rows["tags"] += _text_rows(run_id, run.tags | {"mlflow.runName": run.name})
        rows["params"] += _text_rows(run_id, run.params)
        metric_rows = _metric_rows(run_id, run)
        rows["metrics"] += metric_rows
        last_row_by_key = {row["key"]: row for row in metric_rows}
        rows["latest_metrics"] += last_row_by_key.values()
    tables.insert(rows)
    return run_ids


def _run_row(run_id: str, run: RunContent, experiment_id: str, artifact_uri: str) -> Row:
    return {
        "run_uuid": run_id,
        "name": run.name,
        "source_type": "UNKNOWN",
        "source_name": "",
        "source_version": "",
        "entry_point_name": "",
        "user_id": run.tags.get("mlflow.user", "unknown"),
        "status": run.status,
        "start_time": run.start,
        "end_time": run.end,
        "lifecycle_stage": "active",
        "artifact_uri": artifact_uri,
        "experiment_id": int(experiment_id),
    }


def _text_rows(run_id: str, texts: dict[str, str]) -> list[Row]:
    """Return the rows of a run's tags or parameters."""
    return [{"run_uuid": run_id, "key": key, "value": value} for key, value in texts.items()]


def _metric_rows(run_id: str, run: RunContent) -> list[Row]:
    """Return a row for each distinct point of the run's metrics, in the order of their steps."""
    points = [(0, run.end, value, key) for key, value in run.metrics.items()]
    points += sorted({(p.step, p.timestamp, p.value, p.key) for p in run.curves})
    return [
        {
            "run_uuid": run_id,
            "key": key,
            "value": value,
            "timestamp": timestamp,
            "step": step,
            "is_nan": False,
        }
        for step, timestamp, value, key in points
    ]
