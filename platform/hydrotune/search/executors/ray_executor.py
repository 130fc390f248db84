"""Runs jobs as Ray tasks, with a time limit that counts from when each starts."""

import math
import pickle
import time
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import ray
from ray.exceptions import NodeDiedError, ObjectLostError, RayError

from hydrotune.errors import InputError
from hydrotune.search.executors import ray_worker
from hydrotune.search.executors.jobs import Job, Report, timed_out

_ATTEMPTS = 3
_CENSUS_SECONDS = 1.0


@dataclass
class _Attempt:
    job: Job
    crashes: int = 0
    started: float | None = None
    host: str = ""


class RayExecutor:
    """Each task is a generator: one item says that it has started, the next how it ended."""

    def __init__(self, cpus: float, gpus: float, custom: Mapping[str, float]) -> None:
        ray.cloudpickle.register_pickle_by_value(ray_worker)
        self._task = ray.remote(
            num_cpus=cpus, num_gpus=gpus, resources=dict(custom), max_retries=0
        )(ray_worker.work)
        self._needs = {k: n for k, n in {"CPU": cpus, "GPU": gpus, **custom}.items() if n}
        self._threads = max(1, int(cpus))
        self._versions = ray_worker.installed_versions()
        self._stored: dict[int, tuple[Any, ray.ObjectRef]] = {}
        self._backlog: deque[_Attempt] = deque()
        self._sent: dict[Any, _Attempt] = {}
        self._capacity, self._counted_at = 0, -math.inf

    @property
    def capacity(self) -> int:
        if time.monotonic() > self._counted_at + _CENSUS_SECONDS:
            nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
            self._capacity = sum(
                min(int(node.get(name, 0) / amount) for name, amount in self._needs.items())
                for node in nodes
            )
            self._counted_at = time.monotonic()
        return self._capacity

    def submit(self, job: Job) -> None:
        self._backlog.append(_Attempt(job))
        self._send()

    def collect(self, patience: float) -> list[tuple[Job, Report]]:
        self._send()
        streams = list(self._sent)
        if ray.wait(streams, timeout=patience)[0]:
            streams = ray.wait(streams, num_returns=len(streams), timeout=0)[0]
        else:
            streams = []
        ended = [end for stream in streams if (end := self._receive(stream))]
        ended += self._kill_overdue(spared=streams)
        self._send()
        return ended

    def cancel_all(self) -> None:
        for stream in self._sent:
            ray.cancel(stream, force=True)
        self._sent.clear()
        self._backlog.clear()

    def _send(self) -> None:
        # Enough queued that no worker waits and an autoscaler sees demand; few enough to poll.
        while self._backlog and len(self._sent) < 2 * self.capacity + 2:
            attempt = self._backlog.popleft()
            job = attempt.job
            shared = [self._reference(job.function), self._reference(job.data)]
            stream = self._task.remote(shared, job.argument, self._threads, self._versions)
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

    def _receive(self, stream: Any) -> tuple[Job, Report] | None:
        attempt = self._sent[stream]
        try:
            item = ray.get(next(stream))
        except (RayError, StopIteration) as error:
            del self._sent[stream]
            return self._retry(attempt, error)
        if isinstance(item, Report):
            del self._sent[stream]
            return attempt.job, item
        attempt.host, versions = item
        self._check_versions(attempt.host, versions)
        attempt.started = time.time()
        return None

    def _retry(self, attempt: _Attempt, error: Exception) -> tuple[Job, Report] | None:
        node_lost = isinstance(error, NodeDiedError | ObjectLostError)
        crashes = attempt.crashes + (not node_lost)
        if crashes < _ATTEMPTS:
            self._backlog.appendleft(_Attempt(attempt.job, crashes))
            return None
        return _failed(attempt, f"its worker died {crashes} times ({type(error).__name__})")

    def _kill_overdue(self, spared: list[Any]) -> list[tuple[Job, Report]]:
        ended = []
        for stream, attempt in list(self._sent.items()):
            limit = attempt.job.timeout
            if limit and attempt.started and time.time() > attempt.started + limit:
                if stream in spared or ray.wait([stream], timeout=0)[0]:
                    continue  # it has ended, and the driver was busy
                ray.cancel(stream, force=True)
                del self._sent[stream]
                ended.append(_failed(attempt, timed_out(limit)))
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


def _failed(attempt: _Attempt, reason: str) -> tuple[Job, Report]:
    started = attempt.started or time.time()
    return attempt.job, Report(None, reason, started, time.time() - started, attempt.host)
