"""Following a job through a server on loopback that answers as Ray's does, or fails."""

import asyncio
import threading
import time
from pathlib import Path

import pytest
from aiohttp import web

import hydrotune
from hydrotune.jobs.job_files import JobRecord
from hydrotune.jobs.ray_api import JobsApi
from hydrotune.results.files import write_value
from support import free_port, invoke, wait_for


class Server:
    """Each of `faults` spoils one request: with a status, or with None by a dropped connection."""

    def __init__(self):
        self.address = f"http://127.0.0.1:{free_port()}"
        self.run = {"submission_id": "job.1", "status": "RUNNING"}
        self.log = "Running entrypoint for job job.1: x\n"
        self.faults, self.paths, self.has_websocket, self.sent = [], [], True, 0

    async def answer(self, request):
        path = request.path.removeprefix("/api/")
        self.paths.append(path)
        if request.method == "POST":
            self.run = await request.json()
        if self.faults:
            if (status := self.faults.pop()) is None:
                request.transport.abort()
            return web.Response(status=status or 200, text="Bad Gateway")
        if path.endswith("/tail") and self.has_websocket:
            return await self.tail(request)
        if request.method == "POST":
            return web.Response(status=400, text="it exists already")
        answers = {"version": {"ray_version": "2"}, "jobs/": [self.run], "jobs/job.1": self.run}
        answers["jobs/job.1/logs"] = {"logs": self.log}
        return web.json_response(answers[path]) if path in answers else web.Response(status=404)

    async def tail(self, request):
        socket, self.sent = web.WebSocketResponse(), 0
        await socket.prepare(request)
        while self.run["status"] == "RUNNING" and self.has_websocket:
            new = self.log[self.sent :]
            self.sent += len(new)
            await (socket.send_str(new) if new else asyncio.sleep(0.002))
        request.transport.abort()
        return socket


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr("urllib3.util.retry.Retry.sleep", lambda *_: None)
    made, loop = Server(), asyncio.new_event_loop()
    runner = web.ServerRunner(web.Server(made.answer, loop=loop), shutdown_timeout=0.1)
    loop.run_until_complete(runner.setup())
    port = int(made.address.rpartition(":")[2])
    loop.run_until_complete(web.TCPSite(runner, "127.0.0.1", port).start())
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    write_value(Path(".hydrotune/jobs/job/job.json"), JobRecord("job", "out", made.address))
    yield made
    asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result()
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()


def print_lines(server, clock, at_line):
    """Have the job print a line at each pause, and end after 40. Return all that it prints."""
    lines = [f"línea {number % 3}\n" for number in range(40)]

    def go_on():
        number = len(clock.pauses)
        server.log += "".join(lines[number - 1 : number])
        at_line(number)
        if number == len(lines):
            server.run |= {"status": "SUCCEEDED", "driver_exit_code": 0}
        time.sleep(0.005)  # for the WebSocket's thread

    clock.on_pause = go_on
    return "".join(lines)


def test_a_log_is_streamed_and_fetched_whole_only_at_the_end(server, clock):
    expected = print_lines(server, clock, lambda _: wait_for(lambda: server.sent))
    assert invoke("logs", "job", "--follow").stdout == expected
    assert [server.paths.count(f"jobs/{end}") for end in ("job.1/logs/tail", "")] == [1, 1]
    assert server.paths.count("jobs/job.1/logs") == 1


def test_following_survives_errors_and_a_proxy_without_websockets(server, clock):
    def disturb(number):
        server.has_websocket = not 3 < number < 30
        if number in (5, 20):
            server.faults = [502, None, 503, 500, None, 429, 502]

    expected = print_lines(server, clock, disturb)
    server.faults = [502] * 4
    done = invoke("logs", "job", "--follow")
    assert (done.exit_code, done.stdout) == (0, expected) and "trying again" in done.stderr


def test_waiting_backs_off_and_gives_up_after_ten_minutes(server, clock):
    server.faults = [502] * 1000
    with pytest.raises(hydrotune.InputError, match=r"for 10 minutes\. Job job may still be"):
        hydrotune.Job("job").wait(quiet=True)
    assert clock.pauses[:7] == [1, 2, 4, 8, 16, 30, 30] and 600 <= clock.now <= 630


def test_a_start_whose_answer_is_lost_is_known_as_ones_own(server):
    api = JobsApi(server.address)
    server.faults = [502]
    assert api.start("job.1", "true", {})


def test_a_killed_job_has_failed_with_a_reason(server):
    server.run |= {"status": "FAILED", "driver_exit_code": -9}
    job = hydrotune.Job("job")
    assert job.wait(quiet=True) == 137 and "killed by SIGKILL" in job.logs()
