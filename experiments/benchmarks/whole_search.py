"""A whole ssa-svr search on Leaf River, 100 trials of TPE, start-up included, beside the peer.

Usage: whole_search.py [SEED ...]. What a search costs depends on where its seed leads it.
"""

import contextlib
import json
import sys
import tempfile
from pathlib import Path

from common import basin_experiment, print_table, timed_command

PEER = Path(__file__).resolve().with_name("peer_stack.py")
EXPERIMENT = basin_experiment("leaf_river_ms") | {"space": "ssa-svr", "trials": 100}

rows = []
for seed in map(int, sys.argv[1:] or range(3)):
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        Path("e.yaml").write_text(json.dumps(EXPERIMENT | {"seed": seed}))
        ours = timed_command("-m", "hydrotune", "run", "e.yaml", "--workers", 2, "--out", "o")
        best = json.loads(Path("o/summary.json").read_text())["searches"][0]["best_value"]
        peer = timed_command(PEER, "e.yaml", 100)
        rows.append(
            {"seed": seed, "peer s": peer, "hydrotune s": ours, "ratio": peer / ours}
            | {"peer NSE": float(Path("peer_best.txt").read_text()), "hydrotune NSE": best}
        )
print_table(rows, ".4f")
