"""A coordinator as a Ray actor. It sends its own trials to workers, and its news to the driver."""

import importlib.metadata
import pickle
import time
from collections import deque
from dataclasses import replace
from typing import Any

import ray
from ray.exceptions import RayError

from hydrotune.executors import ray_worker
from hydrotune.executors.lazy_pickle import LazyPickle
from hydrotune.executors.ray_executor import RayExecutor
from hydrotune.executors.tasks import TaskResources
from hydrotune.search.coordinator import Coordinator
from hydrotune.search.coordinator_pool import CoordinatorLost, CoordinatorUpdate
from hydrotune.search.events import Assignment, News
from hydrotune.search.studies import quiet_optuna
from hydrotune.startup import collect_seldom

_BULLETIN_SECONDS = 0.25
_CALLS_AHEAD = 2
"""With the next call already there, the actor never waits for the driver."""


def _versions() -> dict[str, str]:
    """Another version of a sampler could propose other trials."""
    samplers = {name: importlib.metadata.version(name) for name in ("optuna", "cmaes")}
    return ray_worker.installed_versions() | samplers


class SearchCoordinator:
    def __init__(self, needs: TaskResources, versions: dict[str, str]) -> None:
        if _versions() != versions:
            raise RuntimeError("this node's packages are not the driver's")
        collect_seldom()
        self._news: list[News] = []
        self._coordinator = Coordinator(RayExecutor(needs), self._news.append)
        self._taken = 0

    def step(self, assignments: list[bytes], share: int, out_of_time: bool) -> CoordinatorUpdate:
        coordinator, deadline = self._coordinator, time.monotonic() + _BULLETIN_SECONDS
        with quiet_optuna():
            coordinator.allow(share)
            for assignment in assignments:
                coordinator.take(pickle.loads(assignment))
            if out_of_time:
                coordinator.wind_up()
            while coordinator.load and (left := deadline - time.monotonic()) > 0:
                coordinator.step(left)
        if not self._news:
            time.sleep(max(0, deadline - time.monotonic()))
        self._taken += len(assignments)
        news = self._news.copy()
        self._news.clear()
        return CoordinatorUpdate(news, coordinator.load, self._taken)


class RayCoordinator:
    def __init__(self, needs: TaskResources) -> None:
        # It takes no CPU from the count, so it can start on a full cluster and displaces no trial.
        actor: Any = ray.remote(num_cpus=0, scheduling_strategy="SPREAD")(SearchCoordinator)
        self._actor = actor.remote(needs, _versions())
        self._unsent: list[bytes] = []
        self._calls: deque[Any] = deque()

    def take(self, assignment: Assignment) -> bool:
        """The objective goes in a parcel: only workers need load it, and all that it imports."""
        search, work = assignment.search, assignment.search.work
        try:
            conclude = work.conclude and LazyPickle(work.conclude)
            work = replace(work, evaluate=LazyPickle(work.evaluate), conclude=conclude)
            sent = replace(assignment, search=replace(search, work=work))
            self._unsent.append(ray.cloudpickle.dumps(sent))
        except (TypeError, pickle.PicklingError):
            return False
        return True

    def poll(self, share: int, out_of_time: bool) -> list[CoordinatorUpdate]:
        bulletins = []
        while self._calls and ray.wait([self._calls[0]], timeout=0)[0]:
            try:
                bulletins.append(ray.get(self._calls.popleft()))
            except RayError as error:
                raise CoordinatorLost from error
        while len(self._calls) < _CALLS_AHEAD:
            self._calls.append(self._actor.step.remote(self._unsent, share, out_of_time))
            self._unsent = []
        return bulletins

    def close(self) -> None:
        """Its running trials end with it."""
        ray.kill(self._actor)
