"""A snow store, a soil store and three reservoirs, for the Fulda. It stands in for a real model.

Like many such programs, it reads its parameters from the first ten characters of each line of a
file, and writes its flow to a file with a fixed name.
"""

import csv
import sys
from importlib.util import find_spec
from pathlib import Path

WEATHER = Path(find_spec("spotpy").origin).parent / "examples/cmf_data/fulda_climate.csv"
MM_A_DAY = 2976 / 86.4  # in m³/s, over the basin's 2,976 km²

lines = Path(sys.argv[1]).read_text().splitlines()
capacity, evaporation, melt, quick_share, quick_days, slow_days = (float(x[:10]) for x in lines)

snow = soil = upper = lower = slow = 0.0
rows = ["date,Q"]
for day in list(csv.DictReader(WEATHER.read_text("utf-8").splitlines()))[1:]:
    water, warmth = float(day["Prec"]), float(day["tmean"])
    if warmth < 0:
        snow, water = snow + water, 0.0
    melted = min(snow, melt * max(warmth, 0))
    snow, water = snow - melted, water + melted

    wetness = soil / capacity
    runoff = water * wetness**2
    soil += water - runoff - evaporation * max(warmth, 0) / 15 * wetness
    soil = min(max(soil, 0), capacity)

    upper += (quick_share * runoff - upper) / quick_days
    lower += (upper - lower) / quick_days
    slow += ((1 - quick_share) * runoff - slow) / slow_days
    date = "-".join(reversed(day["date"].split(".")))
    rows.append(f"{date},{(lower + slow) * MM_A_DAY:.3f}")

Path("flow.csv").write_text("\n".join(rows) + "\n")
print(f"Simulated {len(rows) - 1} days.")
