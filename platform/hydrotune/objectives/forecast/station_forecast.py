"""What `predict` keeps of one station, once its models and its record have been let go."""

from dataclasses import dataclass
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class StationForecast:
    """One station's forecasts, with what is needed to flag, draw and describe them.

    Attributes:
        table: The forecasts, with the columns of `predict`.
        step: The record's time step, as a pandas frequency.
        variable: The variable that a flag names if the whole record is out of date.
        observed: The latest observations of the target, if a plot is wanted.
        thresholds: The value of each threshold, by the name of its column.
        searches: The identity of each lead's model.
    """

    table: pd.DataFrame
    step: str
    variable: str
    observed: pd.Series
    thresholds: dict[str, float]
    searches: list[dict[str, Any]]
