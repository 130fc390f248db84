"""Carries messages from tasks on Ray to the driver, and its replies back (see link.py).

Ray has no way to call a driver, and a task cannot yield a value while the user's function occupies
its main thread. So a small actor, the *relay*, runs on the driver's node. A task posts a message to
it, and the driver keeps one call waiting there for whatever has been posted.

A large message goes through Ray's object store, and only its reference goes through the relay. The
driver fetches one at a time, so its memory does not grow with the number of tasks that send files.
"""

import asyncio
import pickle
import time
import uuid
from collections import deque
from typing import Any

import ray
from ray.exceptions import RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from hydrotune.executors.link import Listener

_NAMESPACE = "hydrotune"
_MAX_INLINE_BYTES = 50_000
_MAX_WAITING_CALLS = 100_000
_MAX_SERVING_SECONDS = 0.1
_FETCH_SECONDS = 30
_SECONDS_BETWEEN_TRIES = 0.2

_Packed = bytes | list[ray.ObjectRef]
"""A pickled message, or a list that holds its reference. Ray would fetch a bare reference."""


class MessageRelay:
    """The actor itself. If it is killed, Ray starts it again and the tasks post again."""

    def __init__(self) -> None:
        self._posted: list[tuple[str, _Packed]] = []
        self._has_posted = asyncio.Event()
        self._awaited_replies: dict[str, asyncio.Future[_Packed | None]] = {}

    async def post(self, message: _Packed) -> _Packed | None:
        """Hold a task's message for the driver, and return its reply. None asks to post again."""
        message_id = uuid.uuid4().hex
        reply = self._awaited_replies[message_id] = asyncio.get_running_loop().create_future()
        self._posted.append((message_id, message))
        self._has_posted.set()
        return await reply

    async def take(self) -> list[tuple[str, _Packed]]:
        """Return the messages that have been posted, with their ids, waiting for the first."""
        await self._has_posted.wait()
        self._has_posted.clear()
        posted, self._posted = self._posted, []
        return posted

    async def reply(self, replies: dict[str, _Packed | None]) -> None:
        """Pass on the driver's replies, which are given by the ids of their messages."""
        for message_id, reply in replies.items():
            awaited = self._awaited_replies.pop(message_id, None)
            if awaited and not awaited.done():
                awaited.set_result(reply)


class RelayServer:
    """The driver's end: starts a relay, and passes its messages to a listener.

    Attributes:
        name: The name by which tasks find the relay.
        next_messages: The reference that becomes ready when a message has been posted.
    """

    def __init__(self, listener: Listener) -> None:
        self.name = f"relay-{uuid.uuid4().hex}"
        self._listener = listener
        this_node = ray.get_runtime_context().get_node_id()
        actor_class: Any = ray.remote(num_cpus=0, max_restarts=-1)(MessageRelay)
        self._actor = actor_class.options(
            name=self.name,
            namespace=_NAMESPACE,
            max_concurrency=_MAX_WAITING_CALLS,
            scheduling_strategy=NodeAffinitySchedulingStrategy(this_node, soft=False),
        ).remote()
        self.next_messages = self._actor.take.remote()
        self._unserved: deque[tuple[str, _Packed]] = deque()

    @property
    def has_backlog(self) -> bool:
        return bool(self._unserved)

    def take_messages(self) -> None:
        """Queue the messages of `next_messages`, which must be ready, and ask for more."""
        try:
            self._unserved += ray.get(self.next_messages)
        except RayError:  # the relay was killed, and Ray is starting it again
            time.sleep(_SECONDS_BETWEEN_TRIES)
        self.next_messages = self._actor.take.remote()

    def serve(self) -> None:
        """Answer queued messages for about 0.1 s. Fetching one from a slow node can take longer."""
        deadline = time.monotonic() + _MAX_SERVING_SECONDS
        replies: dict[str, _Packed | None] = {}
        while self._unserved and time.monotonic() < deadline:
            message_id, packed = self._unserved.popleft()
            try:
                message = _unpack(packed)
            except RayError:  # its worker has died, or the network is slow
                replies[message_id] = None
            else:
                replies[message_id] = _pack(self._listener.receive(message))
        if replies:
            self._actor.reply.remote(replies)

    def close(self) -> None:
        ray.kill(self._actor)


_relay_by_name: dict[str, Any] = {}
"""The relay that this worker last used, by its name."""


def exchange(relay_name: str, message: Any) -> Any:
    """Send a task's message to the driver, and return the reply.

    The driver may get a message twice. This waits for as long as it takes: if the driver has died,
    Ray kills the task.
    """
    packed = _pack(message)
    while True:
        try:
            reply = ray.get(_find_relay(relay_name).post.remote(packed))
            if reply is not None:
                return _unpack(reply)
        except RayError:  # the relay was killed, and Ray is starting it again
            time.sleep(_SECONDS_BETWEEN_TRIES)


def _find_relay(name: str) -> Any:
    while name not in _relay_by_name:
        _relay_by_name.clear()
        try:
            _relay_by_name[name] = ray.get_actor(name, _NAMESPACE)
        except ValueError:  # Ray does not know the name yet
            time.sleep(_SECONDS_BETWEEN_TRIES)
    return _relay_by_name[name]


def _pack(message: Any) -> _Packed:
    pickled = ray.cloudpickle.dumps(message)
    return pickled if len(pickled) <= _MAX_INLINE_BYTES else [ray.put(pickled)]


def _unpack(packed: _Packed) -> Any:
    pickled = packed if isinstance(packed, bytes) else ray.get(packed[0], timeout=_FETCH_SECONDS)
    return pickle.loads(pickled)
