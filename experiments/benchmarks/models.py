"""Our SVR, ANN and causal SSA and their peers. Usage: models.py [svr|svr-wide] [ann] [ssa]"""

import functools
import itertools
import sys
import time
import warnings

import numpy as np
import pandas as pd
from sklearn.model_selection import ParameterGrid
from sklearn.neural_network import MLPRegressor
from sklearn.svm import SVR
from threadpoolctl import threadpool_limits

from common import BASINS, print_table, record
from hydrotune.forecasting import GaussianSVR
from hydrotune.forecasting.configuration import Variable
from hydrotune.forecasting.evaluation.metrics import nse
from hydrotune.forecasting.features.ssa import SSABasis
from hydrotune.forecasting.features.variable import VariableFeatures
from hydrotune.forecasting.features.windows import lagged_samples
from hydrotune.forecasting.models.ann import NeuralNetwork

SVR_RANGES = {  # C, epsilon, sigma
    "wide kernels": ((10, 0.001, 5), (1000, 0.05, 30)),
    "the whole space": ((0.1, 0.001, 0.5), (1000, 0.5, 30)),
}


def basin_frame(basin):
    return pd.read_csv(record(f"mopex_{basin}"), index_col=0).loc["1981":"2001"]


def samples(basin):
    """3,650 training and 1,825 validation samples of five lags each of flow and rain."""
    flow, rain = basin_frame(basin)[["flow_m3s", "rain_mm"]].to_numpy().T
    (own, y), (other, _) = (lagged_samples(series, flow, 5, 1) for series in (flow, rain))
    both = np.column_stack([own, other, y])
    both = (both - both[:3650].mean(axis=0)) / both[:3650].std(axis=0)
    return both[:3650, :-1], both[:3650, -1], both[3650:5475, :-1], both[3650:5475, -1]


def measure(model, X, y, X_validation, y_validation):
    """Seconds to fit and predict, and the validation NSE."""
    start = time.process_time()
    predicted = model.fit(X, y).predict(X_validation)
    return time.process_time() - start, nse(y_validation, predicted)


def svr(only=None):
    rng, rows = np.random.default_rng(1), []
    data = itertools.cycle([samples(basin) for basin in BASINS])
    for name, bounds in SVR_RANGES.items():
        if only not in (None, name):
            continue
        runs = []
        for C, epsilon, sigma in np.exp(rng.uniform(*np.log(bounds), size=(32, 3))):
            basin, peer = next(data), SVR(C=C, epsilon=epsilon, gamma=0.5 / sigma**2)
            runs.append([*measure(peer, *basin), *measure(GaussianSVR(C, epsilon, sigma), *basin)])
        peer_seconds, peer_nse, seconds, our_nse = np.transpose(runs)
        row = {"range": name, "scikit-learn s": peer_seconds.sum(), "ours s": seconds.sum()}
        row["ratio"] = peer_seconds.sum() / seconds.sum()
        rows.append(row | {"largest NSE difference": np.abs(our_nse - peer_nse).max()})
    print_table(rows, ".4g")


def ann():
    """8 hidden nodes, medians of 3 seeds, against two peers: MLPRegressor left to converge with its
    best solver and activation, and the same cut short at its best iteration, chosen with hindsight.
    Each side is timed at its cheapest setting that comes within 0.005 of that peer's best NSE."""
    warnings.simplefilter("ignore")
    rows = []
    for basin in BASINS:
        data = samples(basin)

        def medians(make, data=data, **grid):
            return [
                np.median([measure(make(random_state=s, **own), *data) for s in range(3)], axis=0)
                for own in ParameterGrid(grid)
            ]

        peer = functools.partial(MLPRegressor, hidden_layer_sizes=(8,))
        both = ["tanh", "relu"]
        converged = medians(peer, activation=both, solver=["lbfgs", "adam"], max_iter=[1000])
        cut_short = medians(
            peer, activation=both, solver=["lbfgs"], max_iter=[12, 25, 50, 100, 200]
        )
        network = functools.partial(NeuralNetwork, hidden=8, shortcut=True, decay=1e-3)
        single = functools.partial(network, restarts=1, holdout=0)
        ours = medians(single, activation=["tanh", "ramp"], epochs=[1, 2, 4, 8, 16, 32])
        row = {"basin": basin}
        for name, theirs in {"converged": converged, "cut short": converged + cut_short}.items():
            best = max(score for _, score in theirs)
            peer_seconds, seconds = (
                min((t for t, score in side if score >= best - 0.005), default=np.nan)
                for side in (theirs, ours)
            )
            row |= {
                f"{name}: NSE": best,
                f"{name}: ms": 1000 * peer_seconds,
                f"{name}: ratio": peer_seconds / seconds,
            }
        [(seconds, score)] = medians(network)
        rows.append(row | {"four restarts: NSE": score, "four restarts: ms": 1000 * seconds})
    print_table(rows)


def ssa():
    """Anew at each step means a basis and a reconstruction from the record so far."""
    flow = basin_frame("leaf_river_ms")["flow_m3s"].to_numpy()
    origins, components = np.arange(20, len(flow)), (1, 2, 3)
    start = time.process_time()
    settings = Variable(lags=7, window=10, components=components)
    VariableFeatures.fit(settings, 1, flow[:3650], flow[:3650], 1).transform(flow, origins)
    ours, start = time.process_time() - start, time.process_time()
    for origin in origins:
        SSABasis.fit(flow[: origin + 1], 10).reconstruct(flow[: origin + 1], components)
    anew = time.process_time() - start
    print_table([{"anew s": anew, "ours s": ours, "ratio": anew / ours}], ".4g")


with threadpool_limits(1):
    for part in sys.argv[1:] or ("svr", "ann", "ssa"):
        {"svr": svr, "svr-wide": lambda: svr("wide kernels"), "ann": ann, "ssa": ssa}[part]()
