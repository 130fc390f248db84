"""A whole ssa-svr search on Leaf River, 100 trials of TPE, start-up included, beside the peer.

Usage: whole_search.py [SEED ...]. What a search costs depends on where its seed leads it.
"""

import contextlib
import json
import math
import sys
import tempfile
import time
from pathlib import Path

from common import basin_experiment, print_table, timed_command

PEER = Path(__file__).resolve().with_name("peer_stack.py")
EXPERIMENT = basin_experiment("leaf_river_ms") | {"space": "ssa-svr", "trials": 100}


def ours(searcher):
    """The seconds in all, and each trial's end and score."""
    store = ["--tracking-uri", f"sqlite:///{searcher}/mlflow.db"]
    run, launched = ["run", "e.yaml", "--workers", 2, "--searcher", searcher], time.time()
    whole = timed_command("-m", "hydrotune", *run, *store, "--out", searcher)
    lines = map(json.loads, Path(searcher, "journal.log").read_text().splitlines())
    found = [own for line in lines if (own := line.get("system_attr", {}).get("outcome"))]
    return whole, [(o["started"] + o["duration"] - launched, o["values"][0]) for o in found]


for seed in map(int, sys.argv[1:] or range(3)):
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        Path("e.yaml").write_text(json.dumps(EXPERIMENT | {"seed": seed}))
        imports = timed_command("-c", "import numpy, pandas, sklearn, optuna")
        (whole, trials), (_, automatic) = ours("tpe"), ours("auto")
        peer, target = timed_command(PEER, "e.yaml", 100), float(Path("peer_best.txt").read_text())
    reached = min((end for end, nse in automatic if nse >= target), default=math.inf)
    row = {"seed": seed, "peer s": peer, "hydrotune s": whole, "ratio": peer / whole}
    row |= {"peer NSE": target, "hydrotune NSE": max(nse for _, nse in trials)}
    row |= {"auto NSE": max(nse for _, nse in automatic), "auto reaches the peer's s": reached}
    first = {"imports s": imports, "first trial ends s": min(trials)[0]}
    print_table([row | {"its ratio": peer / reached} | first], ".4f")
