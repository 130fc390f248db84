"""The peak memory of a process that runs one trial, at ten times the usual size."""

import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

from common import BASINS, print_table, record
from hydrotune.experiment.loading import load
from hydrotune.running.plan import make_plan
from hydrotune.search.trial import TrialRequest

LAGS = {"variables": {"lags": 10, "window": 10, "leading": 8}}
CASES = {
    **{
        name: (70_000, LAGS | {"model": name})
        for name in ("linear", "stepwise", "knn", "holt-winters")
    },
    **{
        name: (70_000, LAGS | {"model": name, "hidden": 10, "restarts": 1})
        for name in ("ann", "elman")
    },
    "modular": (70_000, LAGS | {"model": "modular", "local": {"model": "ann", "restarts": 1}}),
    "svr, wide": (70_000, LAGS | {"model": "svr", "C": 100, "epsilon": 0.01, "sigma": 20}),
    "svr, narrow": (70_000, LAGS | {"model": "svr", "C": 1, "epsilon": 0.2, "sigma": 2}),
    "SSA window 365, 40 years": (14_610, {"variables": {"lags": 10, "window": 365, "leading": 20}}),
}

if len(sys.argv) == 1:
    print_table(
        dict(
            zip(
                ("case", "peak MB", "seconds"),
                [
                    name,
                    *subprocess.check_output([sys.executable, __file__, name], text=True).split(),
                ],
                strict=True,
            )
        )
        for name in CASES
    )
else:
    steps, space = CASES[sys.argv[1]]
    basins = pd.concat(
        pd.read_csv(record(f"mopex_{b}"), usecols=["flow_m3s", "rain_mm"]) for b in BASINS
    )
    frame = basins.head(steps).set_axis(np.datetime64("1800-01-01") + np.arange(steps))
    data = {"file": frame, "target": "flow_m3s", "inputs": ["rain_mm"]}
    [(_, search)] = make_plan(load({"data": data, "space": space}, {})).searches
    start = time.perf_counter()
    search.functions.evaluate(
        search.functions.data.open(), TrialRequest(0, search.space.resolve({}))
    )
    peak = re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[1]
    print(int(peak) // 1024, f"{time.perf_counter() - start:.1f}")
