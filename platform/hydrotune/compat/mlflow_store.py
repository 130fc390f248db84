"""Reaches into MLflow's database store, which is not part of MLflow's public interface.

A later MLflow may move or change any of it, so each function here has a fallback or a clear error.
MLflow is imported inside the functions, because importing it takes seconds.
"""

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
