"""A real MLflow server, behind a proxy that turns requests away."""

import http.client
import itertools
import json
import sys
import threading
import time
from collections import Counter
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import mlflow
import pytest

import hydrotune
from processes import Family, answers
from support import PLANE, bowl, catchment, forecast, free_port, invoke, mlflow_runs, tune, wait_for

pytestmark = pytest.mark.system


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    home, port = tmp_path_factory.mktemp("server"), free_port()
    command = [sys.executable, "-m", "mlflow", "server", "--port", port, "--workers", 1]
    command += ["--backend-store-uri", f"sqlite:///{home}/m.db", "--artifacts-destination", home]
    with Family(command, {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}, home / "log"):
        wait_for(lambda: answers(f"http://127.0.0.1:{port}/health"), 240)
        yield f"http://127.0.0.1:{port}"


class Proxy(BaseHTTPRequestHandler):
    """The server's `rule(path)` may give a status and headers. A 502 is given after forwarding."""

    def forward(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if "Transfer-Encoding" in self.headers:  # an empty file is sent as no chunks
            del self.headers["Transfer-Encoding"]
            assert self.rfile.read(5) == b"0\r\n\r\n"
        status, headers = self.server.rule(self.path) or (None, {})
        content = b"refused"
        if status in (None, 502):
            with closing(http.client.HTTPConnection(self.server.behind)) as connection:
                connection.request(self.command, self.path, body, dict(self.headers))
                answer = connection.getresponse()
                if status is None:
                    status, content = answer.status, answer.read()
        self.send_response(status)
        for name, value in {"Content-Length": len(content), **headers}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)

    do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = forward

    def log_message(self, *_):
        pass


@pytest.fixture
def proxy(server):
    with ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as front:
        front.behind, front.rule = server.removeprefix("http://"), lambda path: None
        front.uri = f"http://127.0.0.1:{front.server_port}"
        threading.Thread(target=front.serve_forever).start()
        yield front
        front.shutdown()


@pytest.mark.parametrize("status", [429, 502, 503])
def test_one_request_in_fifteen_is_refused_and_all_arrives_once(server, proxy, status, warned):
    count = itertools.count(1)
    proxy.rule = lambda path: None if next(count) % 15 else (status, {})
    result = forecast(catchment(), name=str(status), trials=30, tracking_uri=proxy.uri)
    assert "not complete" not in warned()
    [parent], children = mlflow_runs(server, str(status))
    assert Counter(run.info.status for run in [parent, *children]) == {"FINISHED": 31}
    copy, model = mlflow.MlflowClient(server).search_logged_models([parent.info.experiment_id])
    assert (copy.name, model.name) == ("model", f"{status}, lead 1")
    assert model.model_uri == result.summary["searches"][0]["model_uri"]


def test_trials_go_several_at_a_time_and_keep_within_a_rate_limit(server, proxy):
    out, lock, calls = tune(bowl, PLANE, name="limited", trials=80).out, threading.Lock(), []

    def rule(path):
        with lock:
            now = time.monotonic()
            recent = sum(at > now - 1 and allowed for at, allowed in calls)
            calls.append((now, recent < 25))
        time.sleep(0.1)
        return None if recent < 25 else (429, {"Retry-After": 1})

    proxy.rule = rule
    assert invoke("sync", out, "--tracking-uri", proxy.uri).exit_code == 0
    assert [run.info.status for run in mlflow_runs(server, "limited")[1]] == ["FINISHED"] * 80
    assert min(later - at for (at, _), (later, _) in itertools.pairwise(calls)) < 0.1
    assert sum(not allowed for _, allowed in calls) < len(calls) / 4


def test_retry_after_is_honoured(server, proxy):
    out, times = tune(bowl, PLANE, name="patient", trials=3).out, []

    def rule(path):
        times.append(time.monotonic())
        return (429, {"Retry-After": 5}) if len(times) == 6 else None

    proxy.rule = rule
    assert invoke("sync", out, "--tracking-uri", proxy.uri).exit_code == 0
    assert times[6] - times[5] >= 5
    assert len(mlflow_runs(server, "patient")[1]) == 3


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ((401, {}), "401.*MLFLOW_TRACKING_TOKEN"),
        ((403, {}), "403.*permission"),
        ((429, {"Retry-After": 3600}), "left alone for 3600 s"),
    ],
)
def test_a_refusal_is_explained(proxy, answer, message):
    proxy.rule = lambda path: answer
    with pytest.raises(hydrotune.InputError, match=message) as error:
        tune(bowl, PLANE, trials=1, tracking_uri=proxy.uri)
    assert "is running" not in str(error.value)


def test_refused_artifacts_end_the_runs_and_leave_no_half_model(server, proxy, warned):
    proxy.rule = lambda path: (403, {}) if "mlflow-artifacts" in path else None
    forecast(catchment(), name="locked", trials=1, leads=[1, 2], tracking_uri=proxy.uri)
    assert "403" in warned()
    parents, _ = mlflow_runs(server, "locked")
    assert [run.info.status for run in parents] == ["FINISHED"] * 2
    assert not mlflow.MlflowClient(server).search_logged_models([parents[0].info.experiment_id])


def test_an_upload_that_takes_longer_than_a_request_may_is_sent_once(server, proxy):
    out, uploads = tune(bowl, PLANE, name="slow", trials=2).out, []

    def rule(path):
        if path.endswith("/trials.csv"):
            uploads.append(path)
            time.sleep(13)  # any other request is given up after 10 s

    proxy.rule = rule
    assert invoke("sync", out, "--tracking-uri", proxy.uri).exit_code == 0
    [parent], _ = mlflow_runs(server, "slow")
    files = mlflow.MlflowClient(server).list_artifacts(parent.info.run_id)
    assert "trials.csv" in [file.path for file in files] and len(uploads) == 1


def test_a_server_without_logged_models_still_gets_each_winner(server, proxy, monkeypatch):
    proxy.rule = lambda path: (404, {}) if "logged-models" in path else None
    result = forecast(catchment(), name="older", trials=1, tracking_uri=proxy.uri)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", server)
    [search] = result.summary["searches"]
    for uri in (search["model_uri"], f"runs:/{search['mlflow_run_id']}/model"):
        assert mlflow.pyfunc.load_model(uri).metadata.run_id == search["mlflow_run_id"]


def test_databricks_is_given_an_absolute_name(server, monkeypatch):
    monkeypatch.setenv("DATABRICKS_HOST", server)
    monkeypatch.setenv("DATABRICKS_TOKEN", "none")
    out = tune(bowl, PLANE, trials=2, tracking_uri="databricks").out
    assert len(mlflow_runs(server, "/Shared/bowl")[1]) == 2
    assert json.loads((out / "settings.json").read_text())["settings"]["name"] == "bowl"
