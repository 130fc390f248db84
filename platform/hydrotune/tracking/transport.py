"""Retries and paces the HTTP requests to an MLflow server, which may be busy or may refuse them.

Only the mirror uses this: the separate process that copies a search's journal to MLflow.

MLflow's own retrying is all or nothing. It would repeat a request that timed out after creating a
run, it has no setting for less, and it hides the Retry-After header. So the mirror turns it off,
and sends every request through a `Transport`.
"""

import contextlib
import functools
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar
from urllib.parse import urljoin

import requests
from requests.adapters import HTTPAdapter
from urllib3.exceptions import InvalidHeader
from urllib3.util import Retry

from hydrotune.tracking.uploads import upload_seconds

T = TypeVar("T")
_MAX_IN_FLIGHT = 16
_SLOW_RESPONSE_SECONDS = 2
_TOO_MANY_REQUESTS = 429
_MAX_RETRIES = {_TOO_MANY_REQUESTS: 8, 408: 3, 500: 3, 502: 3, 503: 3, 504: 3}
"""How often a request is repeated, by the HTTP status of its answer."""
_FIRST_BACKOFF_SECONDS = 0.25
_MAX_BACKOFF_SECONDS = 15.0
_MAX_WAIT_SECONDS = 120.0
"""A request fails if the server asks it to wait until later than this after its first attempt."""
_CREATING_PATHS = ("/create", "/logged-models")
"""A POST to a path with such an ending creates something, so to repeat it could make two."""
_MULTIPART_UPLOAD_PATH = "/mlflow-artifacts/mpu/"
_SILENT_PERIODS_UNTIL_DEAD = 2
_REFUSAL_REASONS = {
    401: "it needs credentials, and none or wrong ones were given. Set MLFLOW_TRACKING_USERNAME "
    "and MLFLOW_TRACKING_PASSWORD, or MLFLOW_TRACKING_TOKEN",
    403: "permission was denied. Use credentials that may write to this experiment, and a host "
    "name that the server allows",
    _TOO_MANY_REQUESTS: "it keeps answering that there are too many requests",
}


class Transport:
    """Sends all requests of this process. Creating one replaces `HTTPAdapter.send` of `requests`.

    `alive` is called during long waits, so that the caller can show that it is not stuck.
    """

    def __init__(self, alive: Callable[[], None]) -> None:
        self.refusal: str | None = None
        """Why a request was last turned away, if the server gave a known reason."""
        self._alive = alive
        self._not_before = 0.0
        """The monotonic time until which the server is to be left alone."""
        self._in_flight = 0
        self._in_flight_limit = 2.0
        self._slot_freed = threading.Condition()
        self._send_once = HTTPAdapter.send
        HTTPAdapter.send = functools.partialmethod(_send_through, self)  # type: ignore[assignment]

    def parallel_map(self, function: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
        """Apply `function` to the items in several threads, and return the results in order.

        No call is still under way when this returns or raises, so the caller can then ask the
        server what arrived.
        """
        with ThreadPoolExecutor(_MAX_IN_FLIGHT) as pool:
            try:
                return list(pool.map(function, items))
            finally:
                pool.shutdown(cancel_futures=True)

    def send(self, adapter: HTTPAdapter, request: Any, **options: Any) -> requests.Response:
        """Send a request, and repeat it after a temporary failure if that is safe."""
        adapter.max_retries = Retry(0, read=False)
        creates = request.method == "POST" and request.path_url.endswith(_CREATING_PATHS)
        deadline = time.monotonic() + _MAX_WAIT_SECONDS
        attempt = 0
        while True:
            try:
                response = self._send_within_limit(deadline, adapter, request, **options)
            except requests.ConnectionError as error:
                # One more attempt covers a kept-alive connection that the server has closed.
                if creates or attempt > 0 or isinstance(error, requests.Timeout):
                    raise
            else:
                status = response.status_code
                if status in _MAX_RETRIES:
                    retry_at = time.monotonic() + _pause_before_retry(response, attempt)
                    self._not_before = max(self._not_before, retry_at)
                # Only a request that is answered with 429 is sure not to have been carried out.
                may_have_created = creates and status != _TOO_MANY_REQUESTS
                if may_have_created or attempt >= _MAX_RETRIES.get(status, 0):
                    if reason := _REFUSAL_REASONS.get(status):
                        self.refusal = f"HTTP {status} {response.reason}: {reason}"
                    return response
                response.close()
            if hasattr(request.body, "read"):
                requests.utils.rewind_body(request)
            attempt += 1

    def _send_within_limit(
        self, deadline: float, adapter: HTTPAdapter, request: Any, **options: Any
    ) -> requests.Response:
        """Send a request once, as soon as fewer than the limit are in flight.

        As in TCP, the limit grows slowly while all is well, and halves when an answer is slow or
        is one that calls for a retry.
        """
        with self._slot_freed:
            self._slot_freed.wait_for(lambda: self._in_flight < int(self._in_flight_limit))
            self._in_flight += 1
        is_overloaded = True  # An exception counts as a sign of overload too.
        started = time.monotonic()
        try:
            self._wait_for_server(deadline)
            is_upload = request.method == "PUT" or _MULTIPART_UPLOAD_PATH in request.path_url
            send = self._upload if is_upload else self._send_once
            response = send(adapter, request, **options)
            was_slow = time.monotonic() > started + _SLOW_RESPONSE_SECONDS
            is_overloaded = was_slow or response.status_code in _MAX_RETRIES
            return response
        finally:
            with self._slot_freed:
                self._in_flight -= 1
                limit = self._in_flight_limit
                if is_overloaded:
                    self._in_flight_limit = max(1, limit / 2)
                else:
                    self._in_flight_limit = min(limit + 1 / limit, _MAX_IN_FLIGHT)
                self._slot_freed.notify_all()

    def _upload(self, adapter: HTTPAdapter, request: Any, **options: Any) -> requests.Response:
        """Send a file with a timeout that grows with its size, for as long as the server lives.

        After the last byte is handed over, buffers on the way must drain and the server must store
        the file. So the usual timeout only says how often to look for a sign of life.
        """
        period = options.get("timeout")
        if not isinstance(period, int | float):
            return self._send_once(adapter, request, **options)
        size = int(request.headers.get("Content-Length", 0))
        upload_options: dict[str, Any] = options | {"timeout": max(period, upload_seconds(size))}
        answer: Future[requests.Response] = Future()

        def send() -> None:
            try:
                answer.set_result(self._send_once(adapter, request, **upload_options))
            except Exception as error:
                answer.set_exception(error)

        threading.Thread(target=send, daemon=True).start()
        sent = _bytes_read(request)
        silent_periods = 0
        while not wait([answer], period).done:
            sent_before = sent
            sent = _bytes_read(request)
            if sent != sent_before or self._server_answers(adapter, request.url, options):
                silent_periods = 0
                self._alive()
            else:
                silent_periods += 1
            if silent_periods >= _SILENT_PERIODS_UNTIL_DEAD and not answer.done():
                raise requests.Timeout("the server stopped answering during an upload")
        return answer.result()

    def _server_answers(self, adapter: HTTPAdapter, url: str, options: dict[str, Any]) -> bool:
        """Return whether the server that `url` names gives any answer, even a refusal."""
        probe = requests.Request("GET", urljoin(url, "/health")).prepare()
        try:
            self._send_once(adapter, probe, **options).close()
        except requests.RequestException:
            return False
        return True

    def _wait_for_server(self, deadline: float) -> None:
        """Wait for as long as the server has asked, or raise if that would pass the deadline."""
        seconds = self._not_before - time.monotonic()
        if self._not_before > deadline:
            self.refusal = f"it is busy, and asks to be left alone for {seconds:.0f} s"
            raise requests.RequestException(self.refusal)
        if seconds > 0:
            self._alive()
            time.sleep(seconds)
            self._wait_for_server(deadline)  # another thread may have been asked to wait for longer


def _send_through(adapter: HTTPAdapter, transport: Transport, request: Any, **options: Any) -> Any:
    """Stand in for the method `HTTPAdapter.send`, whose first argument is the adapter."""
    return transport.send(adapter, request, **options)


def _bytes_read(request: Any) -> int:
    """Return how much of the request's file has been handed to the network, or 0 if it has none."""
    return request.body.tell() if hasattr(request.body, "tell") else 0


def _pause_before_retry(response: requests.Response, attempt: int) -> float:
    """Return how many seconds to wait before a request is repeated.

    The server's Retry-After header decides, if there is one. From the second refusal on, the wait
    is at least the backoff, which doubles with each attempt.
    """
    backoff = min(_FIRST_BACKOFF_SECONDS * 2**attempt, _MAX_BACKOFF_SECONDS)
    with contextlib.suppress(InvalidHeader, KeyError):
        asked = Retry().parse_retry_after(response.headers["Retry-After"])
        return max(asked, backoff if attempt else 0)
    return backoff
