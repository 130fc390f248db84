"""Which MLflow store to use, how to name it safely, and how to open it."""

import contextlib
import importlib.util
import os
import re
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import unquote

from hydrotune.errors import InputError
from hydrotune.files import replace_file

if TYPE_CHECKING:
    from mlflow import MlflowClient

DEFAULT_URI = "sqlite:///mlflow.db"
NO_TRACKING = "none"
OFFLINE = {"MLFLOW_DISABLE_TELEMETRY": "true", "DO_NOT_TRACK": "true"}

_SQLITE = re.compile(r"(?P<scheme>sqlite(?:\+\w+)?:///)(?P<path>[^?]*)(?P<query>.*)", re.S)
_DATABASE = re.compile(r"sqlite|postgres|mysql|mssql")
_USER_INFO = re.compile(r"(?<=://)\S*(?=@)")
_QUERY_SECRET = re.compile(r"[?&;][\w.-]*(?:password|pwd|token|secret|key)[\w.-]*=([^&;\s]+)", re.I)


def resolve_uri(option: str | None) -> str:
    """The store in force, with a SQLite path made absolute."""
    uri = option or os.environ.get("MLFLOW_TRACKING_URI") or DEFAULT_URI
    if sqlite := _SQLITE.match(uri):
        return f"{sqlite['scheme']}{Path(sqlite['path']).expanduser().resolve()}{sqlite['query']}"
    if uri != NO_TRACKING and (
        uri.startswith("file:") or not re.match(r"[\w+]+://|databricks", uri)
    ):
        raise InputError(
            f"tracking URI '{redact(uri, uri)}' is not a store that MLflow can use. Give "
            f"sqlite:///FILE.db, http://HOST:PORT, a database URI, or '{NO_TRACKING}'."
        )
    return uri


def sqlite_path(uri: str) -> Path | None:
    sqlite = _SQLITE.match(uri)
    return Path(sqlite["path"]) if sqlite else None


def is_server(uri: str) -> bool:
    return uri.startswith(("http", "databricks"))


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


def has_password(uri: str) -> bool:
    return bool(_QUERY_SECRET.search(uri)) or any(":" in user for user in _USER_INFO.findall(uri))


def open_client(uri: str) -> "MlflowClient":
    """Open the store, and create it if it is a SQLite file that does not exist.

    This changes the working folder for a moment, so a search leaves it to the mirror's process.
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
    with contextlib.chdir(path.parent) if path else contextlib.nullcontext():
        return MlflowClient(with_driver(uri))


def with_driver(uri: str) -> str:
    """SQLAlchemy takes a bare postgresql:// for psycopg 3, though psycopg2 does as well."""
    if not re.match("postgres(ql)?://", uri):
        return uri
    driver = next(filter(importlib.util.find_spec, ("psycopg", "psycopg2")), None)
    if not driver:
        raise InputError("PostgreSQL needs a driver. Install one: pip install 'psycopg[binary]'")
    return f"postgresql+{driver}://{uri.partition('://')[2]}"


def check_database(uri: str) -> None:
    """Look without changing anything. MLflow would migrate an older database as it opened it, and
    would retry one that it cannot reach for minutes."""
    if not _DATABASE.match(uri):
        return
    import mlflow
    import sqlalchemy
    from alembic.migration import MigrationContext
    from alembic.script import ScriptDirectory

    engine = sqlalchemy.create_engine(with_driver(uri), poolclass=sqlalchemy.NullPool)
    with engine.connect() as connection:
        found = MigrationContext.configure(connection).get_current_revision()
        tables = set(sqlalchemy.inspect(connection).get_table_names())
    ours = {"experiments", "runs"} <= tables
    if not (ours or found or (tables and sqlite_path(uri))):
        return
    if not ours:
        raise InputError("this database is not MLflow's, and was left as it is. Give a new one")
    scripts = ScriptDirectory(str(Path(mlflow.__file__).with_name("store") / "db_migrations"))
    if found == scripts.get_current_head():
        return
    older = not found or found in {script.revision for script in scripts.walk_revisions()}
    remedy = (
        f"back it up and run `mlflow db upgrade {redact(uri, uri)}`, after which the older MLflow "
        "cannot open it"
        if older
        else "upgrade MLflow here"
    )
    raise InputError(
        f"its schema is from {'an older' if older else 'a newer'} MLflow than this one "
        f"({mlflow.__version__}), and was left as it is. Give another store, or the address of a "
        f"server that runs that MLflow, or {remedy}"
    )


def _create_sqlite(path: Path) -> None:
    """Migrate a scratch file and copy it in, so that nothing ever meets half a schema."""
    from filelock import FileLock
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{path}.lock"), tempfile.TemporaryDirectory() as scratch:
        if not path.exists():
            draft = Path(scratch) / path.name
            SqlAlchemyStore(f"sqlite:///{draft}", str(artifact_root(path))).engine.dispose()
            replace_file(path, draft.read_bytes())


def artifact_root(database: Path) -> Path:
    """Beside the database, so that it does not depend on the folder a search is run from."""
    return database.parent / "mlruns"
