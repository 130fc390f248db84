"""What a search leaves behind: its forecasters, their weights and their intervals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hydrotune.errors import InputError
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.ensemble import combine
from hydrotune.forecasting.forecaster import Forecaster
from hydrotune.forecasting.intervals import Intervals, Outlook


@dataclass(frozen=True)
class ForecastModel:
    members: list[Forecaster]
    weights: list[float]
    intervals: Intervals
    variables: tuple[str, ...]
    """The target first."""
    step: str
    lead: int
    history: int
    """The steps up to an origin that must have no gap."""
    reach: int
    """The steps up to an origin that the record must cover."""
    trim: float = 0.0

    def forecast(self, dataset: Dataset, every_origin: bool = False) -> pd.DataFrame:
        """From the last step of `dataset`, or from every step that has the history."""
        if len(dataset) < self.reach:
            raise InputError(
                f"it has {len(dataset)} steps, and the model needs the last {self.reach}. "
                "Give more history."
            )
        origins = dataset.origins(self.history)
        origins = origins[origins >= (self.reach - 1 if every_origin else len(dataset) - 1)]
        if not len(origins):
            row, column = np.argwhere(np.isnan(dataset.values))[-1]
            time = str(dataset.times[row]).removesuffix(" 00:00:00")
            raise InputError(
                f"'{dataset.names[column]}' is missing at {time}, and the model needs the last "
                f"{self.history} steps without a gap. Fill it in, or end the record before it."
            )
        forecasts = [member.predict(dataset, origins) for member in self.members]
        predicted, spread = combine(forecasts, self.weights, self.trim)
        lower, upper = self.intervals.around(Outlook(predicted, dataset.target[origins], spread))
        return pd.DataFrame(
            {
                "time": dataset.times_after(origins, self.lead),
                "lead": self.lead,
                "origin": dataset.times[origins],
                "predicted": predicted,
                "lower": lower,
                "upper": upper,
            }
        )
