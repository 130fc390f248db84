"""Runs tasks on Ray, each with a time limit that counts from when a worker starts it."""

import math
import pickle
import time
from typing import Any, NamedTuple

import ray
from ray.exceptions import OutOfMemoryError, RayError, RuntimeEnvSetupError

from hydrotune.errors import InputError
from hydrotune.executors import ray_worker
from hydrotune.executors.link import Listener
from hydrotune.executors.ray_relay import RelayServer
from hydrotune.executors.ray_shared_list import Block, BlockWriter
from hydrotune.executors.retries import TaskQueue
from hydrotune.executors.shared_list import SharedList
from hydrotune.executors.tasks import EndedTask, Task, TaskResources, TaskResult

_SECONDS_BETWEEN_NODE_COUNTS = 0.5
_SECONDS_BETWEEN_OVERDUE_CHECKS = 0.05

_Stream = Any
"""Ray's `ObjectRefGenerator` for one task."""


class _NodeCount(NamedTuple):
    """How many tasks of one kind the nodes can run at once, and the largest such node's cores."""

    tasks: int
    largest_node_cpus: float


class RayExecutor:
    """An `Executor` on the Ray that this process is connected to.

    Each task is a Ray generator, and gives a stream of two items. The first says that a worker has
    started it, and the second is its result. Ray's own retries are off: `TaskQueue` decides those.

    Args:
        resources: What each trial reserves on a node.
        relay_name: For an executor outside the driver's process: the `relay_name` of the driver's.

    Attributes:
        relay_name: The actor that takes the tasks' messages to the driver (see ray_relay.py).
    """

    def __init__(self, resources: TaskResources, relay_name: str | None = None) -> None:
        self.relay_name = relay_name
        self._relay: RelayServer | None = None
        ray.cloudpickle.register_pickle_by_value(ray_worker)
        self._resources = resources
        self._remote_functions = {
            is_trial: _remote_function(resources.for_task(is_trial=is_trial))
            for is_trial in (True, False)
        }
        self._versions = ray_worker.installed_versions()
        self._queue: TaskQueue[_Stream] = TaskQueue(pause_holds_queue=False)
        self._stored: dict[int, tuple[Any, ray.ObjectRef]] = {}
        """Functions and data in Ray's object store, by `id`. Keeping a value reserves its id."""
        self._block_writers: dict[int, BlockWriter] = {}
        """What stores each shared list in Ray's object store, by the list's `id`."""
        self._node_counts: dict[bool, _NodeCount] = {}
        """The nodes' room for trials (under True) and for other tasks (under False)."""
        self._nodes_counted_at = -math.inf
        self._overdue_checked_at = -math.inf

    @property
    def capacity(self) -> int:
        """How many trials the living nodes can run at once. This changes as nodes come and go."""
        return self._node_count(is_trial=True).tasks

    @property
    def capacity_without_gpus(self) -> int:
        return self._node_count(is_trial=False).tasks

    def listen(self, listener: Listener | None) -> None:
        if self._relay:
            self._relay.close()
        self._relay = RelayServer(listener) if listener else None
        self.relay_name = self._relay.name if self._relay else None

    def submit(self, task: Task) -> None:
        self._queue.add(task)
        self._send_waiting_tasks()

    def collect(self, wait_seconds: float) -> list[EndedTask]:
        self._send_waiting_tasks()
        ended = self._queue.take_stopped()
        readable = self._wait_for_streams(0 if ended else wait_seconds)
        ended += [ended_task for stream in readable if (ended_task := self._receive(stream))]
        if self._relay:
            self._relay.serve()
        if time.monotonic() > self._overdue_checked_at + _SECONDS_BETWEEN_OVERDUE_CHECKS:
            ended += self._kill_overdue(just_read=readable)
            self._take_back_tasks_that_fit_no_node()
            self._overdue_checked_at = time.monotonic()
        self._send_waiting_tasks()
        return ended

    def note_progress(self, task: Task, *, saved: bool) -> None:
        self._queue.note_progress(task, saved=saved)

    def stop(self, task: Task) -> None:
        self._queue.stop(task, kill=lambda stream: ray.cancel(stream, force=True))

    def cancel_all(self) -> None:
        for stream in self._queue.sent:
            ray.cancel(stream, force=True)
        self._queue.clear()

    def forget(self, *shared: Any) -> None:
        for value in shared:
            self._stored.pop(id(value), None)
            self._block_writers.pop(id(value), None)

    def _node_count(self, *, is_trial: bool) -> _NodeCount:
        if time.monotonic() > self._nodes_counted_at + _SECONDS_BETWEEN_NODE_COUNTS:
            nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
            self._node_counts = {
                kind: _count_nodes(nodes, self._resources.for_task(is_trial=kind))
                for kind in (True, False)
            }
            self._nodes_counted_at = time.monotonic()
        return self._node_counts[is_trial]

    def _send_waiting_tasks(self) -> None:
        while attempt := self._queue.next_to_send():
            task = attempt.task
            room = self._node_count(is_trial=task.has_trial_resources)
            # Ray gets enough tasks that no worker waits, and few enough to poll quickly.
            if len(self._queue.sent) >= 2 * room.tasks + 2:
                return
            attempt.whole_node_cpus = room.largest_node_cpus if attempt.setbacks.alone else 0
            function = self._remote_functions[task.has_trial_resources]
            if attempt.whole_node_cpus:
                function = function.options(num_cpus=attempt.whole_node_cpus)
            stream = function.remote(
                shared=[self._reference_to(task.function), self._reference_to(task.data)],
                list_update=self._list_update(task.shared_list) if task.shared_list else None,
                argument=task.argument,
                threads=self._resources.threads,
                versions=self._versions,
                relay_name=self.relay_name,
                attempt=attempt.number,
                is_last_task=task.has_trial_resources and self._resources.needs_new_process,
            )
            self._queue.mark_sent(stream)

    def _list_update(self, shared_list: SharedList) -> tuple[SharedList, Block]:
        writer = self._block_writers.setdefault(id(shared_list), BlockWriter(shared_list))
        return shared_list, writer.newest_block()

    def _reference_to(self, value: Any) -> ray.ObjectRef:
        """Return a value's reference in Ray's object store, putting it there the first time."""
        if id(value) not in self._stored:
            try:
                self._stored[id(value)] = (value, ray.put(value))
            except (TypeError, pickle.PicklingError) as error:
                raise InputError(
                    f"the objective cannot be sent to workers ({str(error).splitlines()[0]}) Open "
                    "files and connections inside the function, or run with workers=0."
                ) from None
        return self._stored[id(value)][1]

    def _wait_for_streams(self, wait_seconds: float) -> list[_Stream]:
        """Return every stream that has an item to read. Wait for one, or for a task's message."""
        relay = self._relay
        awaited = list(self._queue.sent)
        if relay:
            awaited.append(relay.next_messages)
        if not awaited:  # every task is pausing before a retry
            time.sleep(wait_seconds)
            return []
        ready, _ = ray.wait(awaited, timeout=0 if relay and relay.has_backlog else wait_seconds)
        if ready:
            ready, _ = ray.wait(awaited, num_returns=len(awaited), timeout=0)
        streams = [item for item in ready if item in self._queue.sent]
        if relay and len(streams) < len(ready):
            relay.take_messages()
        return streams

    def _receive(self, stream: _Stream) -> EndedTask | None:
        """Read a stream's next item, and return the task if it has now ended."""
        try:
            item = ray.get(next(stream))
        except RuntimeEnvSetupError as error:
            last_line = str(error).strip().splitlines()[-1][:300]
            raise InputError(
                f"a node cannot set up the job's files or packages ({last_line}). Check them, "
                "and submit the job again."
            ) from None
        except (RayError, StopIteration) as error:
            evicted = isinstance(error, OutOfMemoryError)
            return self._queue.retry_or_give_up(stream, evicted=evicted, cause=type(error).__name__)
        if isinstance(item, TaskResult):
            return self._queue.finish(stream, item)
        if item == ray_worker.HAS_OTHER_GPUS:
            ray.cancel(stream, force=True)  # this ends the worker's process
            self._queue.put_back(stream)
            return None
        host, versions = item
        self._check_versions(host, versions)
        self._queue.sent[stream].mark_started(host)
        return None

    def _kill_overdue(self, just_read: list[_Stream]) -> list[EndedTask]:
        ended = []
        for stream in self._queue.overdue():
            if stream in just_read or ray.wait([stream], timeout=0)[0]:
                continue  # it may have ended in time, while this process was busy
            ray.cancel(stream, force=True)
            ended.append(self._queue.time_out(stream))
        return ended

    def _take_back_tasks_that_fit_no_node(self) -> None:
        """Queue again each task that waits for a whole node larger than any that is left.

        A task that keeps losing its worker is retried alone, by asking for all the cores of the
        largest node. If that node has since gone, Ray would never start the task.
        """
        for stream, attempt in list(self._queue.sent.items()):
            if not attempt.whole_node_cpus or attempt.started:
                continue
            largest = self._node_count(is_trial=attempt.task.has_trial_resources).largest_node_cpus
            if attempt.whole_node_cpus > largest > 0:
                ray.cancel(stream, force=True)
                self._queue.put_back(stream)

    def _check_versions(self, host: str, worker_versions: dict[str, str]) -> None:
        differences = [
            f"{package} is {worker_versions[package]} there and {version} here"
            for package, version in self._versions.items()
            if worker_versions[package] != version
        ]
        if differences:
            raise InputError(
                f"worker {host} does not match this machine: {'; '.join(differences)}. "
                "Install the same versions on every node, then repeat the command."
            )


def _remote_function(resources: TaskResources) -> Any:
    """Return Ray's function for tasks that reserve these resources."""
    decorator: Any = ray.remote(
        num_cpus=resources.cpus,
        num_gpus=resources.gpus,
        memory=resources.memory,
        resources=dict(resources.custom),
        max_retries=0,
        max_calls=1 if resources.needs_new_process else 0,
    )
    return decorator(ray_worker.work)


def _count_nodes(nodes: list[dict[str, float]], resources: TaskResources) -> _NodeCount:
    """Return what nodes with these amounts of resources have room for."""
    tasks_that_fit = list(map(resources.tasks_that_fit, nodes))
    usable_cpus = [node["CPU"] for node, tasks in zip(nodes, tasks_that_fit, strict=True) if tasks]
    return _NodeCount(sum(tasks_that_fit), max(usable_cpus, default=0))
