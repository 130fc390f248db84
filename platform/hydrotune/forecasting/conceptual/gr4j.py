"""The equations of GR4J (Perrin, Michel and Andréassian, 2003), with a degree-day snow store.

Each day, precipitation that does not fall as snow, and any melt, first meets the day's evaporation.
The rest is shared between the *production store* (the soil) and *effective rain*. Two unit
hydrographs spread the effective rain over the next days. Nine tenths of it then pass through the
*routing store*, and one tenth goes straight to the river. All amounts are in mm.

The snow store has three zones of equal area, a colder, a middle and a warmer one. They stand for
the catchment's range of heights, which makes the melt season longer.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numba
import numpy as np

FLOW, SOIL, ROUTING, SNOW, EFFECTIVE_RAIN = range(5)
"""The columns of a run's output. `SOIL` and `ROUTING` are shares of their stores' capacities."""
OUTPUT_COUNT = 5
SNOW_ZONES = 3
STORE_COUNT = 2 + SNOW_ZONES
"""A state begins with the production store, the routing store and the snow of each zone."""
_MIXED_PRECIPITATION_DEGREES = 4
"""Precipitation turns from all snow to all rain over this range, centred on the melt threshold."""


class Parameters(NamedTuple):
    """The parameters of GR4J, under their published names, and those of the snow store.

    Attributes:
        x1: The capacity of the production store, in mm.
        x2: The water that is gained from other catchments, or lost if negative, in mm a day.
        x3: The capacity of the routing store, in mm.
        x4: The time base of the unit hydrograph, in days.
        melt: The snow that melts, in mm for each degree and day. With 0 there is no snow store.
        threshold: The temperature above which snow melts, in °C.
        spread: How much colder and warmer the outer snow zones are than the middle one, in °C.
    """

    x1: float
    x2: float
    x3: float
    x4: float
    melt: float = 0.0
    threshold: float = 0.0
    spread: float = 0.0


def _compiled(function: Callable[..., None]) -> Callable[..., None]:
    """Compile a function on its first call. The machine code is kept on disk where that can be."""
    try:
        return numba.njit(cache=True, error_model="numpy")(function)
    except RuntimeError:  # there is no folder to write to, as in the code of a served model
        return numba.njit(error_model="numpy")(function)


def simulate(parameters: Parameters, stores: np.ndarray, forcing: np.ndarray) -> np.ndarray:
    """Return a row of outputs for each day.

    Args:
        parameters: The model's parameters.
        stores: The `STORE_COUNT` stores before the first day, in mm.
        forcing: A row for each day, with its precipitation, temperature and evaporation.
    """
    hydrographs = _unit_hydrographs(parameters.x4)
    state = np.append(stores, np.zeros(hydrographs.shape[1]))
    outputs = np.empty((len(forcing), OUTPUT_COUNT))
    _run(np.array(parameters), hydrographs, state, np.ascontiguousarray(forcing), outputs)
    return outputs


def forecast(
    parameters: Parameters, stores: np.ndarray, forcing: np.ndarray, future_forcing: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Simulate, and from each of the last days also run on with the weather that is then expected.

    The first three arguments are those of `simulate`. `future_forcing` has, for each of the last
    days of `forcing`, the forcing of the days after it.

    Returns:
        The outputs of those last days, and those at the end of each one's run into the future.
    """
    first = len(forcing) - len(future_forcing)
    if not future_forcing.shape[1]:
        outputs = simulate(parameters, stores, forcing)[first:]
        return outputs, outputs
    hydrographs = _unit_hydrographs(parameters.x4)
    state = np.append(stores, np.zeros(hydrographs.shape[1]))
    values = np.array(parameters)
    forcing, future_forcing = np.ascontiguousarray(forcing), np.ascontiguousarray(future_forcing)
    outputs = np.empty((len(forcing), OUTPUT_COUNT))
    future_outputs = np.empty((*future_forcing.shape[:2], OUTPUT_COUNT))
    _run_with_futures(values, hydrographs, state, forcing, outputs, future_forcing, future_outputs)
    return outputs[first:], future_outputs[:, -1]


def _unit_hydrographs(x4: float) -> np.ndarray:
    """Return two rows: the shares of a day's effective rain that arrive 0, 1, ... days later.

    The first row is for the routing store, and the second for the direct flow.
    """
    time = np.arange(math.ceil(2 * x4) + 1) / x4
    arrived_in_store = np.minimum(time, 1) ** 2.5
    arrived_directly = np.where(
        time <= 1, 0.5 * time**2.5, 1 - 0.5 * np.maximum(2 - time, 0) ** 2.5
    )
    return np.array([0.9 * np.diff(arrived_in_store), 0.1 * np.diff(arrived_directly)])


@_compiled
def _run(
    parameters: np.ndarray,
    hydrographs: np.ndarray,
    state: np.ndarray,
    forcing: np.ndarray,
    outputs: np.ndarray,
) -> None:
    """Advance `state` over the days of `forcing`, and fill in `outputs`.

    After its stores, a state has the effective rain of the latest days, newest first.
    """
    x1, x2, x3, _, melt_rate, threshold, spread = parameters
    soil, routing = state[0], state[1]
    for day in range(len(forcing)):
        water, temperature, evaporation = forcing[day, 0], forcing[day, 1], forcing[day, 2]

        snow = 0.0
        if melt_rate > 0:
            precipitation, water = water, 0.0
            for zone in range(SNOW_ZONES):
                warmth = temperature + (zone - 1) * spread - threshold
                liquid_share = min(max(0.5 + warmth / _MIXED_PRECIPITATION_DEGREES, 0.0), 1.0)
                pack = state[2 + zone] + (1 - liquid_share) * precipitation
                melt = min(pack, melt_rate * max(warmth, 0.0))
                state[2 + zone] = pack - melt
                snow += (pack - melt) / SNOW_ZONES
                water += (liquid_share * precipitation + melt) / SNOW_ZONES

        fill = soil / x1
        ratio = math.tanh(abs(water - evaporation) / x1)
        if water >= evaporation:
            stored = x1 * (1 - fill * fill) * ratio / (1 + fill * ratio)
            soil += stored
            effective_rain = water - evaporation - stored
        else:
            soil -= soil * (2 - fill) * ratio / (1 + (1 - fill) * ratio)
            effective_rain = 0.0
        percolation = soil * (1 - 1 / math.sqrt(math.sqrt(1 + (soil * (4 / 9 / x1)) ** 4)))
        soil -= percolation
        effective_rain += percolation

        to_store = hydrographs[0, 0] * effective_rain
        direct = hydrographs[1, 0] * effective_rain
        for age in range(hydrographs.shape[1] - 1, 0, -1):
            earlier = state[STORE_COUNT + age] = state[STORE_COUNT + age - 1]
            to_store += hydrographs[0, age] * earlier
            direct += hydrographs[1, age] * earlier
        state[STORE_COUNT] = effective_rain

        level = routing / x3
        exchange = x2 * level**3 * math.sqrt(level)
        routing = max(0.0, routing + to_store + exchange)
        outflow = routing * (1 - 1 / math.sqrt(math.sqrt(1 + (routing / x3) ** 4)))
        routing -= outflow

        outputs[day, FLOW] = outflow + max(0.0, direct + exchange)
        outputs[day, SOIL] = soil / x1
        outputs[day, ROUTING] = routing / x3
        outputs[day, SNOW] = snow
        outputs[day, EFFECTIVE_RAIN] = effective_rain
    state[0], state[1] = soil, routing


@_compiled
def _run_with_futures(
    parameters: np.ndarray,
    hydrographs: np.ndarray,
    state: np.ndarray,
    forcing: np.ndarray,
    outputs: np.ndarray,
    future_forcing: np.ndarray,
    future_outputs: np.ndarray,
) -> None:
    """Do what `_run` does, and after each of the last days run a copy of the state further."""
    first = len(forcing) - len(future_forcing)
    _run(parameters, hydrographs, state, forcing[:first], outputs[:first])
    for index in range(len(future_forcing)):
        day = slice(first + index, first + index + 1)
        _run(parameters, hydrographs, state, forcing[day], outputs[day])
        _run(parameters, hydrographs, state.copy(), future_forcing[index], future_outputs[index])
