"""What the benchmarks share: where the records are, and how results are printed."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import pandas as pd

import hydrotune

BASINS = ("flathead_mt", "french_broad_nc", "guadalupe_tx", "leaf_river_ms")


def data_folder() -> Path:
    if not (folder := os.environ.get("HYDROTUNE_DATA")):
        sys.exit("Set HYDROTUNE_DATA to the folder of records: see docs/development.md.")
    return Path(folder).resolve()


def record(name: str) -> Path:
    return data_folder() / "records" / f"{name}.csv"


def basin_experiment(basin: str, first_year: int = 1981) -> dict[str, Any]:
    """Twenty years of daily flow and rain: ten to train, five to validate, five to test."""
    return {
        "name": basin,
        "data": {
            "file": str(record(f"mopex_{basin}")),
            "target": "flow_m3s",
            "inputs": ["rain_mm"],
            "period": [f"{first_year}-01-01", f"{first_year + 19}-12-31"],
        },
        "split": {"validation": f"{first_year + 10}-01-01", "test": f"{first_year + 15}-01-01"},
    }


def run_once(experiment: Any, command: str = "run", **options: Any) -> hydrotune.Result:
    """Run in a scratch folder, without MLflow."""
    with tempfile.TemporaryDirectory() as out:
        function = getattr(hydrotune, command)
        options |= {"report": False}
        return function(experiment, out=out, tracking_uri="none", quiet=True, **options)


def print_table(rows: Any, digits: str = ".3f") -> None:
    """As Markdown, ready for the docs."""
    table = pd.DataFrame(rows)
    cells = table.map(lambda cell: format(cell, digits) if isinstance(cell, float) else str(cell))
    for line in [list(map(str, table.columns)), ["---"] * table.shape[1], *cells.to_numpy()]:
        print(f"| {' | '.join(line)} |")
    print(flush=True)


def timed_command(*arguments: Any, **options: Any) -> float:
    """The seconds that `python ARGUMENTS` takes."""
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, **options
    )
    if done.returncode:
        sys.exit(done.stderr[-3000:])
    return time.perf_counter() - start


def busy_share(trials: pd.DataFrame, workers: int) -> tuple[float, float]:
    """The share of the workers' time spent in trials, from the first start to the last end, and
    that span in seconds."""
    fitted = trials[trials["repeat_of"].isna()]
    starts = (fitted["started"] - fitted["started"].min()).dt.total_seconds()
    span = float((starts + fitted["duration"]).max())
    return float(fitted["duration"].sum()) / (workers * span), span
