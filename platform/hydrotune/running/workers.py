"""Where trials run: in this process, on a local Ray, or on a cluster."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from numbers import Integral

from hydrotune.errors import InputError, warn
from hydrotune.experiment.schema import Experiment
from hydrotune.search.executors.in_process import InProcessExecutor
from hydrotune.search.executors.jobs import Executor
from hydrotune.search.executors.ray_session import UnknownRay, ray_session


@dataclass(frozen=True)
class Workers:
    count: int | None = None
    address: str | None = None

    def __post_init__(self) -> None:
        if self.count is not None and (not isinstance(self.count, Integral) or self.count < 0):
            raise InputError(f"--workers takes a whole number from 0 up, not {self.count!r}.")
        if self.address and self.count == 0:
            raise InputError("--workers 0 runs without Ray, so it cannot go with --address.")

    @property
    def cluster(self) -> str | None:
        in_ray_job = "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ and self.count != 0
        address = self.address or ("auto" if in_ray_job else None)
        return None if address == "local" else address

    @contextmanager
    def start(self, experiment: Experiment) -> Iterator[Executor]:
        needs = experiment.resources
        with ExitStack() as stack:
            on_ray = self.count != 0
            try:
                if on_ray:
                    stack.enter_context(
                        ray_session(self.cluster, self.count and self.count * needs.cpus)
                    )
            except UnknownRay as reason:
                on_ray = False
                warn(
                    f"{reason}, so trials run one at a time in this process. To use every core, "
                    "upgrade hydrotune, or pip install 'ray==2.61.*'."
                )
            if not on_ray:
                yield stack.enter_context(closing(InProcessExecutor(max(1, int(needs.cpus)))))
                return
            from hydrotune.search.executors.ray_executor import RayExecutor

            executor = RayExecutor(needs.cpus, needs.gpus, needs.custom)
            if not executor.capacity and not self.cluster:
                raise InputError(
                    f"resources: this machine cannot give a trial {needs}. "
                    "Ask for less, or give the --address of a cluster that can."
                )
            try:
                yield executor
            finally:
                executor.cancel_all()
