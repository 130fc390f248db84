"""MLflow's own UI, on loopback."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import time
import webbrowser

from hydrotune.errors import InputError
from hydrotune.tracking.store import (
    NO_TRACKING,
    OFFLINE,
    artifact_root,
    check_database,
    open_client,
    redact,
    resolve_uri,
    sqlite_path,
    with_driver,
)

_HOST = "127.0.0.1"


def serve(option: str | None, port: int) -> None:
    """Run the UI until interrupted."""
    uri = resolve_uri(option)
    os.environ.update(OFFLINE)
    if uri.startswith(("http://", "https://")):
        link = f"{redact(uri, uri).replace('***@', '').rstrip('/')}/{_latest(uri)}"
        print(f"That store is a server with a UI of its own: {link.rstrip('/')}")
        _open(link)
        return
    database = sqlite_path(uri)
    if uri == NO_TRACKING or (database and not database.is_file()):
        raise InputError(
            f"there is no MLflow store at {database or uri}. Run a search in this folder first, "
            "or give the --tracking-uri that it used."
        )
    if _listening(port):
        raise InputError(f"port {port} is in use. Give another with --port.")
    try:
        check_database(uri)
    except Exception as error:
        reason = " ".join(redact(str(error), uri).split())
        raise InputError(f"cannot use the MLflow store {redact(uri, uri)}: {reason}.") from None
    command = [sys.executable, "-P", "-m", "mlflow", "server", "--host", _HOST, "--port", str(port)]
    command += ["--workers", "1"]
    if database:
        command += ["--artifacts-destination", str(artifact_root(database))]
    # The URI goes by the environment, where other users cannot see its password.
    settings = {
        "MLFLOW_BACKEND_STORE_URI": with_driver(uri),
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    }
    with subprocess.Popen(
        [*command, "--uvicorn-opts", "--log-level warning"],
        env=os.environ | settings,
        start_new_session=True,
    ) as server:
        try:
            while server.poll() is None and not _listening(port):
                time.sleep(0.2)
            if server.poll() is None:
                link = f"http://{_HOST}:{port}/{_latest(f'http://{_HOST}:{port}')}"
                print(f"MLflow is at {link} (Ctrl-C stops it)", flush=True)
                _open(link)
            if server.wait():
                raise InputError(
                    f"MLflow could not serve {redact(uri, uri)}. See its message above."
                )
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(server.pid, signal.SIGTERM)


def _latest(server: str) -> str:
    from hydrotune.tracking.views import latest_link

    os.environ.update(MLFLOW_HTTP_REQUEST_MAX_RETRIES="0", MLFLOW_HTTP_REQUEST_TIMEOUT="20")
    with contextlib.suppress(Exception):  # the root is a link too
        return latest_link(open_client(server))
    return ""


def _open(link: str) -> None:
    if sys.stdout.isatty() and (sys.platform != "linux" or "DISPLAY" in os.environ):
        webbrowser.open(link)


def _listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((_HOST, port)) == 0
