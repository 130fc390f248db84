"""`auto` with weather forecasts on Detroit Reservoir, and on a record with gaps.

Usage: service.py weather | design | gaps [TRIALS]. `design` ends before the test years.
"""

import sys

import numpy as np
import pandas as pd

from common import BASINS, basin_experiment, data_folder, print_table, run_once

TRIALS = int(sys.argv[2]) if len(sys.argv) > 2 else 100


def weather(first_test_year):
    folder = data_folder() / "weather"
    data = {"file": str(folder / "detroit.csv"), "weather": str(folder / "detroit_gfs.csv")}
    data |= {"target": "flow_m3s", "inputs": ["rain_mm"], "period": [2007, first_test_year + 2]}
    split = {"validation": f"{first_test_year - 2}-01-01", "test": f"{first_test_year}-01-01"}
    keys = {"space": "auto", "trials": TRIALS, "leads": [1, 3, 5], "quantiles": [0.1, 0.5, 0.9]}
    for search in run_once({"data": data, "split": split}, **keys).summary["searches"]:
        skill = search["skill"]
        row = {"lead": search["lead"]}
        row |= {name: splits["test"]["nse"] for name, splits in search["scores"].items()}
        row |= {key: skill[key] for key in ("coverage", "coverage_highest_tenth", "interval_score")}
        yield row | {
            "worst quantile": max(abs(q["share_below"] - q["level"]) for q in skill["quantiles"])
        }


def gaps():
    """5% of all readings are taken out at random."""
    for basin in BASINS:
        experiment = basin_experiment(basin) | {"space": "auto", "trials": TRIALS}
        whole = pd.read_csv(experiment["data"]["file"], index_col="date")
        holed = whole.mask(np.random.default_rng(0).random(whole.shape) < 0.05)
        complete, filled = (run_once(experiment, data=frame) for frame in (whole, holed))
        [then], [now] = complete.summary["searches"], filled.summary["searches"]
        share = now["samples"]["test"]["scored"] / then["samples"]["test"]["scored"]
        row = {"basin": basin, "steps forecast": share, "NSE": now["test_value"]}
        yield row | {"whole record": then["test_value"], "coverage": now["skill"]["coverage"]}


print_table(gaps() if sys.argv[1] == "gaps" else weather(2012 if sys.argv[1] == "design" else 2015))
