"""Holt-Winters smoothing. Equation numbers are those of Hong and Pai's typhoon rainfall paper."""

from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveInt

from hydrotune.forecasting.models.base import Layout, Regressor, sequence_layout

Smoothing = Annotated[float, Field(ge=0, le=1)]


class HoltWinters(Regressor):
    """Smooths the target's own lags, oldest first, and extends the level, trend and season.

    It starts afresh from the first `period` lags of each sample, so it never carries across a gap
    or between storms. Nothing is fitted: the search sets the coefficients.

    Args:
        alpha, beta, gamma: Smoothing of the level, the trend and the season.
        period: The steps in a season. 1 means none.
        seasonality: A multiplicative season cannot divide by a dry step, so a target that reaches
            zero in training is first raised by its standard deviation.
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
        values, period = X[:, self.columns_].T + self.offset_, self.period
        multiply = self.seasonality == "multiplicative" and period > 1
        remove, restore = (_ratio, np.multiply) if multiply else (np.subtract, np.add)
        gamma = self.gamma if period > 1 else 0
        level, trend = values[:period].mean(axis=0), np.zeros(len(X))
        season = remove(values[:period], level)
        for t in range(period, len(values)):
            previous, index = level, season[t % period]
            level = self.alpha * remove(values[t], index) + (1 - self.alpha) * (level + trend)  # 23
            trend = self.beta * (level - previous) + (1 - self.beta) * trend  # 24
            season[t % period] = gamma * remove(values[t], level) + (1 - gamma) * index  # 25
        ahead = season[(len(values) - 1 + self.lead) % period]
        return restore(level + self.lead * trend, ahead) - self.offset_  # 26


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.ones_like(above), where=below > 0)
