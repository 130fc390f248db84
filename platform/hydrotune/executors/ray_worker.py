"""What runs on a Ray worker.

This module travels by value and imports nothing of hydrotune at the top, so a worker with another
version, or with none, can still say what is wrong.
"""

import contextlib
import importlib.metadata
import os
import socket
import sys
from collections.abc import Iterator
from typing import Any

import ray

PACKAGES = ("hydrotune", "numpy", "scipy", "scikit-learn")
_MOST_CACHED = 64


def installed_versions() -> dict[str, str]:
    versions = {}
    for package in PACKAGES:
        try:
            versions[package] = importlib.metadata.version(package)
        except importlib.metadata.PackageNotFoundError:
            versions[package] = "not installed"
    return versions


def work(shared: list[Any], argument: Any, threads: int, versions: dict[str, str]) -> Iterator[Any]:
    """Yield this worker's name and versions as the job starts, and then the job's report."""
    # Kept on a module that outlives this function, which may be unpickled anew for a task.
    state = vars(sys.modules["ray"]).setdefault("_hydrotune_worker", {})
    if not state:
        with contextlib.suppress(KeyError, OSError):  # where a job's files begin above its own
            os.chdir(os.environ.pop("HYDROTUNE_WORKING_FOLDER"))
        host = f"{socket.gethostname()}/{ray.get_runtime_context().get_node_id()[:8]}"
        state.update(versions=installed_versions(), host=host, objects={})
    host, objects = state["host"], state["objects"]
    if state["versions"] != versions:
        yield host, state["versions"]
        return

    from threadpoolctl import threadpool_limits

    from hydrotune.executors.environment import thread_limit
    from hydrotune.executors.lazy_pickle import loaded_value
    from hydrotune.executors.tasks import TaskResult, describe_error, run_task
    from hydrotune.startup import collect_seldom

    collect_seldom()
    try:
        if any(ref.hex() not in objects for ref in shared):
            # The variables reach libraries that load later, and the call those loaded already.
            os.environ.update(thread_limit(threads))
            if len(objects) > _MOST_CACHED:
                objects.clear()
            new = [ref for ref in shared if ref.hex() not in objects]
            objects.update({ref.hex(): loaded_value(ray.get(ref)) for ref in new})
            if state.get("limited") != (limited := (threads, len(sys.modules))):
                threadpool_limits(threads)  # it takes milliseconds to find the libraries
                state["limited"] = limited
    except Exception as error:
        yield host, versions
        yield TaskResult(
            None, f"the worker cannot load the objective: {describe_error(error)}", 0, 0, host
        )
        return
    yield host, versions
    function, data = (objects[ref.hex()] for ref in shared)
    yield run_task(function, data, argument, host)
