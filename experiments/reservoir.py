"""A bucket and a linear reservoir, scored by NSE on the flow that they are calibrated to."""

from importlib.resources import files

import numpy as np
import pandas as pd

RECORD = pd.read_csv(files("spotpy") / "examples/cmf_data/fulda_climate.csv", skiprows=[1])
MM_A_DAY = 2976 / 86.4  # in m³/s, over the basin's 2,976 km²
WARM_UP = 365


def efficiency(params, trial):
    soil = flow = 0.0
    simulated = []
    for rain, warmth in zip(RECORD["Prec"], RECORD["tmean"].clip(0) / 15, strict=True):
        wetness = soil / params["capacity"]
        runoff = rain * wetness**2
        soil = min(
            max(soil + rain - runoff - params["evaporation"] * warmth * wetness, 0),
            params["capacity"],
        )
        flow += (1 - params["recession"]) * (runoff * MM_A_DAY - flow)
        simulated.append(flow)
    np.savetxt(trial.folder / "simulated.csv", simulated, fmt="%.2f")  # kept for the best trials
    errors = (RECORD["Q"] - simulated)[WARM_UP:]
    return 1 - (errors**2).mean() / RECORD["Q"][WARM_UP:].var(ddof=0)
