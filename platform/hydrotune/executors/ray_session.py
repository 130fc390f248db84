"""Starting a private local Ray, or joining a cluster."""

import importlib
import ipaddress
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
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any
from unittest.mock import patch
from urllib.parse import urlsplit

from hydrotune.errors import InputError
from hydrotune.executors.environment import SCRATCH_VARIABLE, environment, thread_limit
from hydrotune.executors.reaper import reaper

_CONNECT_SECONDS = 5
_ALWAYS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_SCHEDULER_EVENTS": "0",  # on standard output, it calls a wait for nodes an error
    # Under `uv run`, Ray would upload the working folder and start each worker through uv.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
_LOCAL = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # despite the name: listen on loopback only
    "RAY_raylet_start_wait_time_s": "120",  # a loaded machine needs more than Ray's 30
    **thread_limit(1),
}
_LONGEST_TEMP_FOLDER = 32 if sys.platform == "linux" else 28
"""Ray's sockets lie up to 75 characters below it. Their paths may have 107 on Linux, else 103."""


class UnknownRay(Exception):
    """This version of Ray cannot be kept private to this machine."""


@contextmanager
def ray_session(
    address: str | None, cpus: float | None, listen_on: str | None = None
) -> Iterator[None]:
    """Join `address`, or start a Ray here with `cpus`, on loopback unless other nodes are to join.
    A Ray that the caller started is kept."""
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        yield
        return
    with ExitStack() as stack:
        local: dict[str, str] = {}
        if not address:
            ray_folder, scratch = _make_temp_folders()
            local = _LOCAL | stack.enter_context(reaper([ray_folder, scratch]))
            local[SCRATCH_VARIABLE] = scratch
        if listen_on:
            del local["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"]
        try:
            with (
                environment(_ALWAYS | local),
                _own_sigterm_handler(),
            ):
                if address:
                    _join(address)
                else:
                    _start(cpus, listen_on, ray_folder)
            yield
        finally:
            if shutdown := getattr(sys.modules.get("ray"), "shutdown", None):
                shutdown()


def _start(cpus: float | None, listen_on: str | None, folder: str) -> None:
    _provide_token()
    try:
        ray = _import_ray()
        with _kept_private(ray, loopback=not listen_on):
            ray.init(
                address="local",
                num_cpus=math.ceil(cpus) if cpus else None,
                include_dashboard=False,
                _temp_dir=folder,
                logging_level=logging.ERROR,
                **({"_node_ip_address": listen_on, "log_to_driver": False} if listen_on else {}),
            )
    except UnknownRay:
        raise
    except Exception as error:
        raise _could_not_start(error) from None


def _could_not_start(error: Exception) -> InputError:
    reason = " ".join(str(error).split())[:400].rstrip(".") or type(error).__name__
    return InputError(
        f"Ray could not start on this machine ({reason}). Repeat the command when the machine "
        "is less busy, set RAY_TMPDIR to a short folder with room, or do without Ray: "
        "--workers 0 gives the same trials."
    )


@contextmanager
def _kept_private(ray: Any, loopback: bool) -> Iterator[None]:
    """No option of Ray does this, so three private names are patched. Any of them may go."""
    node, constants = _private("node", "Node"), _private("ray_constants")
    # Even with the dashboard and usage statistics off, the API server starts and asks the cloud
    # metadata addresses where it is running. Tasks do not need it.
    caller = getattr(node, "start_head_processes", None)
    if not hasattr(node, "start_api_server") or (
        caller and "start_api_server" not in caller.__code__.co_names
    ):
        raise UnknownRay(f"Ray {ray.__version__} cannot be started without its API server")
    with ExitStack() as stack:
        for owner, name, value in (
            (node, "start_api_server", lambda *_, **__: None),
            (node, "start_monitor", lambda *_, **__: None),  # a laptop does not autoscale
            # Ray reads the loopback variable on import, which the caller may have done already.
            (constants, "ENABLE_RAY_CLUSTER", not loopback),
        ):
            if hasattr(owner, name):
                stack.enter_context(patch.object(owner, name, value))
        if loopback and not ipaddress.ip_address(ray.util.get_node_ip_address()).is_loopback:
            raise UnknownRay(f"Ray {ray.__version__} cannot be kept to loopback")
        yield


def _private(module: str, name: str | None = None) -> Any:
    with suppress(ImportError):
        found = importlib.import_module(f"ray._private.{module}")
        return getattr(found, name, None) if name else found
    return None


def _import_ray() -> Any:
    """In a notebook it would advise installing widgets, for pages that are never shown here."""
    before = logging.root.manager.disable
    logging.disable(max(before, logging.INFO))
    try:
        return importlib.import_module("ray")
    finally:
        logging.disable(before)


def _provide_token() -> None:
    """Otherwise Ray writes one to the home folder, and says so. The variable stays set, because
    Ray keeps a process's first token for good."""
    with suppress(OSError, RuntimeError):
        if (
            "RAY_AUTH_TOKEN_PATH" in os.environ
            or Path("~/.ray/auth_token").expanduser().read_text()
        ):
            return
    os.environ.setdefault("RAY_AUTH_TOKEN", secrets.token_hex(32))


def _make_temp_folders() -> tuple[str, str]:
    """Make a folder for Ray's sockets and logs, whose path must be short, and one for trials."""
    parent = Path(os.environ.get("RAY_TMPDIR") or tempfile.gettempdir()).absolute()
    if len(os.fsencode(parent)) > _LONGEST_TEMP_FOLDER:
        parent = Path("/tmp")
    try:
        parent.mkdir(parents=True, exist_ok=True)
        return tempfile.mkdtemp(prefix="ht", dir=parent), tempfile.mkdtemp(prefix="hydrotune-")
    except OSError as error:
        raise _could_not_start(error) from None


def _join(address: str) -> None:
    ray = _import_ray()
    if address.startswith(("ray://", "http://", "https://")):
        raise InputError(
            f"--address {address}: give the head's own HOST:PORT (6379 by default) from a machine "
            "of the cluster. From outside it, use `hydrotune submit`."
        )
    try:
        if address != "auto":  # Ray itself retries a dead address for minutes
            parts = urlsplit(f"//{address}")
            socket.create_connection((parts.hostname, parts.port or 0), _CONNECT_SECONDS).close()
        ray.init(address=address, logging_level=logging.ERROR)
    except Exception as error:
        reason = " ".join(str(error).split())[:400]
        raise InputError(
            f"--address {address}: cannot join that Ray cluster ({reason}). Check the head's "
            "HOST:PORT, that it runs the same Ray and Python, and that RAY_AUTH_TOKEN is its token."
        ) from None


@contextmanager
def _own_sigterm_handler() -> Iterator[None]:
    """`ray.init` replaces the handler with one that exits without a word."""
    handler = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)
