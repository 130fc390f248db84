"""Where trials run: in this process or its forks, on a local Ray, or on a cluster."""

import functools
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from numbers import Integral
from typing import TypeVar

from hydrotune import startup
from hydrotune.errors import InputError, warn
from hydrotune.executors.autoscaling import AutoscalerRequests
from hydrotune.executors.forks import ForkExecutor
from hydrotune.executors.in_process import InProcessExecutor
from hydrotune.executors.parallel_map import map_on_workers
from hydrotune.executors.ray_session import UnknownRay, ray_session
from hydrotune.executors.tasks import Executor, TaskResources
from hydrotune.experiment.schema import Resources
from hydrotune.search.coordinator_pool import RemoteCoordinator

T = TypeVar("T")


class Workers(ExitStack):
    """They are started when they are first needed, and last until this is left."""

    def __init__(self, count: int | None, address: str | None, say: Callable[[str], None]) -> None:
        super().__init__()
        if count is not None and (not isinstance(count, Integral) or count < 0):
            raise InputError(f"--workers takes a whole number from 0 up, not {count!r}.")
        if address and count == 0:
            raise InputError("--workers 0 runs without Ray, so it cannot go with --address.")
        in_ray_job = "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ and count != 0
        address = address or ("auto" if in_ray_job else None)
        self.count, self.cluster, self._say = count, None if address == "local" else address, say
        self.hire: Callable[[], RemoteCoordinator] | None = None
        """Starts a coordinator, where there is a Ray to run one."""
        self._executor: Executor | None = None
        self._demand: AutoscalerRequests | None = None

    def executor(
        self, resources: Resources, *, without_ray: bool = False, may_fork: bool = False
    ) -> Executor:
        if not self._executor:
            needs = TaskResources(
                resources.cpus, resources.gpus, resources.memory or 0, resources.custom
            )
            threads, shared = max(1, int(needs.cpus)), self.count != 0 and not without_ray
            if shared and may_fork and (forks := self._forks(needs)):
                self._executor = ForkExecutor(forks, threads)
                self.callback(self._executor.cancel_all)
            elif shared and self._start_ray(needs):
                self._executor = self._on_ray(needs)
            else:
                self._executor = self.enter_context(closing(InProcessExecutor(threads)))
        return self._executor

    def spread(self, resources: Resources, calls: Iterable[Callable[[], T]]) -> Iterator[T]:
        if self.count == 0:
            return (call() for call in calls)
        executor = self.executor(resources)
        self.want(max(1, executor.capacity))
        return map_on_workers(executor, calls)

    def want(self, jobs: int) -> None:
        """So many could be running now."""
        if self._demand:
            self._demand.state(jobs)

    def _forks(self, needs: TaskResources) -> int:
        """How many there would be. Only Ray keeps count of anything but cores."""
        import joblib

        here = startup.own_process and sys.platform == "linux" and not self.cluster
        able = here and list(needs.bundle) == ["CPU"]
        return able * (self.count or int(joblib.cpu_count() / needs.cpus))

    def _start_ray(self, needs: TaskResources) -> bool:
        try:
            self.enter_context(ray_session(self.cluster, self.count and self.count * needs.cpus))
        except UnknownRay as reason:
            warn(
                f"{reason}, so trials run one at a time in this process. To use every core, "
                "upgrade hydrotune, or pip install 'ray==2.61.*'."
            )
            return False
        return True

    def _on_ray(self, needs: TaskResources) -> Executor:
        from hydrotune.executors.ray_executor import RayExecutor
        from hydrotune.search.ray_coordinator import RayCoordinator

        executor, self.hire = RayExecutor(needs), functools.partial(RayCoordinator, needs)
        if self.cluster:
            self._demand = self.enter_context(closing(AutoscalerRequests(needs.bundle)))
        if not executor.capacity:
            if not self.cluster:
                raise InputError(
                    f"resources: this machine cannot give a trial {needs}. "
                    "Ask for less, or give the --address of a cluster that can."
                )
            self._say(f"Waiting for a node that can give a trial {needs}.")
        self.callback(executor.cancel_all)
        return executor
