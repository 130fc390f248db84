"""`space: auto` on twelve basins, with rain, temperature and evaporation as inputs.

    python many_basins.py TRIALS LEADS [SPACE]     # as in: many_basins.py 40 0,1,3

SPACE is `auto`, or `gr4j` for that model alone. To measure an earlier release, put the `platform`
folder of its checkout on PYTHONPATH. The searches run in this process, and their time is its
processor time, which other work on the machine hardly changes.
"""

import sys
import time

import pandas as pd

from common import data_folder, print_table, run_once

SPACES = {"auto": "auto", "gr4j": {"model": "gr4j", "root": {"choices": [1, 2, 3]}}}

trials, leads = int(sys.argv[1]), [int(lead) for lead in sys.argv[2].split(",")]
space = SPACES[sys.argv[3] if len(sys.argv) > 3 else "auto"]
rows = []
for file in sorted((data_folder() / "basins").glob("*.csv")):
    experiment = {
        "data": {"file": str(file), "target": "flow_mm", "inputs": ["rain_mm", "temp_c", "pet_mm"]},
        "split": {"validation": "1991-01-01", "test": "1996-01-01"},
    }
    for lead in leads:
        began = time.process_time()
        options = {"space": space, "searcher": "auto", "trials": trials, "workers": 0}
        [search] = run_once(experiment, leads=lead, **options).summary["searches"]
        row = {
            "basin": file.stem,
            "lead": lead,
            "NSE": search["scores"]["model"]["test"]["nse"],
            "coverage": search["skill"]["coverage"],
            "seconds": time.process_time() - began,
        }
        print(row, file=sys.stderr, flush=True)
        rows.append(row)

by_lead = pd.DataFrame(rows).groupby("lead")
summary = by_lead.agg(
    mean_nse=("NSE", "mean"),
    median_nse=("NSE", "median"),
    coverage=("coverage", "mean"),
    lowest_coverage=("coverage", "min"),
    seconds=("seconds", "mean"),
)
print_table(summary.reset_index(), ".4f")
