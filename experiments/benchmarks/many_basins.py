"""`space: auto` on twelve basins, with rain, temperature and evaporation as inputs.

    python many_basins.py TRIALS LEADS [SPACE]     # as in: many_basins.py 10,40 0,1,3

With several numbers of trials, each search is resumed from one to the next. SPACE is `auto`, or
`gr4j` for that model alone. To measure an earlier release, put the `platform` folder of its
checkout on PYTHONPATH. The searches run in this process, and their time is its processor time,
which other work on the machine changes less than the clock's.
"""

import sys
import tempfile
import time

import pandas as pd

import hydrotune
from common import data_folder, print_table

SPACES = {"auto": "auto", "gr4j": {"model": "gr4j", "root": {"choices": [1, 2, 3]}}}
QUIETLY = {"workers": 0, "tracking_uri": "none", "quiet": True, "report": False}


def rows_of_search(file, lead, space, budgets):
    experiment = {
        "data": {"file": str(file), "target": "flow_mm", "inputs": ["rain_mm", "temp_c", "pet_mm"]},
        "split": {"validation": "1991-01-01", "test": "1996-01-01"},
        "space": space,
        "searcher": "auto",
        "leads": lead,
    }
    began = time.process_time()
    with tempfile.TemporaryDirectory() as out:
        for trials in budgets:
            result = hydrotune.run(experiment, trials=trials, out=out, **QUIETLY)
            [search] = result.summary["searches"]
            yield {
                "basin": file.stem,
                "lead": lead,
                "trials": trials,
                "NSE": search["scores"]["model"]["test"]["nse"],
                "coverage": search["skill"]["coverage"],
                "seconds": time.process_time() - began,
            }


budgets, leads = ([int(number) for number in text.split(",")] for text in sys.argv[1:3])
space = SPACES[sys.argv[3] if len(sys.argv) > 3 else "auto"]
rows = []
for file in sorted((data_folder() / "basins").glob("*.csv")):
    for lead in leads:
        for row in rows_of_search(file, lead, space, budgets):
            print(row, file=sys.stderr, flush=True)
            rows.append(row)

groups = pd.DataFrame(rows).groupby(["lead", "trials"])
summary = groups.agg(
    mean_nse=("NSE", "mean"),
    median_nse=("NSE", "median"),
    coverage=("coverage", "mean"),
    lowest_coverage=("coverage", "min"),
    seconds=("seconds", "mean"),
)
print_table(summary.reset_index(), ".4f")
