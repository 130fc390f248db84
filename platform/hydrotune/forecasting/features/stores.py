"""The columns that GR4J contributes to the input of a regression, which makes that a *hybrid*.

An *origin* is the last day that a forecast may use. The *lead* is the number of days from there to
the day that is forecast.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from hydrotune.forecasting.conceptual.catchment import Wetness
from hydrotune.forecasting.conceptual.forecasts import CatchmentForecasts
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.features.scaling import take_root


@dataclass(frozen=True)
class StoreFeatures:
    """The recipe for inputs that come from GR4J.

    Attributes:
        forecasts: GR4J, set up for the lead.
        which: The setting `gr4j_inputs`. "flow" gives the flow that GR4J forecasts, and the flow
            that it simulates at the origin. "stores" adds its soil and snow stores. "all" adds its
            routing store, the day before's flow, and the effective rain of the last two days and at
            the lead.
        root: The root that is taken of flows and of effective rain.
    """

    forecasts: CatchmentForecasts
    which: str
    root: float

    # Each key in a model file, with the attribute that it stores.
    STORED: ClassVar = {name: name for name in ("forecasts", "which", "root")}

    def with_initial_wetness(self, start: Wetness) -> Self:
        return replace(self, forecasts=self.forecasts.with_initial_wetness(start))

    def columns(self, dataset: Dataset, origins: np.ndarray) -> np.ndarray:
        """Return the features, with a row for each origin."""
        present, future = self.forecasts.run(dataset)
        is_forecast = self.forecasts.lead > 0
        day_before = np.maximum(origins - 1, 0)
        amounts = [present.flow[origins]]
        stores = []
        if is_forecast:
            amounts.append(future.flow[origins])
        if self.which != "flow":
            stores.append(present.soil[origins])
            if self.forecasts.catchment.forcing.temperature:
                stores.append(np.sqrt(present.snow[origins]))
        if self.which == "all":
            stores.append(present.routing[origins])
            amounts += [
                present.flow[day_before],
                present.effective_rain[origins],
                present.effective_rain[day_before],
            ]
            if is_forecast:
                amounts.append(future.effective_rain[origins])
        return np.column_stack([*take_root(np.array(amounts), self.root), *stores])
