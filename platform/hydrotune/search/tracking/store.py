"""Which MLflow store to use, how to name it safely, and how to open it."""

import os
import re
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import unquote

from hydrotune.errors import InputError

if TYPE_CHECKING:
    from mlflow import MlflowClient

DEFAULT_URI = "sqlite:///mlflow.db"
NO_TRACKING = "none"
OFFLINE = {"MLFLOW_DISABLE_TELEMETRY": "true", "DO_NOT_TRACK": "true"}

_SQLITE = "sqlite:///"
_USER_INFO = re.compile(r"(?<=://)\S*(?=@)")
_QUERY_SECRET = re.compile(r"[?&;][\w.-]*(?:password|pwd|token|secret|key)[\w.-]*=([^&;\s]+)", re.I)


def resolve_uri(option: str | None) -> str:
    """The store in force, with a SQLite path made absolute."""
    uri = option or os.environ.get("MLFLOW_TRACKING_URI") or DEFAULT_URI
    if path := sqlite_path(uri):
        _, mark, query = uri.partition("?")
        return f"{_SQLITE}{path.expanduser().resolve()}{mark}{query}"
    if uri != NO_TRACKING and (
        uri.startswith("file:") or not re.match(r"[\w+]+://|databricks", uri)
    ):
        raise InputError(
            f"tracking URI '{redact(uri, uri)}' is not a store that MLflow can use. Give "
            f"sqlite:///FILE.db, http://HOST:PORT, a database URI, or '{NO_TRACKING}'."
        )
    return uri


def sqlite_path(uri: str) -> Path | None:
    return Path(uri.removeprefix(_SQLITE).partition("?")[0]) if uri.startswith(_SQLITE) else None


def redact(text: str, uri: str) -> str:
    """Remove the credentials of `uri` from `text`, however a library has quoted them."""
    secrets = _QUERY_SECRET.findall(uri)
    for user_info in _USER_INFO.findall(uri if "://" in uri else f"://{uri}"):
        secrets += [user_info, user_info.partition(":")[2]]
    for secret in sorted(filter(None, {*secrets, *map(unquote, secrets)}), key=len, reverse=True):
        # A short password may also be part of an innocent word.
        pattern = re.escape(secret) if len(secret) > 5 else rf"\b{re.escape(secret)}\b"
        text = re.sub(pattern, "***", text)
    return text


def open_client(uri: str) -> "MlflowClient":
    import sqlalchemy
    from mlflow import MlflowClient

    path = sqlite_path(uri)
    if path and not path.exists():
        _create_sqlite(path)
    elif re.match(r"sqlite|postgresql|mysql|mssql", uri):
        # MLflow would retry a database that it cannot reach for minutes.
        sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool).connect().close()
    return MlflowClient(uri)


def _create_sqlite(path: Path) -> None:
    """Migrate a scratch file and move it in, so that nothing ever meets half a schema."""
    from filelock import FileLock
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    path.parent.mkdir(parents=True, exist_ok=True)
    with (
        FileLock(f"{path}.lock"),
        tempfile.TemporaryDirectory(dir=path.parent, prefix=".mlflow-") as scratch,
    ):
        if not path.exists():
            draft = Path(scratch) / path.name
            SqlAlchemyStore(f"{_SQLITE}{draft}", str(artifact_root(path))).engine.dispose()
            draft.replace(path)


def artifact_root(database: Path) -> Path:
    """Beside the database, so that it does not depend on the folder a search is run from."""
    return database.parent / "mlruns"
