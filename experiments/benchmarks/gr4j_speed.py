"""The time of one run of GR4J over twenty years of days, beside hydrogr's.

    pip install hydrogr      # GPL, so a benchmark only
    python gr4j_speed.py

hydrogr is timed through its public class, and also as its compiled loop alone, without the pandas
around it. Each time is the least of 200 runs, in which the contestants take turns.
"""

import time

import numpy as np
import pandas as pd
from hydrogr import ModelGr4j

from common import data_folder, print_table
from hydrotune.forecasting.conceptual import gr4j

X1, X2, X3, X4 = 300.0, -0.5, 80.0, 2.2

basin = pd.read_csv(data_folder() / "basins" / "03451500.csv", index_col="date", parse_dates=True)
forcing = np.ascontiguousarray(basin[["rain_mm", "temp_c", "pet_mm"]])
table = basin.rename(columns={"rain_mm": "precipitation", "pet_mm": "evapotranspiration"})
rain, evaporation = forcing[:, 0].copy(), forcing[:, 2].copy()
stores = np.array([0.3 * X1, 0.5 * X3, 0, 0, 0])  # as hydrogr begins


def peer():
    return ModelGr4j({"X1": X1, "X2": X2, "X3": X3, "X4": X4}).run(table)["flow"].to_numpy()


def peers_loop():
    hydrographs = np.zeros(20), np.zeros(40)
    return ModelGr4j.model([X1, X2, X3, X4], rain, evaporation, stores[:2].copy(), *hydrographs)[-1]


def ours(**snow):
    return gr4j.simulate(gr4j.Parameters(X1, X2, X3, X4, **snow), stores, forcing)[:, gr4j.FLOW]


RUNS = {
    "hydrogr": peer,
    "hydrogr's loop alone": peers_loop,
    "hydrotune": ours,
    "hydrotune, with snow": lambda: ours(melt=3.0, spread=2.0),
}
print(f"The flows differ by at most {np.abs(ours() - peer()).max():.1g} mm.")
seconds = dict.fromkeys(RUNS, np.inf)
for _ in range(200):
    for name, run in RUNS.items():
        began = time.perf_counter()
        run()
        seconds[name] = min(seconds[name], time.perf_counter() - began)
print_table(
    {"Model": name, "ms": 1000 * taken, "Times as fast as hydrogr": seconds["hydrogr"] / taken}
    for name, taken in seconds.items()
)
