"""Sends a running trial's events from its worker to the driver (see trial_events.py).

A helper thread collects what is new every few seconds, so `trial.report` itself sends nothing. A
trial that ends within about a second never uses its link: its events go with its result. Under
`schedule: steps` other trials wait to hear of this one's steps, so those are sent sooner.
"""

import contextlib
import math
import os
import queue
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future, wait
from dataclasses import replace
from typing import Any, NamedTuple, Self, TypeVar

from hydrotune.executors.link import current_link, helper_thread
from hydrotune.search.trial import Journalled, TrialRequest, TrialResult
from hydrotune.search.trial_events import (
    Attempt,
    FilePiece,
    Refused,
    Reported,
    SavedState,
    Started,
    TooEarly,
    TrialEvent,
    TrialMessage,
)

T = TypeVar("T")

PIECE_BYTES = 8 * 2**20
"""Files travel in pieces of this size, and events are sent at once when they hold this much."""
_MAX_PAUSE_SECONDS = 5
_MAX_PAUSE_SHARE_OF_TIME_LIMIT = 0.25
_MAX_SECONDS_THAT_A_REPORT_WAITS = 1
_SECONDS_BEFORE_SENDING_AGAIN = 0.05


class _Pause(NamedTuple):
    """The pause between two collections: a share of the trial's age, but at least some seconds."""

    min_seconds: float
    share_of_age: float


_USUAL_PAUSE = _Pause(min_seconds=1, share_of_age=0.1)
_PAUSE_FOR_STEPS = _Pause(min_seconds=0.03, share_of_age=0.02)


class TrialStream:
    """The worker's end of one trial's events. Use it as a context manager around the trial.

    Without a driver to listen, as in `Result.rerun`, it is inactive and sends nothing. So is a copy
    of it in another process.

    Attributes:
        saved: What the trial had at its last checkpoint, if it goes on from one.
    """

    def __init__(self, request: TrialRequest | None = None) -> None:
        self.saved: SavedState | None = None
        self._request = request
        has_driver = request is not None and request.generation > 0
        self._link = current_link() if has_driver else None
        self._process = os.getpid()
        self._began_at = time.time()
        self._began = self._last_report_sent = time.monotonic()
        self._sources: list[Callable[[], Iterable[TrialEvent]]] = []
        self._calls: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._thread = helper_thread("stream", self._work)
        self._unsent: list[TrialEvent] = []
        self._unsent_bytes = 0
        self._serial = 0
        self._steps = 0
        """How many steps the trial has reported since it was last started."""
        self._journalled = Journalled()
        self._is_abandoned = False
        self._failure: Exception | None = None
        """Why some events were lost. Later ones are then not sent, as they would leave a gap."""

    def __reduce__(self) -> tuple[Any, ...]:
        return TrialStream, ()

    def __enter__(self) -> Self:
        if self._link and self._request:
            self._thread.start()
            if self._request.has_started_before or self._link.attempt:
                try:
                    self.saved = self.call_in_helper_thread(self._ask_for_saved_state)
                except BaseException:
                    self._calls.put(None)
                    raise
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if not self._link:
            return
        if error_type:  # the trial was interrupted, and will have no result to carry its events
            self._is_abandoned = True
            self._calls.put(self._send_new_events)
        self._calls.put(None)
        self._thread.join()

    @property
    def is_active(self) -> bool:
        return self._link is not None and os.getpid() == self._process

    @property
    def seconds(self) -> float:
        """The seconds since the trial was last started."""
        return time.monotonic() - self._began

    def add_source(self, take_new_events: Callable[[], Iterable[TrialEvent]]) -> None:
        """Add a function that the helper thread calls for the events since its last call."""
        self._sources.append(take_new_events)

    def note_report(self) -> None:
        """Count a report, and send it now if the driver has not heard of one for long.

        The helper thread gets no turn while C code holds the interpreter's lock. A trial that spent
        nearly all its time in such code would otherwise seem to have hung.
        """
        self._steps += 1
        now = time.monotonic()
        if now > self._last_report_sent + 2 * self._longest_pause and self.is_active:
            self._last_report_sent = now
            wait([self._submit(self._send_new_events)], _MAX_SECONDS_THAT_A_REPORT_WAITS)

    def call_in_helper_thread(self, function: Callable[[], T]) -> T:
        """Call a function in the helper thread, and return its value. The stream must be active."""
        return self._submit(function).result()

    def add_closing_events(self, events: Iterable[TrialEvent]) -> None:
        """Add events for the result to carry, after the stream's block has ended."""
        self._unsent += events

    def completed(self, result: TrialResult) -> TrialResult:
        """Return the trial's result with the unsent events, after the stream's block has ended."""
        if not self._link:
            return result
        return replace(
            result,
            last_message=self._message(self._unsent) if self._unsent else None,
            journalled=self._journalled,
            earlier_seconds=self.saved.seconds if self.saved else 0,
        )

    # Call the next three methods only through `call_in_helper_thread`.

    def collect_new_events(self) -> None:
        """Add the sources' new events to those that are waiting to be sent."""
        for take_new_events in self._sources:
            self._unsent += take_new_events()

    def add(self, event: TrialEvent) -> None:
        """Add an event to those that are waiting, and send them if they have become large."""
        if self._is_abandoned:
            raise ConnectionError("the trial has been interrupted")
        self._unsent.append(event)
        if isinstance(event, FilePiece):
            self._unsent_bytes += len(event.content)
        if self._unsent_bytes >= PIECE_BYTES:
            self.send()

    def send(self) -> Any:
        """Send the waiting events, and return the driver's reply to the last of them.

        Raises:
            ConnectionError: The driver no longer listens to this trial.
        """
        assert self._link
        events, self._unsent, self._unsent_bytes = self._unsent, [], 0
        if self._serial == 0 and not (events and isinstance(events[0], Started)):
            events.insert(0, Started(self._began_at, self._link.host, from_checkpoint=False))
        if self._failure:
            raise self._failure
        try:
            message = self._message(events)
            while isinstance(reply := self._link.exchange(message), TooEarly):
                time.sleep(_SECONDS_BEFORE_SENDING_AGAIN)
            if isinstance(reply, Refused):
                raise ConnectionError("the search is no longer listening to this trial")
        except Exception as error:
            self._failure = error
            raise
        for event in events:
            if isinstance(event, Reported):
                self._count_as_journalled(event)
        return reply

    @property
    def _longest_pause(self) -> float:
        time_limit = (self._request and self._request.shortest_time_limit) or math.inf
        return min(_MAX_PAUSE_SECONDS, _MAX_PAUSE_SHARE_OF_TIME_LIMIT * time_limit)

    def _work(self) -> None:
        """Make the queued calls, and send new events between them. This is the helper thread."""
        assert self._request
        is_prompt = self._request.is_on_step_clock
        pause = _PAUSE_FOR_STEPS if is_prompt else _USUAL_PAUSE
        steps_sent = 1  # the schedule counts one step for every trial, so the first need not go
        collected_at = 0.0
        while True:
            try:
                function = self._calls.get(timeout=self._seconds_of(pause))
            except queue.Empty:
                is_due = self.seconds >= collected_at + self._seconds_of(_USUAL_PAUSE)
                if is_prompt and self._steps <= steps_sent and not is_due:
                    continue
                steps_sent, collected_at = max(steps_sent, self._steps), self.seconds
                function = self._send_new_events
            if function is None:
                return
            function()

    def _seconds_of(self, pause: _Pause) -> float:
        return min(max(pause.min_seconds, pause.share_of_age * self.seconds), self._longest_pause)

    def _submit(self, function: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()

        def run() -> None:
            try:
                future.set_result(function())
            except Exception as error:
                future.set_exception(error)

        self._calls.put(run)
        return future

    def _send_new_events(self) -> None:
        for take_new_events in self._sources:
            # A source that fails, such as a busy database, still has its events at the next call.
            with contextlib.suppress(Exception):
                self._unsent += take_new_events()
        if self._unsent or self._serial == 0:
            # If the link is broken, the trial goes on, and its result carries its reports.
            with contextlib.suppress(Exception):
                self.send()

    def _ask_for_saved_state(self) -> SavedState | None:
        assert self._link
        self.add(Started(self._began_at, self._link.host, from_checkpoint=True))
        saved: SavedState | None = self.send()
        if saved:
            self._count_as_journalled(saved.reported)
        return saved

    def _count_as_journalled(self, reported: Reported) -> None:
        self._journalled = Journalled(
            self._journalled.curve + len(reported.curve),
            self._journalled.metrics + len(reported.logged_metrics),
        )
        if reported.curve:
            self._last_report_sent = time.monotonic()

    def _message(self, events: list[TrialEvent]) -> TrialMessage:
        assert self._link and self._request
        self._serial += 1
        attempt = Attempt(self._request.generation, self._link.attempt)
        return TrialMessage(self._request.key, attempt, self._serial, events)
