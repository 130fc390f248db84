"""Runs jobs as Ray tasks, with a time limit that counts from when each starts."""

import math
import pickle
import time
from collections import deque
from typing import Any

import ray
from ray.exceptions import OutOfMemoryError, RayError, RuntimeEnvSetupError

from hydrotune.errors import InputError
from hydrotune.executors import ray_worker
from hydrotune.executors.retries import Attempt
from hydrotune.executors.tasks import Task, TaskResources, TaskResult, timed_out

_CENSUS_SECONDS, _OVERDUE_SECONDS = 0.5, 0.05


class RayExecutor:
    """Each task is a generator: one item says that it has started, the next how it ended."""

    def __init__(self, needs: TaskResources) -> None:
        ray.cloudpickle.register_pickle_by_value(ray_worker)
        self._task: Any = ray.remote(
            num_cpus=needs.cpus,
            num_gpus=needs.gpus,
            memory=needs.memory,
            resources=dict(needs.custom),
            max_retries=0,
        )(ray_worker.work)
        self._needs, self._threads = needs.bundle, max(1, int(needs.cpus))
        self._versions = ray_worker.installed_versions()
        self._stored: dict[int, tuple[Any, ray.ObjectRef]] = {}
        self._backlog: deque[Attempt] = deque()
        self._sent: dict[Any, Attempt] = {}
        self._pausing: list[Attempt] = []
        self._capacity, self._largest_node = 0, 0.0
        self._counted_at = self._looked_at = -math.inf

    @property
    def capacity(self) -> int:
        if time.monotonic() > self._counted_at + _CENSUS_SECONDS:
            nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
            room = [
                min(int(node.get(name, 0) / amount + 1e-9) for name, amount in self._needs.items())
                for node in nodes
            ]
            able = [node["CPU"] for node, jobs in zip(nodes, room, strict=True) if jobs]
            self._capacity, self._largest_node = sum(room), max(able, default=0)
            self._counted_at = time.monotonic()
        return self._capacity

    def submit(self, job: Task) -> None:
        self._backlog.append(Attempt(job))
        self._send()

    def collect(self, patience: float) -> list[tuple[Task, TaskResult]]:
        self._send()
        streams = list(self._sent)
        if not streams:  # all are pausing
            time.sleep(patience)
        elif ray.wait(streams, timeout=patience)[0]:
            streams = ray.wait(streams, num_returns=len(streams), timeout=0)[0]
        else:
            streams = []
        ended = [end for stream in streams if (end := self._receive(stream))]
        if time.monotonic() > self._looked_at + _OVERDUE_SECONDS:
            ended += self._kill_overdue(spared=streams)
            self._requeue()
            self._looked_at = time.monotonic()
        self._send()
        return ended

    def cancel_all(self) -> None:
        for stream in self._sent:
            ray.cancel(stream, force=True)
        self._sent.clear()
        self._backlog.clear()
        self._pausing.clear()

    def forget(self, *shared: Any) -> None:
        for value in shared:
            self._stored.pop(id(value), None)

    def _requeue(self) -> None:
        """Jobs whose pause is over, and those that wait for a node of a size that has gone."""
        now = time.monotonic()
        self._backlog.extendleft(attempt for attempt in self._pausing if attempt.not_before <= now)
        self._pausing = [attempt for attempt in self._pausing if attempt.not_before > now]
        for stream, attempt in list(self._sent.items()):
            if attempt.cpus > self._largest_node > 0 and not attempt.started:
                ray.cancel(stream, force=True)
                self._backlog.appendleft(self._sent.pop(stream))

    def _send(self) -> None:
        # Enough queued that no worker waits, and few enough to poll.
        while self._backlog and len(self._sent) < 2 * self.capacity + 2:
            attempt = self._backlog.popleft()
            job = attempt.job
            shared = [self._reference(job.function), self._reference(job.data)]
            attempt.cpus = self._largest_node if attempt.setbacks.alone else 0
            task = self._task.options(num_cpus=attempt.cpus) if attempt.cpus else self._task
            stream = task.remote(shared, job.argument, self._threads, self._versions)
            self._sent[stream] = attempt

    def _reference(self, value: Any) -> ray.ObjectRef:
        if id(value) not in self._stored:
            try:
                self._stored[id(value)] = (value, ray.put(value))
            except (TypeError, pickle.PicklingError) as error:
                raise InputError(
                    f"the objective cannot be sent to workers ({str(error).splitlines()[0]}) Open "
                    "files and connections inside the function, or run with workers=0."
                ) from None
        return self._stored[id(value)][1]

    def _receive(self, stream: Any) -> tuple[Task, TaskResult] | None:
        attempt = self._sent[stream]
        try:
            item = ray.get(next(stream))
        except (RayError, StopIteration) as error:
            del self._sent[stream]
            return self._retry(attempt, error)
        if isinstance(item, TaskResult):
            del self._sent[stream]
            return attempt.job, item
        attempt.host, versions = item
        self._check_versions(attempt.host, versions)
        attempt.started = time.time()
        return None

    def _retry(self, attempt: Attempt, error: Exception) -> tuple[Task, TaskResult] | None:
        if isinstance(error, RuntimeEnvSetupError):
            last = str(error).strip().splitlines()[-1][:300]
            raise InputError(
                f"a node cannot set up the job's files or packages ({last}). Check them."
            )
        if (again := attempt.after_setback(isinstance(error, OutOfMemoryError))).setbacks.final:
            return again.given_up(type(error).__name__)
        self._pausing.append(again)
        return None

    def _kill_overdue(self, spared: list[Any]) -> list[tuple[Task, TaskResult]]:
        ended = []
        for stream, attempt in list(self._sent.items()):
            if attempt.overdue:
                if stream in spared or ray.wait([stream], timeout=0)[0]:
                    continue  # it has ended, and the driver was busy
                ray.cancel(stream, force=True)
                del self._sent[stream]
                ended.append(attempt.failed(timed_out(attempt.job.timeout or 0)))
        return ended

    def _check_versions(self, host: str, versions: dict[str, str]) -> None:
        differences = [
            f"{package} is {versions[package]} there and {version} here"
            for package, version in self._versions.items()
            if versions[package] != version
        ]
        if differences:
            raise InputError(
                f"worker {host} does not match this machine: {'; '.join(differences)}. "
                "Install the same versions on every node, then repeat the command."
            )
