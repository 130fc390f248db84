"""A slow upload is waited for, and a dead server is not."""

import io
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import requests
from requests.adapters import HTTPAdapter

from hydrotune.tracking.transport import Transport

TIMEOUT = 0.3


class SlowStore(BaseHTTPRequestHandler):
    """Confirms an upload only after it has been asked three times whether it is alive."""

    def do_PUT(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        self.server.done.wait()
        self.answer(200)

    def do_GET(self):
        self.server.requests_seen += 1
        if self.server.dead:
            self.server.done.wait()
        elif self.server.requests_seen >= 3:
            self.server.done.set()
        self.answer(404)

    def answer(self, status):
        if not self.server.dead:
            self.send_response(status)
            self.send_header("Content-Length", "0")
            self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(HTTPAdapter, "send", HTTPAdapter.send)  # Transport replaces it
    with ThreadingHTTPServer(("127.0.0.1", 0), SlowStore) as server:
        server.requests_seen, server.dead, server.done = 0, False, threading.Event()
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.done.set()
        server.shutdown()


def upload(server):
    url = f"http://127.0.0.1:{server.server_port}/file"
    return requests.put(url, io.BytesIO(bytes(1000)), timeout=TIMEOUT)


def test_an_upload_outlasts_the_timeout_while_the_server_lives(server):
    signs = []
    Transport(alive=lambda: signs.append(True))
    assert upload(server).status_code == 200
    assert server.requests_seen >= 3 and signs


def test_an_upload_ends_when_the_server_has_been_silent_twice(server):
    server.dead = True
    Transport(alive=lambda: None)
    with pytest.raises(requests.Timeout, match="stopped answering"):
        upload(server)
    assert server.requests_seen <= 2
