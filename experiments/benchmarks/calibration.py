"""Calibration of GR4J and HBV on 12 basins: `searcher: auto` beside SPOTPY's DDS and SCE-UA.

Usage: calibration.py [SEEDS [SEARCHER ...]]. It needs `pip install numba spotpy`. A *run* is one
simulation of a basin. The *bar* is the better of the two peers' best NSE after 300 runs.
"""

import contextlib
import functools
import io
import math
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import spotpy
from scipy.optimize import differential_evolution

from common import data_folder, print_table, run_once
from runoff_models import MODELS, gr4j

BUDGET = 300
TARGET = 150
PEERS = ("DDS", "SCE-UA")
COMPLEXES = 1
"""Of 1 to 4 complexes, this number gives SCE-UA its best fit in 300 runs, with both models."""
FIRST_SEED = 1000
"""The searchers were designed on other seeds."""
WARM_UP_DAYS = 365


@functools.cache
def read_basin(gauge: str) -> tuple[np.ndarray, ...]:
    """Return precipitation, temperature, potential evaporation and flow, for 1981-1995."""
    record = pd.read_csv(data_folder() / "basins" / f"{gauge}.csv", index_col="date")
    record = record.loc["1981-01-01":"1995-12-31"]
    return tuple(np.array(record[name]) for name in ("rain_mm", "temp_c", "pet_mm", "flow_mm"))


@dataclass(frozen=True)
class Calibration:
    """One model on one basin."""

    model: str
    gauge: str

    @property
    def space(self) -> dict[str, dict[str, Any]]:
        return MODELS[self.model].space

    def nse(self, params: dict[str, float]) -> float:
        """Return the NSE of the days after the warm-up that have an observation."""
        *weather, flow = read_basin(self.gauge)
        parameters = np.array([params[name] for name in self.space])
        simulated = MODELS[self.model].simulate(parameters, *weather)[WARM_UP_DAYS:]
        observed = flow[WARM_UP_DAYS:]
        known = ~np.isnan(observed)
        return float(1 - np.mean((simulated - observed)[known] ** 2) / observed[known].var())

    def loss_at(self, point: Any) -> float:
        """Return 1 - NSE at a point of the unit cube, whose axes have the space's log scales."""
        params = {}
        for (name, limits), share in zip(self.space.items(), point, strict=True):
            low, high = limits["low"], limits["high"]
            if limits.get("log"):
                params[name] = low * (high / low) ** share
            else:
                params[name] = low + (high - low) * share
        return 1 - self.nse(params)


class SpotpySetup:
    """A calibration in the form that SPOTPY takes. It records the NSE of every run."""

    def __init__(self, calibration: Calibration, maximises: bool) -> None:
        self.scores: list[float] = []
        self._calibration = calibration
        self._sign = -1 if maximises else 1
        # Without `minbound` and `maxbound`, SPOTPY would estimate the bounds from a sample.
        self._axes = [
            spotpy.parameter.Uniform(name, 0, 1, minbound=0, maxbound=1)
            for name in calibration.space
        ]

    def parameters(self) -> np.ndarray:
        return spotpy.parameter.generate(self._axes)

    def simulation(self, point: Any) -> list[float]:
        loss = self._calibration.loss_at(point)
        self.scores.append(1 - loss)
        return [loss]

    def evaluation(self) -> list[float]:
        return [0.0]

    def objectivefunction(self, simulation: list[float], evaluation: list[float]) -> float:
        return self._sign * simulation[0]


def peer_scores(peer: str, calibration: Calibration, seed: int) -> np.ndarray:
    """Return the NSE of each of a peer's runs."""
    setup = SpotpySetup(calibration, maximises=peer == "DDS")
    options = {"dbformat": "ram", "save_sim": False, "random_state": seed}
    with contextlib.redirect_stdout(io.StringIO()):
        if peer == "DDS":
            spotpy.algorithms.dds(setup, **options).sample(BUDGET)
        else:
            # SPOTPY's SCE-UA counts some runs twice, so it would stop short of the budget.
            spotpy.algorithms.sceua(setup, **options).sample(2 * BUDGET, ngs=COMPLEXES)
    return np.array(setup.scores)


def searcher_scores(searcher: str, calibration: Calibration, seed: int) -> np.ndarray:
    """Return the NSE of each trial of a search with hydrotune."""
    result = run_once(
        calibration.nse,
        space=calibration.space,
        direction="maximize",
        searcher=searcher,
        trials=BUDGET,
        seed=seed,
        workers=0,  # any number of workers gives the same trials
    )
    return result.trials["value"].to_numpy()


def long_search_nse(calibration: Calibration) -> float:
    """Return the best NSE of differential evolution, in 1,000 runs for each parameter."""
    bounds = [(0, 1)] * len(calibration.space)
    found = differential_evolution(
        calibration.loss_at, bounds, popsize=5, maxiter=199, tol=0, rng=0
    )
    return 1 - found.fun


def runs_to_reach(scores: np.ndarray, bar: float) -> float:
    """Return the number of the first run that reaches the bar, or infinity if none does."""
    reached = np.flatnonzero(scores >= bar)
    return float(reached[0] + 1) if len(reached) else math.inf


def measure(calibration: Calibration, seeds: range, searchers: list[str]) -> list[dict[str, Any]]:
    """Return one row of figures for each method and seed."""
    best_known = long_search_nse(calibration)  # this also compiles the model, before any timing
    methods: dict[str, Callable[..., np.ndarray]] = dict.fromkeys(PEERS, peer_scores)
    methods |= dict.fromkeys(searchers, searcher_scores)
    scores = {}
    milliseconds = {}
    for seed in seeds:
        for name, scores_of in methods.items():
            start = time.process_time()
            found = scores_of(name, calibration, seed)
            milliseconds[name, seed] = 1000 * (time.process_time() - start) / len(found)
            scores[name, seed] = found[:BUDGET]
    best_known = max(best_known, *(found.max() for found in scores.values()))

    rows = []
    for (name, seed), found in scores.items():
        bars = {peer: scores[peer, seed].max() for peer in PEERS}
        bars = {"the bar": max(bars.values())} | bars
        row = {"model": calibration.model, "gauge": calibration.gauge, "method": name}
        row |= {f"gap at {runs}": best_known - found[:runs].max() for runs in (100, TARGET, BUDGET)}
        row |= {f"runs to {label}": runs_to_reach(found, bar) for label, bar in bars.items()}
        row["own ms a run"] = milliseconds[name, seed] - milliseconds_of_a_run(calibration)
        rows.append(row)
    return rows


@functools.cache
def milliseconds_of_a_run(calibration: Calibration) -> float:
    """Return the processor time that the model itself takes."""
    points = np.random.default_rng(0).random((200, len(calibration.space)))
    start = time.process_time()
    for point in points:
        calibration.loss_at(point)
    return 1000 * (time.process_time() - start) / len(points)


def print_medians(title: str, rows: pd.DataFrame) -> None:
    """Print the median of each figure, and how many searches reach the bar within the target."""
    table = []
    for (model, method), searches in rows.groupby(["model", "method"], sort=False):
        line = {"model": model, "method": method}
        for column, median in searches.median(numeric_only=True).items():
            line[column] = format(median, ".4f" if column.startswith("gap") else ".1f")
        in_time = (searches["runs to the bar"] <= TARGET).sum()
        table.append(line | {f"at the bar by {TARGET}": f"{in_time} of {len(searches)}"})
    print(title)
    print_table(table)


def check_gr4j() -> None:
    """Exit unless `gr4j` gives the flows of the spreadsheet of the model's authors."""
    reference = pd.read_csv(data_folder() / "gr4j_reference.csv")
    parameters = [
        math.exp(5.76865628090826),
        math.sinh(1.61742503661094),
        math.exp(4.24316129943456),
        math.exp(-0.117506799276908) + 0.5,
    ]
    flow = gr4j(np.array(parameters), np.array(reference["prec"]), np.array(reference["etp"]))
    error = np.abs(flow - reference["qsim_excel"]).max()
    if not error < 1e-8:
        sys.exit(f"GR4J differs from gr4j_reference.csv by up to {error:.2g} mm a day.")
    print(f"GR4J agrees with its reference to {error:.0e} mm a day.\n", flush=True)


def main() -> None:
    n_seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 3
    searchers = sys.argv[2:] or ["auto"]
    check_gr4j()
    gauges = sorted(path.stem for path in (data_folder() / "basins").glob("*.csv"))
    rows = []
    for model in MODELS:
        for index, gauge in enumerate(gauges):
            first_seed = FIRST_SEED + 100 * index  # so that no two basins share their first runs
            seeds = range(first_seed, first_seed + n_seeds)
            rows += measure(Calibration(model, gauge), seeds, searchers)
    table = pd.DataFrame(rows)
    print_medians("All basins", table)
    held_out = gauges[1::2]
    print_medians(f"Held out: {', '.join(held_out)}", table[table["gauge"].isin(held_out)])


if __name__ == "__main__":
    main()
