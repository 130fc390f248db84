"""The simple forecasts that a search has to beat. Each is fitted on the training period alone.

- *Persistence* forecasts the last observed value.
- *Climatology* forecasts the training mean of the season.
- *Linear* is a linear regression on the last few values of every variable.

A simulation (lead 0) uses no value of the target. So it has no persistence, and its linear baseline
has only the inputs.

A forecast's *origin* is the last step that it may use, and its *lead* is the number of steps from
there to the time that is forecast.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from hydrotune.forecasting.configuration import Configuration
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.features.seasons import climatology, seasonal_means
from hydrotune.forecasting.methods import fit_forecaster
from hydrotune.forecasting.methods.base import FitSettings, Forecaster

LINEAR_LAGS = 5
"""The number of past values of each variable that the linear baseline uses."""


@dataclass(frozen=True)
class Baselines:
    """The fitted baselines for one lead. Persistence has nothing to fit."""

    seasonal_means: np.ndarray
    """The target's training mean in each season, for the climatology."""
    linear: Forecaster

    # Each key in a model file, with the attribute that it stores.
    STORED: ClassVar = {"seasonal_means": "seasonal_means", "linear": "linear"}

    @classmethod
    def fit(cls, dataset: Dataset, names: Sequence[str], lead: int, training_stop: int) -> Self:
        """Fit the baselines on the steps before `training_stop`, with the variables in `names`."""
        params = {f"{name}.lags": LINEAR_LAGS for name in names}
        configuration = Configuration.of(params, names, is_simulation=dataset.is_simulation)
        linear = fit_forecaster(
            configuration, dataset, FitSettings(lead=lead, period=(0, training_stop))
        )
        return cls(seasonal_means(dataset.between(0, training_stop)), linear)

    def predict(self, dataset: Dataset, origins: np.ndarray) -> dict[str, np.ndarray]:
        """Return each baseline's forecasts from the `origins`, by the baseline's name."""
        times = dataset.times[origins + self.linear.lead]
        persistence = {} if dataset.is_simulation else {"persistence": dataset.target[origins]}
        return {
            **persistence,
            "climatology": climatology(self.seasonal_means, times),
            "linear": self.linear.predict(dataset, origins),
        }
