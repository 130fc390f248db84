"""Chooses the MLflow store, names it without its credentials, and opens it safely.

A store is a SQLite file, another database, or an MLflow server. MLflow takes seconds to import, so
only the functions that need it import it.
"""

import contextlib
import importlib.util
import os
import re
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import unquote

from hydrotune.compat.mlflow_store import create_database, schema_migrations
from hydrotune.errors import InputError
from hydrotune.files import replace_file
from hydrotune.tracking.artifact_folders import artifact_root

if TYPE_CHECKING:
    from mlflow import MlflowClient

DEFAULT_URI = "sqlite:///mlflow.db"
NO_TRACKING = "none"
"""The tracking URI that turns MLflow off."""
OFFLINE = {"MLFLOW_DISABLE_TELEMETRY": "true", "DO_NOT_TRACK": "true"}
"""The environment variables that turn MLflow's telemetry off."""

_SQLITE = re.compile(r"(?P<scheme>sqlite(?:\+\w+)?:///)(?P<path>[^?]*)(?P<query>.*)", re.S)
_DATABASE = re.compile(r"sqlite|postgres|mysql|mssql")
_USER_INFO = re.compile(r"(?<=://)\S*(?=@)")
_QUERY_SECRET = re.compile(r"[?&;][\w.-]*(?:password|pwd|token|secret|key)[\w.-]*=([^&;\s]+)", re.I)


def resolve_uri(option: str | None) -> str:
    """Return the URI of the store to use, with the path of a SQLite file made absolute.

    The URI is `option` if the user gave one, or else MLFLOW_TRACKING_URI, or else the default.
    """
    uri = option or os.environ.get("MLFLOW_TRACKING_URI") or DEFAULT_URI
    if sqlite := _SQLITE.match(uri):
        path = Path(sqlite["path"]).expanduser().resolve()
        return f"{sqlite['scheme']}{path.as_posix()}{sqlite['query']}"
    is_folder = uri.startswith("file:") or not re.match(r"[\w+]+://|databricks", uri)
    if is_folder and uri != NO_TRACKING:
        raise InputError(
            f"tracking URI '{redact(uri, uri)}' is not a store that MLflow can use. Give "
            f"sqlite:///FILE.db, http://HOST:PORT, a database URI, or '{NO_TRACKING}'."
        )
    return uri


def sqlite_path(uri: str) -> Path | None:
    """Return the file of a SQLite store, or None for any other kind of store."""
    sqlite = _SQLITE.match(uri)
    return Path(sqlite["path"]) if sqlite else None


def is_server(uri: str) -> bool:
    """Return whether the store is reached over HTTP, and is not a database."""
    return uri.startswith(("http", "databricks"))


def redact(text: str, uri: str) -> str:
    """Remove the credentials of `uri` from `text`, however a library has quoted them."""
    secrets = _QUERY_SECRET.findall(uri)
    for user_info in _USER_INFO.findall(uri if "://" in uri else f"://{uri}"):
        _, _, password = user_info.partition(":")
        secrets += [user_info, password]
    spellings = {*secrets, *map(unquote, secrets)} - {""}
    for secret in sorted(spellings, key=len, reverse=True):
        # A short password may also be part of an innocent word.
        pattern = re.escape(secret) if len(secret) > 5 else rf"\b{re.escape(secret)}\b"
        text = re.sub(pattern, "***", text)
    return text


def has_password(uri: str) -> bool:
    """Return whether the URI holds a secret, after a user's name or in its query."""
    return bool(_QUERY_SECRET.search(uri)) or any(":" in user for user in _USER_INFO.findall(uri))


def open_client(uri: str) -> "MlflowClient":
    """Open the store, and create it if it is a SQLite file that does not exist.

    This changes the working folder for a moment, so a search does not call it. The mirror, the
    separate process that copies the search to MLflow, does.
    """
    from mlflow import MlflowClient
    from mlflow.environment_variables import MLFLOW_ENABLE_WORKSPACES, MLFLOW_WORKSPACE

    if MLFLOW_ENABLE_WORKSPACES.get() and _DATABASE.match(uri) and not MLFLOW_WORKSPACE.get():
        MLFLOW_WORKSPACE.set("default")  # as a server would
    path = sqlite_path(uri)
    if path and not path.exists():
        _create_sqlite(path)
    else:
        check_database(uri)
    # MLflow puts artifacts in the folder that it is opened from, and a store with workspaces
    # takes no other location.
    with (
        contextlib.nullcontext() if is_server(uri) else contextlib.chdir(artifact_root(path).parent)
    ):
        return MlflowClient(with_driver(uri))


def with_driver(uri: str) -> str:
    """Return a PostgreSQL URI that names an installed driver. Any other URI is returned unchanged.

    SQLAlchemy takes a bare postgresql:// to mean psycopg 3, though psycopg2 works as well.
    """
    if not re.match("postgres(ql)?://", uri):
        return uri
    _, _, address = uri.partition("://")
    for driver in ("psycopg", "psycopg2"):
        if importlib.util.find_spec(driver):
            return f"postgresql+{driver}://{address}"
    raise InputError("PostgreSQL needs a driver. Install one: pip install 'psycopg[binary]'")


def check_database(uri: str) -> None:
    """Raise if the store is a database that this MLflow cannot use as it is. Nothing is changed.

    MLflow itself would migrate an older database as it opened it, and would retry one that it
    cannot reach for minutes.
    """
    if not _DATABASE.match(uri):
        return
    import sqlalchemy
    from alembic.migration import MigrationContext

    engine = sqlalchemy.create_engine(with_driver(uri), poolclass=sqlalchemy.NullPool)
    with engine.connect() as connection:
        revision = MigrationContext.configure(connection).get_current_revision()
        tables = set(sqlalchemy.inspect(connection).get_table_names())
    if {"experiments", "runs"} <= tables:
        _check_schema_revision(uri, revision)
    elif revision or (tables and sqlite_path(uri)):
        # A database on a server may be shared with other tables, unless Alembic manages those too.
        raise InputError("this database is not MLflow's, and was left as it is. Give a new one")


def _check_schema_revision(uri: str, revision: str | None) -> None:
    """Raise unless `revision`, the version of a database's schema, is the installed MLflow's."""
    import mlflow

    migrations = schema_migrations()
    if revision == migrations.get_current_head():
        return
    known_revisions = {migration.revision for migration in migrations.walk_revisions()}
    if not revision or revision in known_revisions:
        age = "an older"
        remedy = (
            f"back it up and run `mlflow db upgrade {redact(uri, uri)}`, after which the older "
            "MLflow cannot open it"
        )
    else:
        age = "a newer"
        remedy = "upgrade MLflow here"
    raise InputError(
        f"its schema is from {age} MLflow than this one ({mlflow.__version__}), and was left as it "
        f"is. Give another store, or the address of a server that runs that MLflow, or {remedy}"
    )


def _create_sqlite(path: Path) -> None:
    """Create a SQLite store elsewhere and copy it in, so that no process meets half a schema."""
    from filelock import FileLock

    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{path}.lock"), tempfile.TemporaryDirectory() as scratch:
        if not path.exists():  # Another process may have created it while this one waited.
            draft = Path(scratch) / path.name
            create_database(draft, artifact_root(path))
            replace_file(path, draft.read_bytes())
