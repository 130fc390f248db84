"""Tells a cluster's autoscaler how many jobs could be running.

Such a request outlives its sender, and would hold nodes for good. So this file also runs beside the
driver, and withdraws the request if its standard input closes before the driver has done so.
"""

import math
import subprocess
import sys
import time
from typing import Any

MOST_JOBS = 10_000
_EVERY_SECONDS, _RENEW_SECONDS = 2, 30


class AutoscalerRequests:
    def __init__(self, bundle: dict[str, Any]) -> None:
        self._bundle, self._jobs, self._stated_at = bundle, 0, -math.inf
        self._guard: subprocess.Popen[bytes] | None = None

    def state(self, jobs: int) -> None:
        """A cluster has one request, so ours is renewed in case another search has replaced it."""
        jobs, age = min(jobs, MOST_JOBS), time.monotonic() - self._stated_at
        if jobs > self._jobs or age > (_RENEW_SECONDS if jobs == self._jobs else _EVERY_SECONDS):
            import ray

            self._guard = self._guard or subprocess.Popen(
                [sys.executable, "-P", __file__, ray.get_runtime_context().gcs_address],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
            _request([self._bundle] * jobs)
            self._jobs, self._stated_at = jobs, time.monotonic()

    def close(self) -> None:
        if self._guard:
            _request([])
            self._guard.communicate(b"withdrawn")


def _request(bundles: list[dict[str, Any]]) -> None:
    from ray.autoscaler.sdk import request_resources

    request_resources(bundles=bundles)


if __name__ == "__main__" and not sys.stdin.read():
    import signal

    import ray

    signal.alarm(60)  # the cluster may have gone too
    ray.init(address=sys.argv[1])
    _request([])
