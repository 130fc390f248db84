"""3,000 trials to `mlflow server` on PostgreSQL, with 30 ms of added latency, beside three calls
for each trial in turn. It needs root, to start PostgreSQL as its own user."""

import asyncio
import contextlib
import os
import sys
import tempfile
import threading
import time
from pathlib import Path

sys.path += [str(Path(__file__).resolve().parents[2] / f) for f in ("tests", "tests/system")]
os.environ |= {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true"}

import pandas as pd
from cluster import Cluster
from mlflow import MlflowClient
from mlflow.entities import Metric, Param

from common import print_table, timed_command
from processes import Family, answers
from support import PLANE, bowl, free_port, mlflow_runs, tune, wait_for

TRIALS, IN_TURN, LATENCY = 3000, 200, 0.03


async def relay(port, behind):
    """Each request is held back once, however many packets it comes in."""

    async def copy(reader, writer, delay):
        with contextlib.suppress(OSError), contextlib.closing(writer):
            while data := await reader.read(2**16):
                await asyncio.sleep(delay if b" HTTP/1.1\r\n" in data[:500] else 0)
                writer.write(data)

    async def connect(reader, writer):
        their_reader, their_writer = await asyncio.open_connection("127.0.0.1", behind)
        await asyncio.gather(copy(reader, their_writer, LATENCY), copy(their_reader, writer, 0))

    await (await asyncio.start_server(connect, "127.0.0.1", port)).serve_forever()


def processor_seconds(server):
    ours, theirs = sum(os.times()[2:4]), sum(sum(p.cpu_times()[:2]) for p in server.members())
    return pd.Series({"our CPU ms": ours, "the server's": theirs})


def in_turn(uri, like):
    client = MlflowClient(uri)
    experiment, start = client.create_experiment("in turn"), time.perf_counter()
    for _ in range(IN_TURN):
        run = client.create_run(experiment, tags=like.tags).info.run_id
        metrics = [Metric(key, value, 0, 0) for key, value in like.metrics.items()]
        client.log_batch(run, metrics, [Param(*item) for item in like.params.items()])
        client.set_terminated(run)
    return (time.perf_counter() - start) / IN_TURN


with (
    tempfile.TemporaryDirectory() as scratch,
    contextlib.chdir(scratch),
    Cluster(apart=False, hidden=scratch) as hosts,
):
    hosts.start_postgres()
    behind, port = free_port(), free_port()
    serve = [sys.executable, "-m", "mlflow", "server", "--port", behind, "--workers", 2]
    settings = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    with Family([*serve, "--backend-store-uri", hosts.database], settings) as server:
        out = tune(bowl, PLANE, searcher="random", trials=TRIALS, tracking_uri="none").out
        threading.Thread(target=asyncio.run, args=[relay(port, behind)], daemon=True).start()
        wait_for(lambda: answers(f"http://127.0.0.1:{behind}/health"), 240)
        uri = f"http://127.0.0.1:{port}"
        before = processor_seconds(server)
        ours = timed_command("-m", "hydrotune", "sync", out, "--tracking-uri", uri) / TRIALS
        spent = 1000 * (processor_seconds(server) - before) / TRIALS
        children = mlflow_runs(uri, "bowl")[1]
        theirs = in_turn(uri, children[0].data)
    row = {"runs": len(children), "ms in turn": 1000 * theirs, "ms": 1000 * ours}
    print_table([row | {"ratio": theirs / ours} | spent.to_dict()], ".1f")
