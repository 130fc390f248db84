"""What a search leaves behind: its forecasters, their weights and their intervals."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import pandas as pd

from hydrotune.errors import InputError
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.ensemble import combine
from hydrotune.forecasting.familiarity import Usual
from hydrotune.forecasting.forecaster import Forecaster
from hydrotune.forecasting.intervals import Intervals, Outlook
from hydrotune.records.reading import Reading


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
    usual: Mapping[str, Usual] = field(default_factory=dict)
    readings: tuple[Reading, ...] = ()
    """How the files that it was fitted on were read."""

    STORED: ClassVar = {
        "members": "members",
        "weights": "weights",
        "intervals": "intervals",
        "variables": "variables",
        "step": "step",
        "lead": "lead",
        "history": "history",
        "reach": "reach",
        "trim": "trim",
        "usual": "usual",
        "readings": "readings",
    }

    def departures(self, dataset: Dataset) -> dict[str, str]:
        """The variables whose latest values are unlike the training data, and how."""
        found = {
            name: usual.departure(dataset.series(name), self.history)
            for name, usual in self.usual.items()
        }
        return {name: how for name, how in found.items() if how}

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
