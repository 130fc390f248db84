"""A calibrated GR4J, and how it is run over a record.

The model's stores remember the past for ever, if ever more faintly. So that a fixed length of
record decides each forecast, every calendar year is simulated afresh, from the first day of the
year before. That first year is the *warm-up*, and begins with the stores as they usually are then.

An *origin* is the last day that a forecast may use, and the *lead* is the number of days from there
to the day that is forecast.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np
import pandas as pd

from hydrotune.forecasting.conceptual.forcing import Forcing
from hydrotune.forecasting.dataset import Dataset

HISTORY_DAYS = 731
"""GR4J's output on a day depends on at most this many days, including that day."""
STORES_HALF_LIFE_DAYS = 30
"""Roughly how fast the stores forget a day's weather."""

Wetness = Literal["dry", "usual", "wet"]
_ROW_OF_STORES = {"dry": 0, "usual": 1, "wet": 2}


class Outputs(NamedTuple):
    """What GR4J gives, with a value for each day.

    Attributes:
        flow: In the unit of the record's target.
        soil, routing: How full the production store and the routing store are, from 0 to 1.
        snow: The water in the snow pack, in mm.
        effective_rain: The day's water that is on its way to the river, in mm.
    """

    flow: np.ndarray
    soil: np.ndarray
    routing: np.ndarray
    snow: np.ndarray
    effective_rain: np.ndarray


@dataclass(frozen=True)
class CalibratedGR4J:
    """GR4J with its parameters for one record.

    Attributes:
        forcing: The record's columns that drive it.
        parameters: The values of `gr4j.Parameters`, by name.
        evaporation_factor: Multiplies the potential evaporation.
        flow_factor: Turns mm a day into the unit of the record's target.
        usual_forcing: The training period's mean forcing on each of the 366 days of the year. It
            stands in for a gap, and for the future where there is no weather forecast.
        stores: The stores' content in training, in mm. The axes are: lowest, mean or highest;
            the month; and the soil store, the routing store and the three snow zones.
        start: Which of those three the stores begin with, on the first day of a record.
    """

    forcing: Forcing
    parameters: dict[str, float]
    evaporation_factor: float
    flow_factor: float
    usual_forcing: np.ndarray
    stores: np.ndarray
    start: Wetness = "usual"

    # Each key in a model file, with the attribute that it stores.
    STORED: ClassVar = {
        name: name
        for name in (
            "forcing",
            "parameters",
            "evaporation_factor",
            "flow_factor",
            "usual_forcing",
            "stores",
        )
    }

    def with_initial_wetness(self, start: Wetness) -> Self:
        return replace(self, start=start)

    def usual_forcing_on(self, times: pd.DatetimeIndex) -> np.ndarray:
        return self.usual_forcing[np.asarray(times.day_of_year) - 1]

    def forcing_of(self, dataset: Dataset) -> np.ndarray:
        """Return a row of forcing for each day of a record, with the usual weather in its gaps."""
        values = self.forcing.values(dataset)
        return np.where(np.isnan(values), self.usual_forcing_on(dataset.times), values)

    def run(
        self, times: pd.DatetimeIndex, forcing: np.ndarray, future_forcing: np.ndarray
    ) -> tuple[Outputs, Outputs]:
        """Return the outputs on each day, and those that are forecast from each day for the lead.

        Args:
            times: The days of a record.
            forcing: Their forcing.
            future_forcing: For each day, the forcing that is then expected for each day up to the
                lead. For lead 0 it has no days, and the two results are the same.
        """
        from hydrotune.forecasting.conceptual import gr4j  # Numba loads slowly

        parameters = gr4j.Parameters(**self.parameters)
        factors = np.array([1, 1, self.evaporation_factor])
        forcing, future_forcing = forcing * factors, future_forcing * factors
        starts = [0, *(np.flatnonzero(np.diff(times.year)) + 1), len(times)]
        present, future = [], []
        for year in range(len(starts) - 1):
            first, stop = starts[year], starts[year + 1]
            warm_up_start = starts[max(year - 1, 0)]
            wetness = self.start if warm_up_start == 0 else "usual"
            stores = self.stores[_ROW_OF_STORES[wetness], times[warm_up_start].month - 1]
            of_year, ahead = gr4j.forecast(
                parameters, stores, forcing[warm_up_start:stop], future_forcing[first:stop]
            )
            present.append(of_year)
            future.append(ahead)
        return self._outputs(np.vstack(present)), self._outputs(np.vstack(future))

    def _outputs(self, rows: np.ndarray) -> Outputs:
        flow, *others = rows.T
        return Outputs(flow * self.flow_factor, *others)


def has_whole_warm_up(times: pd.DatetimeIndex, origins: np.ndarray) -> np.ndarray:
    """Return whether a record begins early enough for each origin to have its whole warm-up."""
    first_whole_year = times[0].year if times[0].day_of_year == 1 else times[0].year + 1
    return np.asarray(times.year)[origins] > first_whole_year
