"""Decides where a run's trials go, starts the workers there, and tells the user."""

import functools
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from numbers import Integral
from typing import TypeVar

from hydrotune import startup
from hydrotune.compat.ray_internals import RAY_JOB_VARIABLE, UnknownRay
from hydrotune.errors import InputError, option, warn
from hydrotune.executors.autoscaling import AutoscalerRequests
from hydrotune.executors.forks import ForkExecutor
from hydrotune.executors.in_process import InProcessExecutor
from hydrotune.executors.parallel_map import map_here, map_on_workers
from hydrotune.executors.ray_session import connected_address, connected_to_users_ray, ray_session
from hydrotune.executors.tasks import Executor, TaskResources
from hydrotune.experiment.schema import Resources
from hydrotune.operating_system import CAN_FORK
from hydrotune.search.coordinator_pool import RemoteCoordinator

T = TypeVar("T")


class Workers(ExitStack):
    """The workers of one run. They start when first needed, and stop when the `with` block ends.

    The first of these rules that applies says where trials run. A private Ray is one that hydrotune
    starts for this run alone, and that only this machine can reach.

    1. With `--workers 0`, they run one at a time in this process.
    2. With `--address HOST:PORT` or `--address auto`, they run on that Ray cluster. Inside a Ray
       job, `auto` is the default.
    3. With `--address local`, they run on a private Ray on this machine.
    4. On Linux, the `hydrotune` command runs a forecast or a program in forks of itself, if those
       would load none of the user's code, and the run has few searches and needs only CPUs.
    5. Everything else runs on Ray: the one that the user's program has started, or else a private
       one.

    A process can be connected to only one Ray. If the user's program has called `ray.init`, then
    rule 2 uses that connection, and rule 3 is an error. If the installed Ray cannot be kept
    private, no private Ray is started: trials run in this process, with a warning.

    Args:
        count: How many trials run at once on this machine. None uses every core. A Ray that is
            already running keeps its size.
        address: "HOST:PORT", "auto", "local" or None.
        say: Shows a line to the user.

    Attributes:
        count: The `count` argument, which is the value of `--workers`.
        cluster: The address of the cluster under rule 2. Otherwise None.
        spawn_coordinator: Starts a coordinator, which is a Ray actor that runs some of a run's
            searches. None unless trials run on Ray.
    """

    def __init__(self, count: int | None, address: str | None, say: Callable[[str], None]) -> None:
        super().__init__()
        _check_options(count, address)
        if not address and count != 0 and RAY_JOB_VARIABLE in os.environ:
            address = "auto"
        self.count = count
        self.cluster = None if address == "local" else address
        self.spawn_coordinator: Callable[[], RemoteCoordinator] | None = None
        self._address = address
        self._show = say
        self._executor: Executor | None = None
        self._needs = TaskResources()
        self._autoscaler: AutoscalerRequests | None = None

    def executor(
        self,
        resources: Resources,
        *,
        too_little_for_workers: bool = False,
        may_fork: bool = False,
        trials_left: bool = True,
    ) -> Executor:
        """Return the run's executor, and tell the user where trials will run.

        The first call starts the executor. Later calls return the same one.

        Args:
            resources: What each trial needs.
            too_little_for_workers: Whether no trial is left, and the remaining work is quicker
                than starting workers. It is then done in this process, unless an address was given.
            may_fork: Whether the run has few searches, and workers load none of the user's code.
            trials_left: Whether any trial is still to run. If none is, nothing is shown.
        """
        if not self._executor:
            self._needs = TaskResources(
                cpus=resources.cpus,
                gpus=resources.gpus,
                memory=resources.memory or 0,
                custom=resources.custom,
                reuses_gpu_workers=resources.reuse_workers,
            )
            self._executor = self._start(
                self._needs, too_little_for_workers=too_little_for_workers, may_fork=may_fork
            )
        if trials_left and not too_little_for_workers:
            self._show(f"Trials run {self._place(self._executor)}.")
        return self._executor

    def parallel_map(self, resources: Resources, calls: Iterable[Callable[[], T]]) -> Iterator[T]:
        """Make calls other than trials on the workers, and yield their values in order."""
        if self.count == 0:
            return map_here(calls)
        executor = self.executor(resources, trials_left=False)
        self.request_capacity(max(1, executor.capacity_without_gpus), for_trials=False)
        return map_on_workers(executor, calls)

    def request_capacity(self, tasks: int, *, for_trials: bool = True) -> None:
        """Tell the cluster's autoscaler, if there is one, how many tasks could be running now."""
        if self._autoscaler:
            self._autoscaler.request(tasks, self._needs.for_task(is_trial=for_trials).bundle)

    def _start(
        self, needs: TaskResources, *, too_little_for_workers: bool, may_fork: bool
    ) -> Executor:
        """Start the executor that the rules choose."""
        if self.count == 0:
            return self._start_in_process(needs)
        if self._address:
            return self._start_on_ray(needs)
        if too_little_for_workers:
            return self._start_in_process(needs)
        if may_fork and (fork_count := self._fork_count(needs)):
            executor = ForkExecutor(fork_count, needs.threads)
            self.callback(executor.cancel_all)
            return executor
        return self._start_on_ray(needs)

    def _fork_count(self, needs: TaskResources) -> int:
        """Return how many forks would run the trials, or 0 if forks cannot be used."""
        import joblib

        needs_only_cpus = list(needs.bundle) == ["CPU"]  # only Ray keeps count of other resources
        if not (startup.is_command_process and CAN_FORK and needs_only_cpus):
            return 0
        return self.count or int(joblib.cpu_count() / needs.cpus)

    def _start_in_process(self, needs: TaskResources) -> Executor:
        return self.enter_context(closing(InProcessExecutor(needs.threads)))

    def _start_on_ray(self, needs: TaskResources) -> Executor:
        cpus = self.count * needs.cpus if self.count else None
        try:
            self.enter_context(ray_session(self.cluster, cpus))
        except UnknownRay as reason:
            warn(
                f"{reason}, so trials run one at a time in this process. To use every core, "
                "upgrade hydrotune, or pip install 'ray==2.61.*'."
            )
            return self._start_in_process(needs)

        # These import Ray, which must wait until `ray_session` has set its environment.
        from hydrotune.executors.ray_executor import RayExecutor
        from hydrotune.search.ray_coordinator import RayCoordinatorHandle

        executor = RayExecutor(needs)
        self.spawn_coordinator = functools.partial(RayCoordinatorHandle, needs, executor)
        if self.cluster:
            self._autoscaler = self.enter_context(closing(AutoscalerRequests()))
        if not executor.capacity:
            if not self.cluster:
                raise InputError(
                    f"resources: this machine cannot give a trial {needs}. "
                    f"Ask for less, or set {option('address')} to a cluster that can."
                )
            self._show(f"Waiting for a node that can give a trial {needs}.")
        self.callback(executor.cancel_all)
        return executor

    def _place(self, executor: Executor) -> str:
        """Return the end of the sentence "Trials run ..."."""
        if isinstance(executor, InProcessExecutor):
            return "one at a time in this process"
        count = executor.capacity
        if isinstance(executor, ForkExecutor):
            return "in 1 forked process" if count == 1 else f"in {count} forked processes"
        if self.cluster:
            return f"on the Ray cluster at {connected_address()}"
        workers = "1 worker" if count == 1 else f"{count} workers"
        if connected_to_users_ray():
            return f"on {workers} of the Ray that this program is connected to"
        return f"on {workers} of a private Ray"


def _check_options(count: int | None, address: str | None) -> None:
    if count is not None and (not isinstance(count, Integral) or count < 0):
        raise InputError(f"{option('workers')} takes a whole number from 0 up, not {count!r}.")
    if address and count == 0:
        raise InputError(
            f"setting {option('workers')} to 0 runs trials without Ray, so it cannot go with "
            f"{option('address')}. Drop one of them."
        )
    if address == "local" and connected_to_users_ray():
        raise InputError(
            'the address "local" asks for a private Ray, but this program is already connected to '
            f"another Ray. Call ray.shutdown() first, or drop {option('address')} to use that one."
        )
