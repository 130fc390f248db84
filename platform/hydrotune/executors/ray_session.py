"""Connects this process to Ray: starts a private Ray on this machine, or joins a cluster.

A private Ray belongs to one run. It has no dashboard, needs a token, and leaves no process or
folder behind.
"""

import importlib
import logging
import math
import os
import secrets
import signal
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext, suppress
from pathlib import Path
from types import ModuleType
from typing import Any
from urllib.parse import urlsplit

from hydrotune.compat.ray_internals import (
    UnknownRay,
    ending_without_console,
    kept_private,
    private_init_options,
    take_package,
    variables_for_workers,
)
from hydrotune.errors import InputError, option
from hydrotune.executors.environment import SCRATCH_VARIABLE, environment, thread_limit
from hydrotune.operating_system import folder_for_sockets
from hydrotune.operating_system.reaper import Reaper, Tag

LOOPBACK_VARIABLES = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
"""Despite its name, this variable makes Ray listen on loopback only, on every system."""

_VARIABLES_FOR_ANY_RAY = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # Ray would print to standard output that a wait for nodes is an error.
    "RAY_SCHEDULER_EVENTS": "0",
    # Under `uv run`, Ray would upload the working folder and start each worker through uv.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
_VARIABLES_FOR_PRIVATE_RAY = {
    "RAY_raylet_start_wait_time_s": "120",  # a busy machine needs more than Ray's 30
    **thread_limit(1),
}
_CONNECT_SECONDS = 5
_SOCKET_PATH_BYTES = 75
"""How much Ray adds to the path of a folder, at most, to make the path of one of its sockets."""

_private_ray_running = threading.Event()
_shared_variables: dict[str, str] = {}


def ray_session(
    address: str | None,
    cpus: float | None,
    listen_on: str | None = None,
    *,
    gpus: int | None = None,
    memory: int | None = None,
) -> AbstractContextManager[None]:
    """Return a context manager that keeps this process connected to Ray.

    If the process is connected already, that Ray is used and left running, whatever the arguments.

    Args:
        address: The cluster to join, as HOST:PORT or "auto". None starts a private Ray.
        cpus: The cores of a private Ray. None gives it all of this machine's.
        listen_on: The IP address on which other nodes may join a private Ray. With None, Ray
            listens on loopback only.
        gpus: The GPUs of a private Ray. None gives it all that it finds.
        memory: The bytes that a private Ray may promise to tasks. None leaves that to Ray.

    Raises:
        InputError: Ray could not start, or the cluster could not be joined.
        UnknownRay: This version of Ray cannot be kept private.
    """
    if _is_connected():
        return nullcontext()
    if address:
        return _joined_cluster(address)
    return _private_ray(listen_on, cpus=cpus, gpus=gpus, memory=memory)


def connected_to_users_ray() -> bool:
    """Return whether this process is connected to a Ray other than a private one of hydrotune's."""
    return _is_connected() and not _private_ray_running.is_set()


def connected_address() -> str:
    """Return the HOST:PORT of the head of the Ray that this process is connected to."""
    return str(_import_ray().get_runtime_context().gcs_address)


def living_nodes() -> list[dict[str, Any]]:
    """Return Ray's description of each living node of the Ray that this process is connected to."""
    return [node for node in _import_ray().nodes() if node["Alive"]]


def share_variables(values: dict[str, str]) -> None:
    """Set environment variables in this process, and in its workers on a cluster that it joins."""
    os.environ.update(values)
    _shared_variables.update(values)


def take_upload(uri: str) -> bytes | None:
    """Inside a Ray job, return an upload to the job server, and delete it. None if it is gone."""
    try:
        with environment(_VARIABLES_FOR_ANY_RAY):  # Ray reads some of them on import
            return take_package(uri)
    except UnknownRay as error:
        raise InputError(f"{error}. Upgrade hydrotune, or pip install 'ray==2.61.*'.") from None


def _is_connected() -> bool:
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


@contextmanager
def _joined_cluster(address: str) -> Iterator[None]:
    try:
        with environment(_VARIABLES_FOR_ANY_RAY), _keeping_sigterm_handler():
            _join(address)
        yield
    finally:
        _disconnect()


@contextmanager
def _private_ray(
    listen_on: str | None, *, cpus: float | None, gpus: int | None, memory: int | None
) -> Iterator[None]:
    ray_folder, scratch_folder = _make_temp_folders()
    # If this process is killed, Ray's agents linger, trying to report to a server that has died.
    tag = Tag.new()
    with closing(Reaper(tag, [ray_folder, scratch_folder])):
        variables = _VARIABLES_FOR_ANY_RAY | _VARIABLES_FOR_PRIVATE_RAY | tag.variables
        variables[SCRATCH_VARIABLE] = scratch_folder
        if not listen_on:
            variables |= LOOPBACK_VARIABLES
        _private_ray_running.set()
        try:
            with environment(variables), _keeping_sigterm_handler():
                _start(listen_on, ray_folder, cpus=cpus, gpus=gpus, memory=memory)
            yield
        finally:
            _disconnect()
            _private_ray_running.clear()


def _disconnect() -> None:
    # An interrupt may have come before Ray was fully imported.
    if shutdown := getattr(sys.modules.get("ray"), "shutdown", None):
        with ending_without_console():
            shutdown()


def _start(
    listen_on: str | None,
    temp_folder: str,
    *,
    cpus: float | None,
    gpus: int | None,
    memory: int | None,
) -> None:
    _provide_token()
    options = private_init_options(temp_folder, node_ip=listen_on, memory=memory)
    if gpus is not None:
        options["num_gpus"] = gpus
    if listen_on:
        options["log_to_driver"] = False
    try:
        ray = _import_ray()
        with kept_private(ray, loopback_only=not listen_on):
            ray.init(
                address="local",
                num_cpus=math.ceil(cpus) if cpus else None,
                include_dashboard=False,
                logging_level=logging.ERROR,
                **options,
            )
    except UnknownRay:
        raise
    except Exception as error:
        raise _could_not_start(error) from None


def _join(address: str) -> None:
    ray = _import_ray()
    if address.startswith(("ray://", "http://", "https://")):
        raise InputError(
            f"{option('address')} {address}: give the head's own HOST:PORT (6379 by default) from "
            "a machine of the cluster. From outside it, use `hydrotune submit`."
        )
    try:
        if address != "auto":  # Ray itself would retry a dead address for minutes
            parts = urlsplit(f"//{address}")
            socket.create_connection((parts.hostname, parts.port or 0), _CONNECT_SECONDS).close()
        with variables_for_workers(ray, _shared_variables) as runtime_env:
            ray.init(address=address, logging_level=logging.ERROR, runtime_env=runtime_env)
    except Exception as error:
        raise InputError(
            f"{option('address')} {address}: cannot join that Ray cluster ({_one_line(error)}). "
            "Check the head's HOST:PORT, that it runs the same Ray and Python, and that "
            "RAY_AUTH_TOKEN is its token."
        ) from None


def _could_not_start(error: Exception) -> InputError:
    reason = _one_line(error).rstrip(".") or type(error).__name__
    return InputError(
        f"Ray could not start on this machine ({reason}). Repeat the command when the machine "
        "is less busy, set RAY_TMPDIR to a short folder with room, or do without Ray: "
        f"setting {option('workers')} to 0 gives the same trials."
    )


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split())[:400]


def _import_ray() -> ModuleType:
    """Import Ray quietly. In a notebook it would advise installing widgets that are never used."""
    disabled_level = logging.root.manager.disable
    logging.disable(max(disabled_level, logging.INFO))
    try:
        return importlib.import_module("ray")
    finally:
        logging.disable(disabled_level)


def _provide_token() -> None:
    """Put a new authentication token in the environment, unless the user has one.

    Otherwise Ray writes a token to the home folder, and prints that it has. The variable stays set,
    because Ray keeps a process's first token for good.
    """
    if "RAY_AUTH_TOKEN_PATH" in os.environ:
        return
    with suppress(OSError, RuntimeError):  # no such file, or no home folder
        if Path("~/.ray/auth_token").expanduser().read_text():
            return
    os.environ.setdefault("RAY_AUTH_TOKEN", secrets.token_hex(32))


def _make_temp_folders() -> tuple[str, str]:
    """Make a folder for Ray's sockets and logs, whose path must be short, and one for trials."""
    parent = Path(os.environ.get("RAY_TMPDIR") or tempfile.gettempdir()).absolute()
    parent = folder_for_sockets(parent, _SOCKET_PATH_BYTES)
    try:
        parent.mkdir(parents=True, exist_ok=True)
        return tempfile.mkdtemp(prefix="ht", dir=parent), tempfile.mkdtemp(prefix="hydrotune-")
    except OSError as error:
        raise _could_not_start(error) from None


@contextmanager
def _keeping_sigterm_handler() -> Iterator[None]:
    """Restore the SIGTERM handler after the block. `ray.init` installs one that exits silently."""
    handler = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)
