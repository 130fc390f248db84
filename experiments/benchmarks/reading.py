"""Reading a tidy file, beside `pandas.read_csv` with date parsing. Each run is its own process."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from common import print_table

MEASURE = """
import re, sys, time, pandas
from hydrotune.records.reader import read_record
peak = lambda: int(re.search(r"VmHWM:\\s+(\\d+)", open("/proc/self/status").read())[1]) / 1024
before, start = peak(), time.perf_counter()
{}
print(time.perf_counter() - start, peak() - before)
"""
READERS = {
    "pandas": "pandas.read_csv(sys.argv[1], parse_dates=['time'])",
    "hydrotune": "read_record(sys.argv[1])",
}

rows = []
with tempfile.TemporaryDirectory() as scratch:
    for count in (100_000, 1_000_000, 10_000_000):
        values = np.random.default_rng(0).gamma(0.5, 20, (count, 2)).round(3)
        times = pd.date_range("1900-01-01", periods=count, freq="5min", name="time")
        pd.DataFrame(values, times, ["rain", "flow"]).to_csv(path := Path(scratch) / "tidy.csv")
        row = {"rows": count}
        for name, call in READERS.items():
            command = [sys.executable, "-c", MEASURE.format(call), path]
            runs = [subprocess.check_output(command).split() for _ in range(3)]
            row[f"{name} s"], row[f"{name} MB"] = np.array(runs, dtype=float).min(axis=0)
        rows.append(row | {"time ratio": row["hydrotune s"] / row["pandas s"]})
print_table(rows, ".2f")
