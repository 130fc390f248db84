"""Reaches into MLflow's database store, which is not part of MLflow's public interface.

A later MLflow may move or change any of it, so each function here has a fallback or a clear error.
MLflow is imported inside the functions, because importing it takes seconds.
"""

import contextlib
import math
import sqlite3
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hydrotune.errors import InputError

if TYPE_CHECKING:
    from alembic.script import ScriptDirectory
    from mlflow import MlflowClient

Row = dict[str, Any]
"""The values of one row of a table, by column."""

_METRIC_COLUMNS = "run_uuid key value timestamp step is_nan"
_EXPECTED_COLUMNS = {
    "runs": "run_uuid name source_type source_name entry_point_name user_id status start_time "
    "end_time deleted_time source_version lifecycle_stage artifact_uri experiment_id",
    "tags": "run_uuid key value",
    "params": "run_uuid key value",
    "metrics": _METRIC_COLUMNS,
    "latest_metrics": _METRIC_COLUMNS,
}


@dataclass(frozen=True)
class RunTables:
    """The tables in which an MLflow database keeps its runs, for inserting many runs at once.

    Attributes:
        store: MLflow's `SqlAlchemyStore`.
        tables: SQLAlchemy's tables by name, with each before the tables that refer to it.
    """

    store: Any
    tables: Mapping[str, Any]

    def artifact_uri(self, experiment_location: str, run_id: str) -> str:
        """Return where MLflow would keep a run's artifacts, given its experiment's location."""
        from mlflow.utils.uri import append_to_uri_path

        return append_to_uri_path(experiment_location, run_id, self.store.ARTIFACTS_FOLDER_NAME)

    def insert(self, rows: Mapping[str, list[Row]]) -> None:
        """Insert rows, which are given by the name of their table, in one transaction."""
        with self.store.ManagedSessionMaker(read_only=False) as session:
            for name, table in self.tables.items():
                if rows.get(name):
                    session.execute(table.insert(), rows[name])


def run_tables(client: "MlflowClient") -> RunTables | None:
    """Return the tables of the client's store, if it is a plain database with the expected columns.

    With None, the caller falls back on MLflow's public calls. Those are slower, and do the same.
    """
    try:
        from mlflow.store.tracking.dbmodels.models import SqlRun
        from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore
        from mlflow.utils.uri import append_to_uri_path  # noqa: F401 (`RunTables` needs it)

        store = client._tracking_client.store
        tables = {name: SqlRun.metadata.tables[name] for name in _EXPECTED_COLUMNS}
    except (ImportError, AttributeError, KeyError):
        return None
    if type(store) is not SqlAlchemyStore:  # A subclass, as for workspaces, may write other rows.
        return None
    if not (hasattr(store, "ManagedSessionMaker") and hasattr(store, "ARTIFACTS_FOLDER_NAME")):
        return None
    for name, table in tables.items():
        if {column.name for column in table.columns} != set(_EXPECTED_COLUMNS[name].split()):
            return None
    return RunTables(store, tables)


@dataclass(frozen=True)
class ActiveRunRows:
    """What the runs of a database that are not deleted have logged.

    Attributes:
        metrics: The key, value, time and step of each new point, in the order they were logged.
        last_row: The row of the last of those points, from which to go on reading.
        params, tags: All the parameters and tags.
    """

    metrics: list[list[Any]]
    last_row: int
    params: dict[str, str]
    tags: dict[str, str]


def read_active_runs(database: Path, after_row: int) -> ActiveRunRows | None:
    """Read a SQLite store while another thread logs to it. Return None if that is not possible now.

    MLflow's public calls would read each metric's whole history every time. If its tables change,
    this always returns None, and what a trial logs arrives only when the trial ends.
    """
    active = "JOIN runs USING (run_uuid) WHERE lifecycle_stage = 'active'"
    new_points = (
        "SELECT metrics.rowid, key, value, is_nan, timestamp, step "
        f"FROM metrics {active} AND metrics.rowid > ? ORDER BY metrics.rowid"
    )
    try:
        connection = sqlite3.connect(f"{database.absolute().as_uri()}?mode=ro", uri=True)
        with contextlib.closing(connection):
            rows = connection.execute(new_points, [after_row]).fetchall()
            params = dict(connection.execute(f"SELECT key, value FROM params {active}"))
            tags = dict(connection.execute(f"SELECT key, value FROM tags {active}"))
    except sqlite3.Error:
        return None
    metrics = [
        [key, math.nan if is_nan else value, timestamp, step]
        for _, key, value, is_nan, timestamp, step in rows
    ]
    return ActiveRunRows(metrics, rows[-1][0] if rows else after_row, params, tags)


def create_database(file: Path, artifact_root: Path) -> None:
    """Create a SQLite file with MLflow's tables, and close it.

    Raises:
        InputError: The class that creates the tables cannot be found.
    """
    try:
        from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore
    except ImportError:
        raise _unsupported("create a database") from None
    store = SqlAlchemyStore(f"sqlite:///{file}", str(artifact_root))
    if engine := getattr(store, "engine", None):  # The tables are committed even if it stays open.
        engine.dispose()


def schema_migrations() -> "ScriptDirectory":
    """Return the installed MLflow's migrations, which name each version of its database schema.

    Raises:
        InputError: The migrations cannot be found.
    """
    import mlflow
    from alembic.script import ScriptDirectory

    folder = Path(mlflow.__file__).with_name("store") / "db_migrations"
    if not folder.is_dir():
        raise _unsupported("check the version of a database")
    return ScriptDirectory(str(folder))


def _unsupported(task: str) -> InputError:
    """Return the error for a task that this MLflow does not allow. A caller adds the full stop."""
    import mlflow

    return InputError(
        f"hydrotune cannot {task} with MLflow {mlflow.__version__}. Give the address of an MLflow "
        "server, upgrade hydrotune, or pip install 'mlflow==3.18.*'"
    )
