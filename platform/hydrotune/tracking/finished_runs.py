"""Writes runs that have already ended: in bulk to a database, and several at a time to a server."""

import functools
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Metric, Param, RunTag
from mlflow.store.tracking.dbmodels import models as tables
from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore
from mlflow.utils.uri import append_to_uri_path

from hydrotune.tracking.store import is_server

Spread = Callable[..., Iterable[str]]
"""Maps a function over runs, as `map` does, but may handle several at a time."""

_METRIC_COLUMNS = "run_uuid key value timestamp step is_nan"
_KNOWN_COLUMNS: dict[Any, str] = {
    tables.SqlRun: "run_uuid name source_type source_name entry_point_name user_id status "
    "start_time end_time deleted_time source_version lifecycle_stage artifact_uri experiment_id",
    tables.SqlTag: "run_uuid key value",
    tables.SqlParam: "run_uuid key value",
    tables.SqlMetric: _METRIC_COLUMNS,
    tables.SqlLatestMetric: _METRIC_COLUMNS,
}


@dataclass(frozen=True)
class FinishedRun:
    """Keys and values are already ones that MLflow accepts."""

    name: str
    status: str
    start: int
    end: int
    tags: dict[str, str]
    params: dict[str, str]
    metrics: dict[str, float]
    run_id: str | None = None
    """Of a run that an earlier attempt created and did not finish."""
    curves: Sequence[Metric] = ()
    """Metrics with a history, under other keys than `metrics`."""


def write_runs(
    client: MlflowClient,
    experiment_id: str,
    runs: Sequence[FinishedRun],
    spread: Spread = map,
) -> list[str]:
    """Write the runs, and return their ids."""
    send, store = functools.partial(_send, client, experiment_id), _known_database(client)
    if not store:
        return list((spread if is_server(client.tracking_uri) else map)(send, runs))
    new = [run for run in runs if not run.run_id]
    inserted = iter(_insert(store, experiment_id, new) if new else ())
    return [send(run) if run.run_id else next(inserted) for run in runs]


def _send(client: MlflowClient, experiment_id: str, run: FinishedRun) -> str:
    run_id = run.run_id or (
        client.create_run(experiment_id, run.start, run.tags, run.name).info.run_id
    )
    metrics = [Metric(key, value, run.end, 0) for key, value in run.metrics.items()]
    params = [Param(key, value) for key, value in run.params.items()]
    tags = [RunTag(key, value) for key, value in run.tags.items() if run.run_id]
    client.log_batch(run_id, [*metrics, *run.curves], params, tags, synchronous=True)
    client.set_terminated(run_id, run.status, run.end)
    return run_id


def _known_database(client: MlflowClient) -> SqlAlchemyStore | None:
    """The client's store, if it is a database whose tables are the ones that `_insert` fills."""
    store = getattr(getattr(client, "_tracking_client", None), "store", None)
    known = all(
        {column.name for column in table.__table__.columns} == set(columns.split())
        for table, columns in _KNOWN_COLUMNS.items()
    )
    return store if known and type(store) is SqlAlchemyStore else None


def _insert(store: SqlAlchemyStore, experiment_id: str, runs: Sequence[FinishedRun]) -> list[str]:
    """The rows that `_send` would leave, in one transaction where it takes five for each run."""
    location = store.get_experiment(experiment_id).artifact_location
    rows: dict[Any, list[dict[str, Any]]] = defaultdict(list)
    latest = {}
    for run in runs:
        own = {"run_uuid": (run_id := uuid.uuid4().hex)}
        rows[tables.SqlRun].append(
            {
                **own,
                **dict.fromkeys(("source_name", "entry_point_name", "source_version"), ""),
                "name": run.name,
                "source_type": "UNKNOWN",
                "user_id": run.tags.get("mlflow.user", "unknown"),
                "status": run.status,
                "start_time": run.start,
                "end_time": run.end,
                "lifecycle_stage": "active",
                "artifact_uri": append_to_uri_path(location, run_id, store.ARTIFACTS_FOLDER_NAME),
                "experiment_id": int(experiment_id),
            }
        )
        measured = own | {"timestamp": run.end, "step": 0, "is_nan": False}
        for table, fixed, values in (
            (tables.SqlTag, own, run.tags | {"mlflow.runName": run.name}),
            (tables.SqlParam, own, run.params),
            (tables.SqlMetric, measured, run.metrics),
            (tables.SqlLatestMetric, measured, run.metrics),
        ):
            rows[table] += [fixed | {"key": key, "value": value} for key, value in values.items()]
        for point in sorted({(m.step, m.timestamp, m.value, m.key) for m in run.curves}):
            row = own | dict(zip(("step", "timestamp", "value", "key"), point, strict=True))
            rows[tables.SqlMetric].append(row | {"is_nan": False})
            latest[run_id, row["key"]] = rows[tables.SqlMetric][-1]
    rows[tables.SqlLatestMetric] += latest.values()
    with store.ManagedSessionMaker(read_only=False) as session:
        for table, new in rows.items():
            if new:
                session.execute(table.__table__.insert(), new)
    return [row["run_uuid"] for row in rows[tables.SqlRun]]
