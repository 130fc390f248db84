"""`space: auto`, 100 trials a lead: on basins beside the peers, and on rain beside climatology.

Usage: auto.py basins [FIRST_YEAR], or auto.py rain. The peers' scores are for 1981.
"""

import sys
import time

import pandas as pd

from common import BASINS, basin_experiment, data_folder, print_table, record, run_once

RAIN = (
    "ghcn_greenville_sc",
    "hko_hong_kong",
    "hko_hong_kong_monthly",
    "imd_kerala_monthly",
    "noaa_central_park_monthly",
    "cwa_zhuzihu_hourly",
)


def searches(experiment, **options):
    start = time.perf_counter()
    options |= {"space": "auto", "trials": 100, "quantiles": [0.1, 0.25, 0.5, 0.75, 0.9]}
    found = run_once(experiment, **options).summary["searches"]
    for search in found:
        test = {name: splits["test"]["nse"] for name, splits in search["scores"].items()}
        skill = search["skill"]
        coverage = {k: skill[k] for k in ("coverage", "coverage_highest_tenth", "interval_score")}
        coverage["worst quantile"] = max(
            abs(q["share_below"] - q["level"]) for q in skill["quantiles"]
        )
        yield search, test, coverage | {"seconds": round(time.perf_counter() - start)}


rows = []
if sys.argv[1] == "basins":
    year = int(sys.argv[2]) if len(sys.argv) > 2 else 1981
    peers = pd.read_csv(data_folder() / "peer_scores.csv", index_col=[0, 1])
    for basin in BASINS:
        for search, test, rest in searches(basin_experiment(basin, year), leads=[1, 3]):
            rivals = (
                peers.loc[(basin, search["lead"])]
                if year == 1981
                else pd.Series(test).drop("model")
            )
            row = {
                "basin": basin,
                "lead": search["lead"],
                "best peer": rivals.idxmax(),
                "its NSE": rivals.max(),
            }
            rows.append(row | {"auto": test["model"], "gain": test["model"] - rivals.max()} | rest)
    print(pd.DataFrame(rows).mean(numeric_only=True).round(3).to_dict())
else:
    for name in RAIN:
        for search, test, rest in searches({"data": {"file": record(name), "target": "rain_mm"}}):
            little = any("little to predict" in note for note in search["notes"])
            rows.append(
                {
                    "record": name,
                    "climatology": test["climatology"],
                    "auto": test["model"],
                    "says little to predict": little,
                }
                | rest
            )
print_table(rows)
