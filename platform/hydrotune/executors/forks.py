"""Runs jobs in forks of this process, which has its libraries loaded. Ray takes seconds to start,
and then each of its workers loads them again."""

import contextlib
import gc
import multiprocessing
import signal
import socket
import time
import warnings
from collections import deque
from dataclasses import dataclass, field
from multiprocessing.connection import Connection, wait
from typing import Any

import cloudpickle
from threadpoolctl import threadpool_limits

from hydrotune.executors.lazy_pickle import loaded_value
from hydrotune.executors.retries import Attempt
from hydrotune.executors.tasks import Task, TaskResult, run_task, timed_out
from hydrotune.startup import die_with_parent


@dataclass(eq=False)
class _Worker:
    process: Any
    pipe: Connection
    holds: dict[int, Any] = field(default_factory=dict)
    attempt: Attempt | None = None


class ForkExecutor:
    """Only for hydrotune's own code in its own process: a user's libraries may not survive it."""

    def __init__(self, capacity: int, threads: int) -> None:
        self.capacity, self._threads = capacity, threads
        self._workers: list[_Worker] = []
        self._backlog: deque[Attempt] = deque()

    def submit(self, job: Task) -> None:
        self._backlog.append(Attempt(job))
        self._send()

    def collect(self, patience: float) -> list[tuple[Task, TaskResult]]:
        self._send()
        busy = [worker for worker in self._workers if worker.attempt]
        ready, ended = wait([worker.pipe for worker in busy], patience), []
        for worker in busy:
            attempt = worker.attempt
            assert attempt
            if worker.pipe in ready:
                ended += self._receive(worker, attempt)
            elif attempt.overdue and not worker.pipe.poll():
                self._end(worker)
                ended.append(attempt.failed(timed_out(attempt.job.timeout or 0)))
        self._send()
        return ended

    def cancel_all(self) -> None:
        self._backlog.clear()
        for worker in list(self._workers):
            self._end(worker)

    def forget(self, *shared: Any) -> None:
        for worker in self._workers:
            for value in shared:
                worker.holds.pop(id(value), None)

    def _receive(self, worker: _Worker, attempt: Attempt) -> list[tuple[Task, TaskResult]]:
        worker.attempt = None
        with contextlib.suppress(EOFError, OSError):
            return [(attempt.job, worker.pipe.recv())]
        worker.process.join(1)
        evicted = worker.process.exitcode == -signal.SIGKILL  # as the kernel does, for memory
        self._end(worker)
        if (again := attempt.after_setback(evicted)).setbacks.final:
            return [again.given_up(f"exit code {worker.process.exitcode}")]
        self._backlog.appendleft(again)
        return []

    def _send(self) -> None:
        while self._backlog and self._backlog[0].not_before <= time.monotonic():
            running = [worker.attempt for worker in self._workers if worker.attempt]
            alone = any(attempt.setbacks.alone for attempt in (self._backlog[0], *running))
            if len(running) >= (1 if alone else self.capacity):
                return
            worker = next((w for w in self._workers if not w.attempt), None) or self._fork()
            attempt = worker.attempt = self._backlog.popleft()
            attempt.started, attempt.host, job = time.time(), socket.gethostname(), attempt.job
            new = {id(v): v for v in (job.function, job.data) if id(v) not in worker.holds}
            worker.holds |= new
            call = id(job.function), id(job.data), job.argument
            with contextlib.suppress(OSError):  # it has died, as `collect` will find
                worker.pipe.send_bytes(cloudpickle.dumps((new, list(worker.holds), *call)))

    def _fork(self) -> _Worker:
        ours, theirs = multiprocessing.Pipe()
        process = multiprocessing.get_context("fork").Process(
            target=_serve, args=(theirs, self._threads)
        )
        with theirs, warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # the other threads only wait
            process.start()
        self._workers.append(_Worker(process, ours))
        return self._workers[-1]

    def _end(self, worker: _Worker) -> None:
        self._workers.remove(worker)
        worker.process.kill()
        worker.process.join()
        worker.pipe.close()


def _serve(pipe: Connection, threads: int) -> None:
    die_with_parent()
    for stop in (signal.SIGINT, signal.SIGTERM):  # those are for the driver
        signal.signal(stop, signal.SIG_IGN)
    gc.freeze()  # or a collection would copy every page that it shares
    threadpool_limits(threads)
    held: dict[int, Any] = {}
    host = f"{socket.gethostname()}/{multiprocessing.current_process().pid}"
    with contextlib.suppress(EOFError, OSError):
        while True:
            new, kept, function, data, argument = pipe.recv()
            held = {key: loaded_value(new[key]) if key in new else held[key] for key in kept}
            pipe.send(run_task(held[function], held[data], argument, host))
