"""Test NSE at lead 1 of 50 trials of each shipped SSA space, beside the baselines."""

from common import BASINS, basin_experiment, print_table, run_once

rows = []
for basin in BASINS:
    row = {"basin": basin}
    for space in ("ssa-svr", "ssa-ann"):
        result = run_once(basin_experiment(basin), space=space, trials=50)
        test = result.scores.query("split == 'test'").set_index("forecast")["nse"]
        row |= {**test.drop("model"), space: test["model"]}
    rows.append(row)
print_table(rows)
