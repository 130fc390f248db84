"""Runs a coordinator, which proposes the trials of some searches, as a Ray actor.

The actor sends trials to workers, and events to the driver: the main loop in the user's process.
"""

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
from hydrotune.search.events import Event
from hydrotune.search.search import Search
from hydrotune.search.steering import Command
from hydrotune.search.studies import quiet_optuna
from hydrotune.startup import collect_seldom

_SECONDS_BETWEEN_UPDATES = 0.25
_QUEUED_CALLS = 2
"""With its next call already queued, the actor never waits for the driver."""


class SearchCoordinator:
    """The actor itself: a `Coordinator` that collects its events until the driver asks for them."""

    def __init__(
        self, resources: TaskResources, relay_name: str | None, driver_versions: dict[str, str]
    ) -> None:
        if _package_versions() != driver_versions:
            raise RuntimeError("this node's packages are not the driver's")
        collect_seldom()
        self._events: list[Event] = []
        self._coordinator = Coordinator(RayExecutor(resources, relay_name), self)
        self._searches_received = 0

    def record(self, event: Event) -> None:
        self._events.append(event)

    def step(
        self,
        pickled_searches: list[bytes],
        commands: list[Command],
        default_parallelism: int,
        stop_cause: str | None,
    ) -> CoordinatorUpdate:
        """Take new searches and commands, coordinate for a moment, and return what has happened."""
        coordinator = self._coordinator
        deadline = time.monotonic() + _SECONDS_BETWEEN_UPDATES
        with quiet_optuna():
            coordinator.set_default_parallelism(default_parallelism)
            for pickled in pickled_searches:
                coordinator.add_search(pickle.loads(pickled))
            for command in commands:
                coordinator.obey(command)
            if stop_cause:
                coordinator.conclude_all(stop_cause)
            while coordinator.open_tasks and (seconds_left := deadline - time.monotonic()) > 0:
                coordinator.step(seconds_left)
        if not self._events:
            time.sleep(max(0, deadline - time.monotonic()))
        self._searches_received += len(pickled_searches)
        events, self._events = self._events, []
        return CoordinatorUpdate(events, coordinator.open_tasks, self._searches_received)


class RayCoordinatorHandle:
    """The driver's handle on one such actor. Its methods are those of `RemoteCoordinator`.

    The actor's trials need `resources`, and send their events to the relay of `drivers_executor`.
    """

    def __init__(self, resources: TaskResources, drivers_executor: RayExecutor) -> None:
        # The actor asks for no CPU, so it can start on a full cluster and displaces no trial.
        actor_class: Any = ray.remote(num_cpus=0, scheduling_strategy="SPREAD")(SearchCoordinator)
        self._actor = actor_class.remote(
            resources, drivers_executor.relay_name, _package_versions()
        )
        self._unsent_searches: list[bytes] = []
        self._unsent_commands: list[Command] = []
        self._calls: deque[ray.ObjectRef] = deque()

    def add_search(self, search: Search) -> bool:
        # The objective stays pickled in the actor. Only workers need load it and its libraries.
        functions = search.functions
        try:
            functions = replace(
                functions,
                evaluate=LazyPickle(functions.evaluate),
                conclude=LazyPickle(functions.conclude) if functions.conclude else None,
            )
            pickled = ray.cloudpickle.dumps(replace(search, functions=functions))
        except (TypeError, pickle.PicklingError):
            return False
        self._unsent_searches.append(pickled)
        return True

    def send(self, command: Command) -> None:
        self._unsent_commands.append(command)

    def poll(self, default_parallelism: int, stop_cause: str | None) -> list[CoordinatorUpdate]:
        updates = []
        while self._calls and _is_ready(self._calls[0]):
            try:
                updates.append(ray.get(self._calls.popleft()))
            except RayError as error:
                raise CoordinatorLost from error
        while len(self._calls) < _QUEUED_CALLS:
            searches, self._unsent_searches = self._unsent_searches, []
            commands, self._unsent_commands = self._unsent_commands, []
            call = self._actor.step.remote(searches, commands, default_parallelism, stop_cause)
            self._calls.append(call)
        return updates

    def close(self) -> None:
        """End the actor, and with it the trials that it has running."""
        ray.kill(self._actor)


def _is_ready(call: ray.ObjectRef) -> bool:
    ready, _ = ray.wait([call], timeout=0)
    return bool(ready)


def _package_versions() -> dict[str, str]:
    """Return the package versions that must match the driver's.

    They include the samplers' packages, because another version could propose other trials.
    """
    samplers = {name: importlib.metadata.version(name) for name in ("optuna", "cmaes")}
    return ray_worker.installed_versions() | samplers
