"""What the platform itself costs: an empty trial beside the peer, start-up, and a long search."""

import contextlib
import json
import resource
import tempfile
import time
from pathlib import Path

import numpy as np

from common import print_table, run_once, timed_command

PEER = Path(__file__).resolve().with_name("peer_stack.py")
SPACE = {name: {"low": 0, "high": 1} for name in "xyz"}
FEW, MANY = 20, 320


@contextlib.contextmanager
def fresh_folder():
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        Path("f.py").write_text("def loss(params):\n    return params['x']")
        Path("e.yaml").write_text(json.dumps({"objective": "f.py:loss", "space": SPACE}))
        yield


def seconds(*command):
    with fresh_folder():
        return timed_command(*command)


ours = ["-m", "hydrotune", "run", "e.yaml", "--workers", 2, "--trials"]
each = {
    name: 1000 * (seconds(*command, MANY) - seconds(*command, FEW)) / (MANY - FEW)
    for name, command in {"peer ms": [PEER, "e.yaml"], "hydrotune ms": ours}.items()
}
print("One more empty trial of TPE, fully logged to MLflow on SQLite")
print_table([each | {"ratio": each["peer ms"] / each["hydrotune ms"]}], ".1f")

with fresh_folder():
    helped = min(timed_command("-m", "hydrotune", "--help") for _ in range(5))
    launched = time.time()
    whole = timed_command("-m", "hydrotune", "run", "quickstart", "--out", "o")
    logs = map(json.loads, Path("o/journal.log").read_text().splitlines())
    first = min(o["started"] for log in logs if (o := log.get("system_attr", {}).get("outcome")))
print_table(
    [{"--help s": helped, "quickstart's first trial s": first - launched, "quickstart s": whole}],
    ".2f",
)

peaks = []
for trials in (1000, 10_000):
    result = run_once(
        lambda params: params["x"], space=SPACE, searcher="pso", trials=trials, workers=2
    )
    peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
gaps = np.diff(np.sort(result.trials["started"].astype("datetime64[us, UTC]").astype(int))) / 1000
row = {"ms a trial, 500 to 1,500": gaps[500:1500].mean(), "9,000 to 10,000": gaps[-1000:].mean()}
print_table([row | {"driver kB a trial": (peaks[1] - peaks[0]) / 9000}], ".1f")
