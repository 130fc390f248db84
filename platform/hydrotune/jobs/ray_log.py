"""Reads the log of a job on Ray as it grows.

Ray's job server cannot be asked for a part of a log. It gives either the whole, or a WebSocket that
sends the log from its start and then each new line. So the WebSocket is used. The whole log is
fetched once when the job has ended, since the WebSocket may close before the last lines, and every
few seconds if a proxy lets no WebSocket through.
"""

import asyncio
import contextlib
import math
import queue
import re
import threading
import time

from hydrotune.jobs.ray_api import JobsApi

_RAYS_LINES = re.compile(r"(?m)^(.*\tINFO job_manager.py.*|Running entrypoint for job .*)\n")
_SECONDS_BETWEEN_CONNECTIONS = 10
_CONNECT_SECONDS = 10
_MAX_SILENCE_SECONDS = 300
"""A connection may break without notice, so a silent one is replaced after this long."""
_CLOSE_POLL_SECONDS = 0.2


def without_rays_lines(log: str) -> str:
    """Return whole lines of a job's log, without those in which Ray says that it starts the job."""
    return _RAYS_LINES.sub("", log)


class RayLogReader:
    """The `LogReader` of one of Ray's jobs."""

    def __init__(self, api: JobsApi, submission_id: str) -> None:
        self._api = api
        self._submission_id = submission_id
        self._characters_read = 0
        self._unfinished_line = ""
        self._stream: _LogStream | None = None
        self._connected_at = -math.inf

    def read(self, *, has_ended: bool) -> str:
        if has_ended:
            self._take(0, self._api.log(self._submission_id))
        else:
            self._read_stream()
        text = self._unfinished_line
        end = len(text) if has_ended else text.rfind("\n") + 1
        self._unfinished_line = text[end:]
        return without_rays_lines(text[:end])

    def close(self) -> None:
        if self._stream:
            self._stream.close()

    def _read_stream(self) -> None:
        stream = self._stream
        is_open = bool(stream and stream.is_alive())
        while stream and not stream.pieces.empty():
            self._take(*stream.pieces.get())
        if is_open or time.monotonic() < self._connected_at + _SECONDS_BETWEEN_CONNECTIONS:
            return
        if stream and not stream.characters_received:
            self._take(0, self._api.log(self._submission_id))
        self._connected_at = time.monotonic()
        self._stream = _LogStream(self._api, self._submission_id)
        self._stream.start()

    def _take(self, start: int, text: str) -> None:
        """Keep what is new of a piece of the log, which begins at the character `start`."""
        new_text = text[self._characters_read - start :]
        self._characters_read += len(new_text)
        self._unfinished_line += new_text


class _LogStream(threading.Thread):
    """Receives a log over one WebSocket, until that closes or fails.

    Attributes:
        pieces: Each piece of the log that has arrived, after the position at which it begins.
        characters_received: How much of the log has arrived.
    """

    def __init__(self, api: JobsApi, submission_id: str) -> None:
        super().__init__(daemon=True)
        self.pieces: queue.SimpleQueue[tuple[int, str]] = queue.SimpleQueue()
        self.characters_received = 0
        self._url = f"{api.address}/api/jobs/{submission_id}/logs/tail"
        self._headers = api.auth_headers
        self._closing = threading.Event()

    def close(self) -> None:
        self._closing.set()

    def run(self) -> None:
        # After a failure the reader connects again. If nothing had arrived, it first fetches the
        # log by plain HTTP, which reports its errors.
        with contextlib.suppress(Exception):
            asyncio.run(self._receive_until_closed())

    async def _receive_until_closed(self) -> None:
        receiving = asyncio.create_task(self._receive())
        while not (receiving.done() or self._closing.is_set()):
            await asyncio.wait([receiving], timeout=_CLOSE_POLL_SECONDS)
        if receiving.done():
            receiving.result()  # asyncio would print an error that nobody has asked for

    async def _receive(self) -> None:
        import aiohttp  # it loads slowly

        async with aiohttp.ClientSession(headers=self._headers, trust_env=True) as session:
            connecting = session.ws_connect(self._url, max_msg_size=0)
            socket = await asyncio.wait_for(connecting, _CONNECT_SECONDS)
            while True:
                message = await socket.receive(_MAX_SILENCE_SECONDS)
                if message.type != aiohttp.WSMsgType.TEXT:
                    return
                self.pieces.put((self.characters_received, message.data))
                self.characters_received += len(message.data)
