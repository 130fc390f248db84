"""Every use of a name that is private to Ray, and which a later Ray may therefore change.

Nothing here imports Ray until it is called.
"""

import importlib
import ipaddress
import json
import os
import re
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from subprocess import Popen
from types import ModuleType
from typing import Any

from hydrotune.operating_system import IS_WINDOWS

PACKAGE_NAME_PREFIX = "_ray_pkg_"
"""How Ray's own client begins the name of an archive that it uploads to the job server."""

RAY_JOB_VARIABLE = "RAY_JOB_CONFIG_JSON_ENV_VAR"
"""The variable that Ray sets in a job. Without it, a run in a job needs `--address auto`."""

RAY_COMMAND_MODULE = "ray.scripts.scripts"
"""The module of the `ray` command, which need not be on the PATH.

If it moves, a Slurm job with several nodes fails, and its log says why.
"""

WORKING_FOLDERS = "runtime_resources/working_dir_files"
"""Where in its temporary folder Ray unpacks the files of jobs. It deletes them when it likes."""

EXEC_RAYS_PYTHON = (
    "py=$(tr '\\0' '\\n' 2>/dev/null </proc/$(sed -n 's/^PPid:[[:space:]]*//p' /proc/$PPID/status)"
    "/cmdline | sed -n 's/^--python_worker_command=\\([^ ]*\\).*/\\1/p'); "
    '[ -x "$py" ] || py=python; exec "$py"'
)
"""Shell code for a Ray job, which runs the Python that runs Ray. Python's arguments follow it.

That Python need not be on the PATH. It is named on the command line of the shell's grandparent,
which is Ray's node manager, the raylet. If it is not found there, plain `python` is run.
"""

_STACK_LINE = re.compile(r'Stack \(most recent call first\)|  File ".*", line \d+ in ')


class UnknownRay(Exception):
    """This version of Ray lacks a private name that hydrotune cannot do without."""


def private_init_options(
    temp_folder: str, node_ip: str | None, memory: int | None
) -> dict[str, Any]:
    """Return the private keywords of `ray.init` for its folder, its address and its tasks' memory.

    A Ray that no longer has one of them refuses it by name, so the user is told why it did not
    start.
    """
    options: dict[str, Any] = {"_temp_dir": temp_folder}
    if node_ip:
        options["_node_ip_address"] = node_ip
    if memory:
        options["_memory"] = memory
    return options


def object_store_limit(memory: int) -> dict[str, str]:
    """Return the variable that gives Ray's object store no more than its usual 30% of `memory`.

    Ray reads it on import. The public option sets a size, which may be more than /dev/shm holds.
    """
    smallest_store = 100 * 2**20
    return {"RAY_DEFAULT_OBJECT_STORE_MAX_MEMORY_BYTES": str(max(memory * 3 // 10, smallest_store))}


def take_package(uri: str) -> bytes | None:
    """Inside a Ray job, return an upload to the job server, and delete it. None if it is gone.

    Raises:
        UnknownRay: This version of Ray keeps uploads in another way.
    """
    try:
        client = importlib.import_module("ray._raylet").GcsClient(address=os.environ["RAY_ADDRESS"])
        content = client.internal_kv_get(uri.encode(), None)
        client.internal_kv_del(uri.encode(), False, None)
    except (ImportError, AttributeError, KeyError, TypeError):
        raise UnknownRay("this version of Ray cannot hand a job its variables") from None
    return content


@contextmanager
def variables_for_workers(
    ray: ModuleType, values: dict[str, str]
) -> Iterator[dict[str, Any] | None]:
    """Yield the `runtime_env` for a `ray.init` in the block, whose workers get these variables.

    Ray's own `env_vars` would put the values on the workers' command lines, and Ray keeps a set-up
    hook for good. So the hook only fetches them, from among the job's functions in the head's
    memory. Ray deletes those when the job ends, even if it is killed.
    """
    if not values:
        yield None
        return
    prefix, suffix = b"FunctionsToRun:", f":{uuid.uuid4().hex}".encode()

    def set_variables() -> None:  # it is sent whole, so a worker needs no hydrotune to run it
        store = importlib.import_module("ray.experimental.internal_kv")
        for key in store._internal_kv_list(prefix, namespace=b"fun"):
            if key.endswith(suffix):
                os.environ.update(json.loads(store._internal_kv_get(key, namespace=b"fun")))
                return
        raise RuntimeError("the job's variables are not on the head")

    yield {"worker_process_setup_hook": set_variables}
    key = prefix + ray.get_runtime_context().get_job_id().encode() + suffix
    store = importlib.import_module("ray.experimental.internal_kv")
    store._internal_kv_put(key, json.dumps(values).encode(), namespace=b"fun")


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
    worker = _private_module("worker")
    if IS_WINDOWS and (print_logs := getattr(worker, "print_to_stdstream", None)):
        patches.append((worker, "print_to_stdstream", _without_exit_stacks(print_logs)))
    with ExitStack() as stack:
        for owner, name, value in patches:
            if hasattr(owner, name):
                stack.enter_context(patch.object(owner, name, value))
        if loopback_only and not ipaddress.ip_address(ray.util.get_node_ip_address()).is_loopback:
            raise UnknownRay(f"Ray {ray.__version__} cannot be kept to loopback")
        yield


@contextmanager
def ending_without_console() -> Iterator[None]:
    """Make a `ray.shutdown` in this block end Ray's processes as `subprocess` would.

    On Windows, Ray sends them Ctrl-Break, which raises an error in a program without a console.
    """
    from unittest.mock import patch  # it loads slowly

    process_class = getattr(sys.modules.get("ray._private.services"), "ConsolePopen", None)
    with ExitStack() as stack:
        if process_class:
            stack.enter_context(patch.object(process_class, "terminate", Popen.terminate))
        yield


def _without_exit_stacks(print_logs: Callable[..., None]) -> Callable[..., None]:
    """Return a version of Ray's printer of logs that leaves out the stacks of exiting workers.

    On Windows, a worker reports an access violation even when it exits normally. Ray knows that
    this is harmless and hides the report, but still prints the Python stack that follows it.
    """

    def print_other_lines(batch: dict[str, Any], *arguments: Any, **keywords: Any) -> None:
        if batch.get("pid") == "raylet":
            lines = [line for line in batch.get("lines", []) if not _STACK_LINE.match(line)]
            batch = batch | {"lines": lines}
        print_logs(batch, *arguments, **keywords)

    return print_other_lines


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
