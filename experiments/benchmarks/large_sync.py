"""The processor time of `hydrotune sync` to a new SQLite store, as a search grows.

A second sync, which finds nothing to send, is timed too.
"""

import os
import tempfile
from pathlib import Path

import hydrotune
from common import print_table, timed_command

SIZES = (1, 5_000, 10_000, 20_000, 40_000)
SPACE = {"x": {"low": -5.0, "high": 5.0}, "y": {"low": -5.0, "high": 5.0}}


def bowl(params):
    return params["x"] ** 2 + params["y"] ** 2


def sync_seconds(out, store):
    before = os.times()
    timed_command("-m", "hydrotune", "sync", out, "--tracking-uri", f"sqlite:///{store}")
    after = os.times()
    return (
        after.children_user + after.children_system - before.children_user - before.children_system
    )


def main():
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "out")
        options = {"searcher": "random", "workers": 0, "report": False, "quiet": True}
        for trials in SIZES:
            hydrotune.run(bowl, space=SPACE, trials=trials, out=out, tracking_uri="none", **options)
            store = Path(scratch, f"{trials}.db")
            first, second = sync_seconds(out, store), sync_seconds(out, store)
            rows.append({"Trials": trials, "First sync, s": first, "Second sync, s": second})
    print_table(rows, ".1f")


if __name__ == "__main__":
    main()
