"""Tells a Ray cluster's autoscaler how many tasks could be running, so that it can add nodes.

Such a request outlives its sender, and would hold the nodes for good if the search were killed. So
this file also runs as a guard program beside the search. If the guard's standard input closes with
nothing written to it, the search has died, and the guard withdraws the request.
"""

import faulthandler
import math
import subprocess
import sys
import time

_MAX_TASKS = 10_000
_SECONDS_BEFORE_LOWERING = 2
_SECONDS_BEFORE_RENEWING = 30
_GUARD_TIMEOUT_SECONDS = 60


class AutoscalerRequests:
    """Keeps the autoscaler's request up to date, until `close` withdraws it."""

    def __init__(self) -> None:
        self._bundle: dict[str, float] = {}
        self._requested_tasks = 0
        self._requested_at = -math.inf
        self._guard: subprocess.Popen[bytes] | None = None

    def request(self, tasks: int, bundle: dict[str, float]) -> None:
        """Ask for room for this many tasks. This is cheap to call often.

        `bundle` has the resources of one task under Ray's names, such as {"CPU": 1}.
        """
        tasks = min(tasks, _MAX_TASKS)
        if bundle == self._bundle and not self._is_due(tasks):
            return
        if not self._guard:
            self._guard = _start_guard()
        _send_request([bundle] * tasks)
        self._bundle = bundle
        self._requested_tasks = tasks
        self._requested_at = time.monotonic()

    def close(self) -> None:
        if self._guard:
            _send_request([])
            self._guard.communicate(b"withdrawn")

    def _is_due(self, tasks: int) -> bool:
        """Return whether a request for this many tasks should be sent now."""
        if tasks > self._requested_tasks:
            return True
        age = time.monotonic() - self._requested_at
        if tasks < self._requested_tasks:
            return age > _SECONDS_BEFORE_LOWERING
        # A cluster has only one request, and another search may have replaced this one.
        return age > _SECONDS_BEFORE_RENEWING


def _send_request(bundles: list[dict[str, float]]) -> None:
    from ray.autoscaler.sdk import request_resources

    request_resources(bundles=bundles)


def _start_guard() -> subprocess.Popen[bytes]:
    import ray

    from hydrotune.operating_system import OWN_PROCESS_GROUP  # the guard needs no hydrotune

    return subprocess.Popen(
        [sys.executable, "-P", __file__, ray.get_runtime_context().gcs_address],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        **OWN_PROCESS_GROUP,
    )


def _run_guard(cluster_address: str) -> None:
    """Wait for the search to end, and withdraw its request unless it has done so itself."""
    if sys.stdin.read():
        return
    import ray

    # The cluster may have gone too. This ends the process in time, even inside Ray's C++ code.
    faulthandler.dump_traceback_later(_GUARD_TIMEOUT_SECONDS, exit=True)
    ray.init(address=cluster_address)
    _send_request([])


if __name__ == "__main__":
    _run_guard(sys.argv[1])
