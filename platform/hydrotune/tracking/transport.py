"""How the mirror's requests meet a busy or unwilling server.

MLflow's own retrying is all or nothing: it would repeat a request that timed out after creating a
run. It has no setting for less, and hides Retry-After. So it is off, and the mirror's process sends
every request through here.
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
MOST_AT_ONCE, _SLOW_SECONDS = 16, 2
_TOO_MANY = 429
_RETRIES = {_TOO_MANY: 8, **dict.fromkeys((408, 500, 502, 503, 504), 3)}
_FIRST_PAUSE, _LONGEST_PAUSE, _LONGEST_WAIT = 0.25, 15.0, 120.0
_CREATING = ("/create", "/logged-models")
_MULTIPART = "/mlflow-artifacts/mpu/"
_SILENT_PERIODS_UNTIL_DEAD = 2
_REFUSALS = {
    401: "it needs credentials, and none or wrong ones were given. Set MLFLOW_TRACKING_USERNAME "
    "and MLFLOW_TRACKING_PASSWORD, or MLFLOW_TRACKING_TOKEN",
    403: "permission was denied. Use credentials that may write to this experiment, and a host "
    "name that the server allows",
    _TOO_MANY: "it keeps answering that there are too many requests",
}


class Transport:
    """Takes over the sending of this process's requests. `alive` is called while it waits."""

    def __init__(self, alive: Callable[[], None]) -> None:
        self.refusal: str | None = None
        """Why a request was last turned away, if the server gave a known reason."""
        self._alive = alive
        self._not_before = 0.0
        self._width, self._in_flight, self._room = 2.0, 0, threading.Condition()
        self._send_once = HTTPAdapter.send
        HTTPAdapter.send = functools.partialmethod(_through, self)  # type: ignore[assignment]

    def spread(self, function: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
        """None is still under way when this returns or raises, so the caller can then look."""
        with ThreadPoolExecutor(MOST_AT_ONCE) as pool:
            try:
                return list(pool.map(function, items))
            finally:
                pool.shutdown(cancel_futures=True)

    def send(self, adapter: HTTPAdapter, request: Any, **options: Any) -> requests.Response:
        adapter.max_retries = Retry(0, read=False)
        creates = request.method == "POST" and request.path_url.endswith(_CREATING)
        deadline, attempt = time.monotonic() + _LONGEST_WAIT, 0
        while True:
            try:
                response = self._in_turn(deadline, adapter, request, **options)
            except requests.ConnectionError as error:
                if creates or attempt or isinstance(error, requests.Timeout):
                    raise
            else:
                status = response.status_code
                if status in _RETRIES:
                    asked = time.monotonic() + _asked_pause(response, attempt)
                    self._not_before = max(self._not_before, asked)
                # Only a 429 is sure not to have been carried out.
                if attempt >= _RETRIES.get(status, 0) or (creates and status != _TOO_MANY):
                    if status in _REFUSALS:
                        self.refusal = f"HTTP {status} {response.reason}: {_REFUSALS[status]}"
                    return response
                response.close()
            if hasattr(request.body, "read"):
                requests.utils.rewind_body(request)
            attempt += 1

    def _in_turn(
        self, deadline: float, adapter: HTTPAdapter, request: Any, **options: Any
    ) -> requests.Response:
        """As in TCP, the requests in flight grow while all is well, and halve when it is not."""
        with self._room:
            self._room.wait_for(lambda: self._in_flight < int(self._width))
            self._in_flight += 1
        strained, begun = True, time.monotonic()
        try:
            self._pause(deadline)
            is_upload = request.method == "PUT" or _MULTIPART in request.path_url
            send = self._upload if is_upload else self._send_once
            response = send(adapter, request, **options)
            strained = response.status_code in _RETRIES or time.monotonic() > begun + _SLOW_SECONDS
            return response
        finally:
            with self._room:
                self._in_flight -= 1
                wider = min(self._width + 1 / self._width, MOST_AT_ONCE)
                self._width = max(1, self._width / 2) if strained else wider
                self._room.notify_all()

    def _upload(self, adapter: HTTPAdapter, request: Any, **options: Any) -> requests.Response:
        """Send a file with a timeout that grows with its size, for as long as the server lives.

        After the last byte is handed over, buffers on the way must drain and the server must store
        the file. So the usual timeout only says how often to look for a sign of life.
        """
        period = options.get("timeout")
        if not isinstance(period, int | float):
            return self._send_once(adapter, request, **options)
        longest = max(period, upload_seconds(int(request.headers.get("Content-Length", 0))))
        patient: dict[str, Any] = options | {"timeout": longest}
        answer: Future[requests.Response] = Future()

        def send() -> None:
            try:
                answer.set_result(self._send_once(adapter, request, **patient))
            except Exception as error:
                answer.set_exception(error)

        threading.Thread(target=send, daemon=True).start()
        sent, silent_periods = _bytes_read(request), 0
        while not wait([answer], period).done:
            sent_before, sent = sent, _bytes_read(request)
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

    def _pause(self, deadline: float) -> None:
        seconds = self._not_before - time.monotonic()
        if self._not_before > deadline:
            self.refusal = f"it is busy, and asks to be left alone for {seconds:.0f} s"
            raise requests.RequestException(self.refusal)
        if seconds > 0:
            self._alive()
            time.sleep(seconds)
            self._pause(deadline)  # another thread may have been asked to wait for longer


def _through(adapter: HTTPAdapter, transport: Transport, request: Any, **options: Any) -> Any:
    return transport.send(adapter, request, **options)


def _bytes_read(request: Any) -> int:
    """Return how much of the request's file has been handed to the network, or 0 if it has none."""
    return request.body.tell() if hasattr(request.body, "tell") else 0


def _asked_pause(response: requests.Response, attempt: int) -> float:
    """Retry-After, and from the second refusal on no less than the backoff."""
    backoff = min(_FIRST_PAUSE * 2**attempt, _LONGEST_PAUSE)
    with contextlib.suppress(InvalidHeader, KeyError):
        asked = Retry().parse_retry_after(response.headers["Retry-After"])
        return max(asked, backoff if attempt else 0)
    return backoff
