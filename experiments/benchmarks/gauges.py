"""A network of 40 and of 400 gauges of 20 years, with 8 cheap trials each, on 2 workers."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from common import BASINS, print_table, record

DATA = {"file": "gauges/*.csv", "target": "flow_m3s", "inputs": ["rain_mm"]}


def write_gauges(count):
    """Each is one of the four basins, shifted in time and scaled."""
    basins = [pd.read_csv(record(f"mopex_{b}"), index_col="date") for b in BASINS]
    basins = [basin.loc["1970":"2001", ["rain_mm", "flow_m3s"]] for basin in basins]
    rng, days = np.random.default_rng(0), pd.date_range("1981", "2000-12-31", name="date")
    Path("gauges").mkdir()
    for number in range(count):
        basin = basins[number % len(basins)]
        part = basin.iloc[rng.integers(len(basin) - len(days)) :].head(len(days))
        scaled = (part * rng.uniform(0.5, 2, 2)).round(3).set_axis(days)
        scaled.to_csv(f"gauges/{number:04}.csv")


def measure(count):
    write_gauges(count)
    Path("e.yaml").write_text(json.dumps({"data": DATA, "space": "ssa-linear", "trials": 8}))
    command = [sys.executable, "-m", "hydrotune", "run", "e.yaml", "--workers", "2", "--out", "o"]
    begun, seconds, peak = time.time(), {}, 0
    with Path("said").open("w") as said:
        driver = psutil.Popen(command, stdout=said, stderr=subprocess.STDOUT)
        while driver.poll() is None:
            with contextlib.suppress(psutil.Error):
                peak = max(peak, driver.memory_info().rss)
                for process in (driver, *driver.children(recursive=True)):
                    seconds[process.pid] = sum(process.cpu_times()[:2])
            time.sleep(0.5)
    span, lines = time.time() - begun, Path("said").read_text().splitlines()
    if driver.returncode:
        sys.exit("\n".join(lines))
    first = min(model.stat().st_mtime for model in Path("o/models").iterdir())
    return {
        "gauges": count,
        "seconds": span,
        "driver's CPU seconds": seconds[driver.pid],
        "of all": f"{seconds[driver.pid] / sum(seconds.values()):.1%}",
        "its peak MB": peak / 1e6,
        "first model at": f"{(first - begun) / span:.0%}",
        "lines": len(lines),
        "predictions.csv MB": Path("o/predictions.csv").stat().st_size / 1e6,
        "artifacts MB": sum(f.stat().st_size for f in Path("mlruns").rglob("*.*")) / 1e6,
    }


rows = []
for count in map(int, sys.argv[1:] or (40, 400)):
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        rows.append(measure(count))
print_table(rows, ".0f")
