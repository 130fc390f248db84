"""Opens MLflow's UI on a store, for `hydrotune ui`. The server listens on this machine only."""

import contextlib
import os
import socket
import sqlite3
import subprocess
import sys
import threading
import time
import webbrowser
from pathlib import Path

from hydrotune.errors import InputError
from hydrotune.operating_system import ProcessTree, has_display
from hydrotune.tracking.artifact_folders import artifact_root
from hydrotune.tracking.store import (
    NO_TRACKING,
    OFFLINE,
    check_database,
    open_client,
    redact,
    resolve_uri,
    sqlite_path,
    with_driver,
)

_HOST = "127.0.0.1"
_POLL_SECONDS = 0.2
_LARGE_DATABASE_BYTES = 10**7
_WAY_BACK = 'If MLflow shows a page about traces, choose "Model training" at its top left.'


def serve(option: str | None, port: int) -> None:
    """Run the UI until interrupted. If the store is a server, only show the link to its own UI.

    Args:
        option: The value of --tracking-uri, if there was one.
        port: The port to listen on.
    """
    uri = resolve_uri(option)
    os.environ.update(OFFLINE)
    if uri.startswith(("http://", "https://")):
        root = redact(uri, uri).replace("***@", "").rstrip("/")
        link = f"{root}/{_latest_experiment_link(uri)}"
        print(f"That store is a server with a UI of its own: {link.rstrip('/')}")
        _open_in_browser(link)
        return
    _check_can_serve(uri, port)
    with _start_server(uri, port) as server:
        messages = threading.Thread(target=_show_messages, args=[server], daemon=True)
        messages.start()
        try:
            _announce_and_wait(server.process, port)
        finally:
            server.kill()
            messages.join()
    if server.process.returncode != 0:
        raise InputError(f"MLflow could not serve {redact(uri, uri)}. See its message above.")


def _announce_and_wait(server: subprocess.Popen[bytes], port: int) -> None:
    """Show the server's link once it listens, and wait until it ends."""
    while server.poll() is None and not _is_listening(port):
        time.sleep(_POLL_SECONDS)
    if server.poll() is None:
        root = f"http://{_HOST}:{port}"
        link = f"{root}/{_latest_experiment_link(root)}"
        print(f"MLflow is at {link} (Ctrl-C stops it)", flush=True)
        print(_WAY_BACK, flush=True)
        _open_in_browser(link)
    while server.poll() is None:  # on Windows, Ctrl-C would not interrupt `server.wait()`
        time.sleep(_POLL_SECONDS)


def _show_messages(server: ProcessTree) -> None:
    """Copy what the server prints to standard error, until it has ended."""
    assert server.process.stdout
    for line in server.process.stdout:
        print(line.decode(errors="replace").rstrip(), file=sys.stderr, flush=True)


def _check_can_serve(uri: str, port: int) -> None:
    """Raise an `InputError` if the store is missing or unusable, or if the port is taken."""
    database = sqlite_path(uri)
    if uri == NO_TRACKING or (database and not database.is_file()):
        raise InputError(
            f"there is no MLflow store at {database or uri}. Run a search in this folder first, "
            "or give the --tracking-uri that it used."
        )
    if _is_listening(port):
        raise InputError(f"port {port} is in use. Give another with --port.")
    try:
        check_database(uri)
    except Exception as error:
        reason = " ".join(redact(str(error), uri).split())
        raise InputError(f"cannot use the MLflow store {redact(uri, uri)}: {reason}.") from None


def _update_statistics(database: Path) -> None:
    """Let SQLite count the rows of a large store, so that it plans the UI's queries well.

    Without statistics, sorting runs by a metric takes quadratic time. A small store gets none, as
    they would mislead SQLite once it has grown. A store that is busy or read-only is left as it is.
    """
    if database.stat().st_size < _LARGE_DATABASE_BYTES:
        return
    with contextlib.suppress(sqlite3.Error), contextlib.closing(sqlite3.connect(database)) as store:
        store.execute("ANALYZE")


def _start_server(uri: str, port: int) -> ProcessTree:
    """Start `mlflow server`, which ends with this process."""
    command = [sys.executable, "-P", "-m", "mlflow", "server", "--host", _HOST, "--port", str(port)]
    command += ["--workers", "1"]
    if database := sqlite_path(uri):
        _update_statistics(database)
        command += ["--artifacts-destination", str(artifact_root(database))]
    command += ["--uvicorn-opts", "--log-level warning"]
    # The URI goes in the environment, where other users cannot see its password.
    settings = {
        "MLFLOW_BACKEND_STORE_URI": with_driver(uri),
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    }
    return ProcessTree(command, folder=Path.cwd(), environment=os.environ | settings)


def _latest_experiment_link(server_uri: str) -> str:
    """Return a relative link to the server's latest experiment, or "" for its front page."""
    from hydrotune.tracking.views import latest_link  # This imports MLflow, which takes seconds.

    os.environ.update(MLFLOW_HTTP_REQUEST_MAX_RETRIES="0", MLFLOW_HTTP_REQUEST_TIMEOUT="20")
    try:
        return latest_link(open_client(server_uri))
    except Exception:
        return ""


def _open_in_browser(link: str) -> None:
    """Open the link, if the user is at a terminal on a machine that has a display."""
    if sys.stdout.isatty() and has_display():
        webbrowser.open(link)


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((_HOST, port)) == 0
