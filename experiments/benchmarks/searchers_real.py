"""Searchers on three forecasting tasks: 10 seeds of 60 trials, ranked on the validation score."""

import sys

import pandas as pd

from common import basin_experiment, print_table, record, run_once
from hydrotune.report.comparison import paired_tests

SEARCHERS = sys.argv[1:] or ["auto", "tpe", "cmaes", "ga", "sa", "da", "pso", "gwo", "cs"]
TASKS = {
    "Leaf River flow, linear": basin_experiment("leaf_river_ms") | {"space": "ssa-linear"},
    "Fulda flow, ANN": {
        "data": {"file": "example:fulda", "target": "Q", "inputs": ["Prec"]},
        "space": {"extends": "ssa-ann", "hidden": {"high": 5}, "restarts": 1, "shortcut": False},
    },
    "Kerala monthly rain, SVR": {
        "data": {"file": str(record("imd_kerala_monthly")), "period": [1946, 2015]},
        "space": {"extends": "ssa-svr", "target": {"lags": {"low": 1, "high": 24, "type": "int"}}},
    },
}

columns, losses = {}, []
for task, experiment in TASKS.items():
    result = run_once(experiment, "compare", searchers=SEARCHERS, seeds=10, trials=60)
    table = result.comparison.set_index("searcher")
    columns[task] = table.apply(
        lambda row: f"{row.best_median:.4f} / {row.test_median:.4f}", axis=1
    )
    searches = pd.DataFrame(result.summary["searches"])
    losses.append(-searches.pivot(index="seed", columns="searcher", values="best_value"))
    print(f"{task}: {result.summary['comparisons'][0]['verdict']}", flush=True)

ranks = pd.concat(losses, ignore_index=True).rank(axis=1)
tests = paired_tests(ranks)
columns["mean rank"] = ranks.mean()
columns["beats"] = {
    name: ", ".join(t["a"] if t["b"] == name else t["b"] for t in tests if t["better"] == name)
    for name in ranks
}
print_table(pd.DataFrame(columns).sort_values("mean rank").reset_index(names="searcher"), ".1f")
