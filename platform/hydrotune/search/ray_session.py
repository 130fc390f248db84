"""Starting a private local Ray, or joining a cluster."""

import logging
import math
import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from unittest.mock import patch
from urllib.parse import urlsplit

from hydrotune.errors import InputError
from hydrotune.search.reaper import reaper

_CONNECT_SECONDS = 5
_ALWAYS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # Under `uv run`, Ray would upload the working folder and start each worker through uv.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
_LOCAL = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # despite the name: listen on loopback only
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
}


@contextmanager
def ray_session(address: str | None, cpus: float | None) -> Iterator[None]:
    """Join `address`, or start a local Ray with `cpus`. A Ray that the caller started is kept."""
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        yield
        return
    with ExitStack() as stack:
        local = {} if address else _LOCAL | stack.enter_context(reaper())
        try:
            with (
                _environment(_ALWAYS | local),
                _own_sigterm_handler(),
            ):
                if address:
                    _join(address)
                else:
                    _start(cpus)
            yield
        finally:
            if shutdown := getattr(sys.modules.get("ray"), "shutdown", None):
                shutdown()


def _start(cpus: float | None) -> None:
    import ray
    from ray._private import node, ray_constants

    with (
        # Ray reads the loopback variable on import, which the caller may have done already.
        patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False),
        # Even with the dashboard and usage statistics off, this server starts and asks the cloud
        # metadata addresses where it is running. No option stops it, and tasks do not need it.
        patch.object(node.Node, "start_api_server", lambda *_, **__: None),
        patch.object(node.Node, "start_monitor", lambda *_: None),  # a laptop does not autoscale
    ):
        ray.init(
            address="local",
            num_cpus=math.ceil(cpus) if cpus else None,
            include_dashboard=False,
            logging_level=logging.ERROR,
        )


def _join(address: str) -> None:
    import ray

    if address.startswith(("ray://", "http://", "https://")):
        raise InputError(
            f"--address {address}: give the head's own HOST:PORT (6379 by default) from a machine "
            "of the cluster. From outside it, use `ray job submit`."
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
def _environment(values: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


@contextmanager
def _own_sigterm_handler() -> Iterator[None]:
    """`ray.init` replaces the handler with one that exits without a word."""
    handler = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)
