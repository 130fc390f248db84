"""Two daily rainfall-runoff models with snow, compiled with Numba, and their parameters' ranges.

Each model takes its parameters in the order of its space, and then daily precipitation,
temperature and potential evaporation. It returns the daily flow. Water is in mm, and time in days.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import njit


@dataclass(frozen=True)
class Model:
    """A model's simulation, with the space of its parameters as `hydrotune.run` takes it."""

    simulate: Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], np.ndarray]
    space: dict[str, dict[str, Any]]


@njit
def _delayed(inflow: np.ndarray, arrived: np.ndarray) -> np.ndarray:
    """Return the outflow of a unit hydrograph, where `arrived[n]` is the share out after n days."""
    outflow = np.zeros(len(inflow))
    for lag in range(len(arrived) - 1):
        share = arrived[lag + 1] - arrived[lag]
        for day in range(lag, len(inflow)):
            outflow[day] += share * inflow[day - lag]
    return outflow


@njit
def _drained(level: float, scale: float) -> float:
    """Return what leaves one of GR4J's stores in a day."""
    return level * (1 - 1 / math.sqrt(math.sqrt(1 + (level / scale) ** 4)))


@njit
def gr4j(parameters: np.ndarray, rain: np.ndarray, evaporation: np.ndarray) -> np.ndarray:
    """Return the flow of GR4J (Perrin, Michel and Andréassian 2003), which has no snow."""
    x1, x2, x3, x4 = parameters

    soil = 0.6 * x1
    runoff = np.empty(len(rain))
    for day in range(len(rain)):
        net_rain = rain[day] - evaporation[day]
        fullness = soil / x1
        ratio = math.tanh(abs(net_rain) / x1)
        if net_rain > 0:
            absorbed = x1 * (1 - fullness**2) * ratio / (1 + fullness * ratio)
            soil += absorbed
            excess = net_rain - absorbed
        else:
            soil -= soil * (2 - fullness) * ratio / (1 + (1 - fullness) * ratio)
            excess = 0.0
        percolation = _drained(soil, 9 / 4 * x1)
        soil -= percolation
        runoff[day] = excess + percolation

    elapsed = np.minimum(np.arange(math.ceil(2 * x4) + 1) / x4, 2.0)
    to_store = _delayed(0.9 * runoff, np.minimum(elapsed, 1.0) ** 2.5)
    arrived = np.where(elapsed < 1, elapsed**2.5 / 2, 1 - (2 - elapsed) ** 2.5 / 2)
    direct = _delayed(0.1 * runoff, arrived)

    routing = 0.7 * x3
    flow = np.empty(len(rain))
    for day in range(len(rain)):
        exchange = x2 * (routing / x3) ** 3 * math.sqrt(routing / x3)
        routing = max(0.0, routing + to_store[day] + exchange)
        released = _drained(routing, x3)
        routing -= released
        flow[day] = released + max(0.0, direct[day] + exchange)
    return flow


@njit
def gr4j_with_snow(
    parameters: np.ndarray,
    precipitation: np.ndarray,
    temperature: np.ndarray,
    evaporation: np.ndarray,
) -> np.ndarray:
    """Return the flow of GR4J, fed by a snow store that melts in proportion to degree-days."""
    threshold, melt_rate = parameters[4:]
    snow = 0.0
    liquid = np.zeros(len(precipitation))
    for day in range(len(precipitation)):
        if temperature[day] < threshold:
            snow += precipitation[day]
        else:
            melt = min(snow, melt_rate * (temperature[day] - threshold))
            snow -= melt
            liquid[day] = precipitation[day] + melt
    return gr4j(parameters[:4], liquid, evaporation)


@njit
def hbv(
    parameters: np.ndarray,
    precipitation: np.ndarray,
    temperature: np.ndarray,
    evaporation: np.ndarray,
) -> np.ndarray:
    """Return the flow of HBV in one elevation zone, with the parameter names of HBV-light."""
    tt, cfmax, sfcf, cfr, cwh, fc, lp, beta, perc, uzl, k0, k1, k2, maxbas = parameters
    snow = 0.0
    water_in_snow = 0.0
    soil = 0.5 * fc
    upper = 0.0
    lower = 0.0
    runoff = np.empty(len(precipitation))
    for day in range(len(precipitation)):
        if temperature[day] < tt:
            refrozen = min(water_in_snow, cfr * cfmax * (tt - temperature[day]))
            snow += sfcf * precipitation[day] + refrozen
            water_in_snow -= refrozen
        else:
            melt = min(snow, cfmax * (temperature[day] - tt))
            snow -= melt
            water_in_snow += precipitation[day] + melt
        infiltration = max(0.0, water_in_snow - cwh * snow)
        water_in_snow -= infiltration

        recharge = infiltration * (soil / fc) ** beta
        recharge = max(recharge, soil + infiltration - fc)  # a full soil overflows
        soil += infiltration - recharge
        soil -= min(soil, evaporation[day] * min(1.0, soil / (lp * fc)))

        upper += recharge
        percolation = min(perc, upper)
        upper -= percolation
        lower += percolation
        quick_flow = min(upper, k0 * max(0.0, upper - uzl) + k1 * upper)
        upper -= quick_flow
        base_flow = k2 * lower
        lower -= base_flow
        runoff[day] = quick_flow + base_flow

    # The unit hydrograph is a triangle whose base is `maxbas` days.
    elapsed = np.minimum(np.arange(math.ceil(maxbas) + 1) / maxbas, 1.0)
    return _delayed(runoff, np.where(elapsed < 0.5, 2 * elapsed**2, 1 - 2 * (1 - elapsed) ** 2))


MODELS = {
    "GR4J": Model(
        gr4j_with_snow,
        {
            "x1": {"low": 10.0, "high": 3000.0, "log": True},  # the soil's capacity
            "x2": {"low": -10.0, "high": 5.0},  # exchange with groundwater
            "x3": {"low": 5.0, "high": 1000.0, "log": True},  # the routing store's capacity
            "x4": {"low": 0.5, "high": 10.0, "log": True},  # the unit hydrograph's base
            "threshold": {"low": -3.0, "high": 3.0},  # snow falls below this temperature
            "melt_rate": {"low": 0.5, "high": 10.0, "log": True},  # for each degree above it
        },
    ),
    "HBV": Model(
        hbv,
        {
            "tt": {"low": -3.0, "high": 3.0},  # snow falls below this temperature
            "cfmax": {"low": 0.5, "high": 10.0, "log": True},  # melt for each degree above it
            "sfcf": {"low": 0.5, "high": 1.5},  # a factor that corrects snowfall
            "cfr": {"low": 0.0, "high": 0.1},  # refreezing, as a share of the melt rate
            "cwh": {"low": 0.0, "high": 0.2},  # the water that snow holds, as a share of it
            "fc": {"low": 50.0, "high": 700.0, "log": True},  # the soil's capacity
            "lp": {"low": 0.3, "high": 1.0},  # evaporation falls below this share of it
            "beta": {"low": 1.0, "high": 6.0},  # how steeply recharge rises with soil moisture
            "perc": {"low": 0.0, "high": 6.0},  # the most percolation to the lower store
            "uzl": {"low": 0.0, "high": 100.0},  # the upper store's level at its top outlet
            "k0": {"low": 0.05, "high": 0.9, "log": True},  # the rate of that outlet
            "k1": {"low": 0.01, "high": 0.5, "log": True},  # the rate of its bottom outlet
            "k2": {"low": 0.001, "high": 0.15, "log": True},  # the rate of the lower store
            "maxbas": {"low": 1.0, "high": 7.0},  # the unit hydrograph's base
        },
    ),
}
