"""Every use of a name that is private to Ray, and which a later Ray may therefore change.

Nothing here imports Ray until it is called.
"""

import importlib
import ipaddress
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import ModuleType
from typing import Any

PACKAGE_NAME_PREFIX = "_ray_pkg_"
"""How Ray's own client begins the name of an archive that it uploads to the job server."""

RAY_JOB_VARIABLE = "RAY_JOB_CONFIG_JSON_ENV_VAR"
"""The variable that Ray sets in a job. Without it, a run in a job needs `--address auto`."""

RAY_COMMAND_MODULE = "ray.scripts.scripts"
"""The module of the `ray` command, which need not be on the PATH.

If it moves, the other nodes of a Slurm job say so in its log, and the search uses only the first.
"""

EXEC_RAYS_PYTHON = (
    "py=$(tr '\\0' '\\n' 2>/dev/null </proc/$(sed -n 's/^PPid:[[:space:]]*//p' /proc/$PPID/status)"
    "/cmdline | sed -n 's/^--python_worker_command=\\([^ ]*\\).*/\\1/p'); "
    '[ -x "$py" ] || py=python; exec "$py"'
)
"""Shell code for a Ray job, which runs the Python that runs Ray. Python's arguments follow it.

That Python need not be on the PATH. It is named on the command line of the shell's grandparent,
which is Ray's node manager, the raylet. If it is not found there, plain `python` is run.
"""


class UnknownRay(Exception):
    """This version of Ray cannot be kept private to this machine."""


def private_init_options(temp_folder: str, node_ip: str | None) -> dict[str, str]:
    """Return the private keywords of `ray.init` that set its folder and the address it listens on.

    A Ray that no longer has one of them refuses it by name, so the user is told why it did not
    start.
    """
    options = {"_temp_dir": temp_folder}
    if node_ip:
        options["_node_ip_address"] = node_ip
    return options


@contextmanager
def kept_private(ray: ModuleType, *, loopback_only: bool) -> Iterator[None]:
    """Make a Ray that is started in this block run without its API server and its autoscaler.

    Even with the dashboard and usage statistics off, the API server starts and asks the cloud
    metadata addresses where it is running. Tasks do not need it. No option of Ray turns it off, so
    three private names are patched. A name that has gone is skipped, where that is safe.

    Args:
        ray: The imported `ray` module.
        loopback_only: Whether Ray must be out of reach of other machines.

    Raises:
        UnknownRay: The API server would start, or Ray would listen beyond loopback.
    """
    from unittest.mock import patch  # it loads slowly

    node_class = getattr(_private_module("node"), "Node", None)
    if not _can_skip_api_server(node_class):
        raise UnknownRay(f"Ray {ray.__version__} cannot be started without its API server")
    patches = [
        (node_class, "start_api_server", _do_nothing),
        (node_class, "start_monitor", _do_nothing),  # one machine does not autoscale
        # Ray sets this from the environment on import, which the caller may have done already.
        (_private_module("ray_constants"), "ENABLE_RAY_CLUSTER", not loopback_only),
    ]
    with ExitStack() as stack:
        for owner, name, value in patches:
            if hasattr(owner, name):
                stack.enter_context(patch.object(owner, name, value))
        if loopback_only and not ipaddress.ip_address(ray.util.get_node_ip_address()).is_loopback:
            raise UnknownRay(f"Ray {ray.__version__} cannot be kept to loopback")
        yield


def _can_skip_api_server(node_class: Any) -> bool:
    """Return whether Ray still starts its API server through the method that is patched."""
    if not hasattr(node_class, "start_api_server"):
        return False
    caller = getattr(node_class, "start_head_processes", None)
    return not caller or "start_api_server" in caller.__code__.co_names


def _private_module(name: str) -> ModuleType | None:
    try:
        return importlib.import_module(f"ray._private.{name}")
    except ImportError:
        return None


def _do_nothing(*_: Any, **__: Any) -> None:
    pass
