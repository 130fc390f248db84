"""Holt-Winters smoothing. Equation numbers are those of Hong and Pai's typhoon rainfall paper."""

from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveInt

from hydrotune.forecasting.models.base import Layout, Regressor, sequence_layout

Smoothing = Annotated[float, Field(ge=0, le=1)]


class HoltWinters(Regressor):
    """This model smooths the target's own lags, and extrapolates their level, trend and season.

    Smoothing starts afresh from the oldest `period` lags of each sample, so it never carries across
    a gap or between storms. No coefficient is fitted: the search sets them.

    Args:
        alpha: The weight of the newest value in the level, from 0 to 1.
        beta: The weight of the newest change in the trend, from 0 to 1.
        gamma: The weight of the newest value in the seasonal index, from 0 to 1.
        period: The time steps in one seasonal cycle. 1 means no season.
        seasonality: Whether the seasonal index is added to the level or multiplies it. A
            multiplicative season cannot divide by a dry step, so a target that reaches zero in
            training is first shifted until its minimum equals its standard deviation.
        lead: How many steps ahead to forecast.
        layout: The channel and lag of each input column. Only channel 0, the target, is used.
    """

    unscaled = True

    STORED: ClassVar = Regressor.STORED | {
        "alpha": "alpha",
        "beta": "beta",
        "gamma": "gamma",
        "period": "period",
        "seasonality": "seasonality",
        "lead": "lead",
        "columns": "columns_",
        "offset": "offset_",
    }

    def __init__(
        self,
        alpha: Smoothing = 0.5,
        beta: Smoothing = 0.05,
        gamma: Smoothing = 0.1,
        period: PositiveInt = 1,
        seasonality: Literal["additive", "multiplicative"] = "additive",
        lead: PositiveInt = 1,
        layout: Layout = None,
    ) -> None:
        self.alpha = alpha
        self.beta = beta
        self.gamma = gamma
        self.period = period
        self.seasonality = seasonality
        self.lead = lead
        self.layout = layout

    def _fit(self, X: np.ndarray, y: np.ndarray) -> None:
        layout = sequence_layout(self.layout, X.shape[1])
        self.columns_ = [column for column, (channel, _) in enumerate(layout) if channel == 0]
        lags = [layout[column][1] for column in self.columns_]
        if len(lags) < self.period or lags != list(range(len(lags), 0, -1)):
            raise ValueError(
                f"Holt-Winters needs every lag of the target from 1 to {self.period} or more"
            )
        self.offset_ = float(y.std() - y.min()) if y.min() <= 0 else 0.0

    def _predict(self, X: np.ndarray) -> np.ndarray:
        values = X[:, self.columns_].T + self.offset_  # one row for each time step, oldest first
        period = self.period
        multiplicative = self.seasonality == "multiplicative" and period > 1
        remove = _ratio if multiplicative else np.subtract
        restore = np.multiply if multiplicative else np.add
        gamma = self.gamma if period > 1 else 0

        level = values[:period].mean(axis=0)
        trend = np.zeros(len(X))
        season = remove(values[:period], level)  # the seasonal index of each step in the cycle
        for t in range(period, len(values)):  # equations 23 to 25
            previous_level = level
            index = season[t % period]
            level = self.alpha * remove(values[t], index) + (1 - self.alpha) * (level + trend)
            trend = self.beta * (level - previous_level) + (1 - self.beta) * trend
            season[t % period] = gamma * remove(values[t], level) + (1 - gamma) * index
        index_at_lead = season[(len(values) - 1 + self.lead) % period]
        return restore(level + self.lead * trend, index_at_lead) - self.offset_  # equation 26


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """Return the quotient, or 1 where the denominator is not positive."""
    return np.divide(numerator, denominator, out=np.ones_like(numerator), where=denominator > 0)
