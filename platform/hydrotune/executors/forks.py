"""Runs tasks in forks of this process.

A fork starts at once, with the libraries already loaded. Ray takes seconds to start, and then each
of its workers loads them again.
"""

import contextlib
import gc
import multiprocessing
import signal
import socket
import warnings
from dataclasses import dataclass, field
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, NamedTuple

import cloudpickle
from threadpoolctl import threadpool_limits

from hydrotune.executors.lazy_pickle import loaded_value
from hydrotune.executors.link import Link, Listener
from hydrotune.executors.retries import Attempt, TaskQueue
from hydrotune.executors.tasks import EndedTask, Task, TaskResult, run_task
from hydrotune.operating_system import die_with_parent


@dataclass(eq=False)
class _Fork:
    """A worker process, as its parent sees it.

    Attributes:
        process: The process.
        pipe: The parent's end of the pipe to it.
        cached: The functions, data and shared lists that it has been sent, by `id`. Keeping them
            here stops Python from giving their ids to other objects.
        list_lengths: How many items of each shared list it has been sent, by the same `id`.
    """

    process: BaseProcess
    pipe: Connection
    cached: dict[int, Any] = field(default_factory=dict)
    list_lengths: dict[int, int] = field(default_factory=dict)


class _TaskMessage(NamedTuple):
    """A task as it is sent to a fork. Functions and data go by their `id` in the parent.

    Attributes:
        new_values: The functions and data that the fork does not have yet.
        ids_to_keep: The ids of all the values that the fork should keep. It drops the rest.
        function_id: The id of the task's function.
        data_id: The id of the task's data.
        list_id: The id of the task's shared list.
        new_items: The items of that list that the fork does not have yet.
        argument: The task's argument.
        attempt: How often the task has been started before.
        has_link: Whether the parent answers the task's messages.
    """

    new_values: dict[int, Any]
    ids_to_keep: list[int]
    function_id: int
    data_id: int
    list_id: int
    new_items: list[bytes]
    argument: Any
    attempt: int
    has_link: bool


class ForkExecutor:
    """An `Executor` whose workers are forks of this process, on Linux.

    Use it only for hydrotune's own code, in the process of the `hydrotune` command: a user's
    libraries may not survive a fork.

    Args:
        capacity: The most forks that run tasks at once.
        threads: How many threads a numerical library may use in each.
    """

    def __init__(self, capacity: int, threads: int) -> None:
        self.capacity = self.capacity_without_gpus = capacity
        self._threads = threads
        self._forks: list[_Fork] = []
        self._queue: TaskQueue[_Fork] = TaskQueue(pause_holds_queue=True)
        self._listener: Listener | None = None

    def listen(self, listener: Listener | None) -> None:
        self._listener = listener

    def submit(self, task: Task) -> None:
        self._queue.add(task)
        self._send_waiting_tasks()

    def collect(self, wait_seconds: float) -> list[EndedTask]:
        self._send_waiting_tasks()
        busy = [fork for fork in self._forks if fork in self._queue.sent]
        ended = self._queue.take_stopped()
        readable = wait([fork.pipe for fork in busy], 0 if ended else wait_seconds)
        for fork in busy:
            if fork.pipe in readable and (ended_task := self._receive(fork)):
                ended.append(ended_task)
        for fork in self._queue.overdue():
            if not fork.pipe.poll():  # otherwise it has just ended, and its result is waiting
                self._kill(fork)
                ended.append(self._queue.time_out(fork))
        self._send_waiting_tasks()
        return ended

    def note_progress(self, task: Task, *, saved: bool) -> None:
        self._queue.note_progress(task, saved=saved)

    def stop(self, task: Task) -> None:
        self._queue.stop(task, kill=self._kill)

    def cancel_all(self) -> None:
        self._queue.clear()
        for fork in list(self._forks):
            self._kill(fork)

    def forget(self, *shared: Any) -> None:
        for fork in self._forks:
            for value in shared:
                fork.cached.pop(id(value), None)
                fork.list_lengths.pop(id(value), None)

    def _receive(self, fork: _Fork) -> EndedTask | None:
        """Read what a fork has sent, and return its task if that has now ended."""
        try:
            received = fork.pipe.recv()
        except (EOFError, OSError):
            return self._note_death(fork)
        if isinstance(received, TaskResult):
            return self._queue.finish(fork, received)
        assert self._listener
        reply = self._listener.receive(received)
        with contextlib.suppress(OSError):  # the fork has died, as the next `collect` will find
            fork.pipe.send(reply)
        return None

    def _note_death(self, fork: _Fork) -> EndedTask | None:
        """Return the task of a fork that has died, or None if the task will run again."""
        fork.process.join(1)
        evicted = fork.process.exitcode == -signal.SIGKILL  # as when memory runs out
        self._kill(fork)
        cause = f"exit code {fork.process.exitcode}"
        return self._queue.retry_or_give_up(fork, evicted=evicted, cause=cause)

    def _send_waiting_tasks(self) -> None:
        while (attempt := self._queue.next_to_send()) and self._has_room_for(attempt):
            idle = [fork for fork in self._forks if fork not in self._queue.sent]
            fork = idle[0] if idle else self._start_fork()
            self._queue.mark_sent(fork)
            attempt.mark_started(socket.gethostname())
            _send(attempt, fork, has_link=self._listener is not None)

    def _has_room_for(self, attempt: Attempt) -> bool:
        running = self._queue.sent.values()
        one_runs_alone = any(each.setbacks.alone for each in (attempt, *running))
        return len(running) < (1 if one_runs_alone else self.capacity)

    def _start_fork(self) -> _Fork:
        parent_end, child_end = multiprocessing.Pipe()
        process = multiprocessing.get_context("fork").Process(
            target=_run_tasks_from, args=(child_end, self._threads)
        )
        with child_end, warnings.catch_warnings():
            # Python warns of forking a process that has threads. The other threads here only wait.
            warnings.simplefilter("ignore", DeprecationWarning)
            process.start()
        fork = _Fork(process, parent_end)
        self._forks.append(fork)
        return fork

    def _kill(self, fork: _Fork) -> None:
        self._forks.remove(fork)
        fork.process.kill()
        fork.process.join()
        fork.pipe.close()


def _send(attempt: Attempt, fork: _Fork, *, has_link: bool) -> None:
    task = attempt.task
    shared = (task.function, task.data, task.shared_list)
    new_values = {id(value): value for value in shared if id(value) not in fork.cached}
    fork.cached |= new_values
    list_id, items = id(task.shared_list), task.shared_list.items if task.shared_list else []
    new_items = items[fork.list_lengths.get(list_id, 0) :]
    fork.list_lengths[list_id] = len(items)
    message = _TaskMessage(
        new_values=new_values,
        ids_to_keep=list(fork.cached),
        function_id=id(task.function),
        data_id=id(task.data),
        list_id=list_id,
        new_items=new_items,
        argument=task.argument,
        attempt=attempt.number,
        has_link=has_link,
    )
    with contextlib.suppress(OSError):  # the fork has died, as `collect` will find
        fork.pipe.send_bytes(cloudpickle.dumps(message))


def _run_tasks_from(pipe: Connection, threads: int) -> None:
    """Run each task that arrives on the pipe, and send back its result. A fork runs only this."""
    die_with_parent()
    # The parent decides when to stop. A user's program would inherit SIG_IGN, but not a handler.
    for stop_signal in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop_signal, lambda *_: None)
    gc.freeze()  # otherwise a collection would copy every page that is shared with the parent
    threadpool_limits(threads)
    cached: dict[int, Any] = {}
    host = f"{socket.gethostname()}/{multiprocessing.current_process().pid}"

    def exchange(task_message: Any) -> Any:
        pipe.send(task_message)
        return pipe.recv()

    with contextlib.suppress(EOFError, OSError):
        while True:
            message: _TaskMessage = pipe.recv()
            cached |= {key: loaded_value(value) for key, value in message.new_values.items()}
            cached = {key: cached[key] for key in message.ids_to_keep}
            if message.new_items:
                cached[message.list_id].items += message.new_items
            function = cached[message.function_id]
            link = Link(host, message.attempt, exchange) if message.has_link else None
            pipe.send(run_task(function, cached[message.data_id], message.argument, host, link))
