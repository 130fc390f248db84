"""The function that runs a task on a Ray worker.

This module is pickled and sent with the function, and imports nothing of hydrotune at the top. So a
worker with another version of hydrotune, or with none, can still report what is wrong.
"""

import contextlib
import functools
import importlib.metadata
import os
import signal
import socket
import sys
import time
from collections.abc import Iterable, Iterator
from typing import Any

import ray

_PACKAGES_THAT_MUST_MATCH = ("hydrotune", "numpy", "scipy", "scikit-learn")
_MAX_CACHED_VALUES = 64
_STATE_ATTRIBUTE = "_hydrotune_worker"
_SECONDS_TO_AWAIT_END = 600
_STANDARD_ERROR = 2

HAS_OTHER_GPUS = "has other GPUs"
"""What a worker yields in place of running a task, if an earlier task of it had other GPUs.

CUDA reads which GPUs it may use only once in a process. The task would run on the earlier ones,
which now belong to another task. So the worker must be ended, and the task be sent again.
"""


def installed_versions() -> dict[str, str]:
    """Return this machine's versions of the packages that every node must agree on."""
    versions = {}
    for package in _PACKAGES_THAT_MUST_MATCH:
        try:
            versions[package] = importlib.metadata.version(package)
        except importlib.metadata.PackageNotFoundError:
            versions[package] = "not installed"
    return versions


def work(
    *,
    shared: list[Any],
    list_update: tuple[Any, Any] | None,
    argument: Any,
    threads: int,
    versions: dict[str, str],
    relay_name: str | None,
    attempt: int,
    is_last_task: bool,
) -> Iterator[Any]:
    """Run one task. Yield this worker's name and versions as it starts, and then its `TaskResult`.

    Args:
        shared: References to the task's function and its data, in Ray's object store.
        list_update: The task's `SharedList` and the newest `Block` of it, if it has one.
        argument: The task's argument.
        threads: How many threads a numerical library may use.
        versions: The sender's `installed_versions()`. If they differ here, the task is not run.
        relay_name: The actor that takes the task's messages to the driver, if it has a link.
        attempt: How often the task has been started before.
        is_last_task: Whether Ray ends this process after the task.
    """
    worker = _worker_state()
    if worker.versions != versions:
        yield worker.host, worker.versions
        return
    if not worker.take_gpus(ray.get_gpu_ids()):
        yield HAS_OTHER_GPUS
        time.sleep(_SECONDS_TO_AWAIT_END)
        return

    from hydrotune.executors.link import Link
    from hydrotune.executors.ray_relay import exchange
    from hydrotune.executors.tasks import TaskResult, describe_error, run_task
    from hydrotune.operating_system import end_descendants_at_exit
    from hydrotune.startup import collect_seldom

    collect_seldom()
    end_descendants_at_exit()
    try:
        function, data = worker.load(shared, threads)
        if list_update:
            worker.update_list(*list_update)
    except Exception as error:
        message = f"the worker cannot load the objective: {describe_error(error)}"
        yield worker.host, versions
        yield TaskResult(None, message, started=0, duration=0, host=worker.host)
        return
    yield worker.host, versions  # after the loading, which does not count towards the time limit
    link = None
    if relay_name:
        link = Link(worker.host, attempt, functools.partial(exchange, relay_name))
    with _dying_on_sigterm():
        result = run_task(function, data, argument, worker.host, link)
    if is_last_task:
        _discard_native_errors()
    yield result


def _discard_native_errors() -> None:
    """Drop what C++ code prints on standard error from now on. Python's own messages still pass.

    A worker of Ray 2.61 may abort with "Mutex corrupt" as it exits. Only then does it set up its
    metrics library, OpenCensus, which starts a thread before it has initialised that thread's lock.
    No setting prevents this. The task has delivered its result by then, so nothing is lost.
    """
    sys.stderr.flush()
    sys.stderr = os.fdopen(os.dup(_STANDARD_ERROR), "w", buffering=1, errors="replace")
    os.dup2(os.open(os.devnull, os.O_WRONLY), _STANDARD_ERROR)


@contextlib.contextmanager
def _dying_on_sigterm() -> Iterator[None]:
    """Make SIGTERM end this process during the block, so that its task is tried again.

    A scheduler sends that signal when it takes a node away. Ray and Lightning would both turn it
    into a `SystemExit` in the user's code, and the task would then count as failed.
    """
    previous = signal.signal(signal.SIGTERM, lambda *_: os._exit(128 + signal.SIGTERM))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous or signal.SIG_DFL)


class _WorkerState:
    """What a worker process keeps from one task to the next."""

    def __init__(self) -> None:
        self.host = f"{socket.gethostname()}/{ray.get_runtime_context().get_node_id()[:8]}"
        self.versions = installed_versions()
        self._cached: dict[str, Any] = {}
        self._lists: dict[str, Any] = {}
        """This process's copies of shared lists, by their ids. The latest to be used is last."""
        self._gpus: set[object] | None = None
        self._last_thread_limit: tuple[int, int] | None = None
        """The limit that was last applied, and how many modules were loaded at the time."""

    def take_gpus(self, gpu_ids: Iterable[object]) -> bool:
        """Note a task's GPUs, and return whether they are those that its earlier tasks had."""
        gpus = set(gpu_ids)
        if gpus and self._gpus is None:
            self._gpus = gpus
        return not gpus or gpus == self._gpus

    def update_list(self, copy: Any, newest_block: Any) -> None:
        """Bring a copy of a shared list up to date, and keep it for later tasks."""
        from hydrotune.executors.ray_shared_list import update_copy

        self._lists.pop(copy.id, None)
        self._lists[copy.id] = copy
        if len(self._lists) > _MAX_CACHED_VALUES:
            del self._lists[next(iter(self._lists))]
        update_copy(copy, newest_block)

    def load(self, references: list[Any], threads: int) -> list[Any]:
        """Return the values of these references, fetching and unpickling each only once."""
        if any(reference.hex() not in self._cached for reference in references):
            self._fetch(references, threads)
        return [self._cached[reference.hex()] for reference in references]

    def _fetch(self, references: list[Any], threads: int) -> None:
        from threadpoolctl import threadpool_limits

        from hydrotune.executors.environment import thread_limit
        from hydrotune.executors.lazy_pickle import loaded_value

        os.environ.update(thread_limit(threads))  # for the libraries that load from now on
        if len(self._cached) > _MAX_CACHED_VALUES:
            self._cached.clear()
        for reference in references:
            if reference.hex() not in self._cached:
                self._cached[reference.hex()] = loaded_value(ray.get(reference))
        # Limit the libraries that are loaded already. Finding them takes milliseconds, so it is
        # skipped if nothing has been imported since the last time.
        limit = (threads, len(sys.modules))
        if limit != self._last_thread_limit:
            threadpool_limits(threads)
            self._last_thread_limit = limit


def _worker_state() -> _WorkerState:
    """Return this process's state, setting the process up on its first task."""
    # The state is kept on the `ray` module, because this module may be unpickled anew for any task.
    namespace = vars(sys.modules["ray"])
    if _STATE_ATTRIBUTE not in namespace:
        # Ray starts a worker at the top of a submitted job's files. The user's working folder may
        # be further down.
        with contextlib.suppress(KeyError, OSError):
            os.chdir(os.environ.pop("HYDROTUNE_WORKING_FOLDER"))
        namespace[_STATE_ATTRIBUTE] = _WorkerState()
    return namespace[_STATE_ATTRIBUTE]
