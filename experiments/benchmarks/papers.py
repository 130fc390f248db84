"""The four papers' experiments on real records, under both protocols: test NSE by lead."""

import sys
import time

from common import basin_experiment, print_table, record, run_once

LEAF = basin_experiment("leaf_river_ms")["data"]
EXPERIMENTS = {
    "daily-rainfall": {"data.file": record("hko_hong_kong"), "data.period": [1988, 2007]},
    "rainfall-runoff": {"data.file": LEAF["file"], "data.period": LEAF["period"]},
    "monthly-rainfall": {"data.file": record("hko_hong_kong_monthly"), "data.period": [1983, 2012]},
    "storm-rainfall": {"data.file": record("cwa_zhuzihu_hourly")},
}

for name in sys.argv[1:] or EXPERIMENTS:
    columns = {}
    for protocol in ("forecast", "hindcast"):
        start = time.perf_counter()
        result = run_once(name, protocol=protocol, set=EXPERIMENTS[name])
        print(f"{name}, {protocol}: {time.perf_counter() - start:.0f} s")
        test = result.scores.query("split == 'test'")
        first = test["variant"] == test["variant"].iloc[0]
        test = test[(test["forecast"] == "model") | first]
        model = test["variant"].where(test["forecast"] == "model", "(" + test["forecast"] + ")")
        by_lead = test.groupby(model, sort=False)["nse"]
        columns[protocol] = by_lead.agg(lambda scores: " / ".join(f"{s:.2f}" for s in scores))
    models = sorted(columns["forecast"].index, key=lambda model: model.startswith("("))
    print_table({"model": m, **{p: column[m] for p, column in columns.items()}} for m in models)
