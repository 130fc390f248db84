"""The intervals of a model of format 1: two ratios, and a scale that grows with the forecast."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hydrotune.forecasting.uncertainty import Outlook


@dataclass(frozen=True)
class Intervals:
    base: float
    coefficients: np.ndarray
    low: float
    high: float
    floor: float | None

    STORED: ClassVar = {name: name for name in ("base", "coefficients", "low", "high", "floor")}
    memory: ClassVar = 0

    def columns(self, outlook: Outlook) -> dict[str, np.ndarray]:
        predicted = outlook.predicted
        above, change = np.maximum(predicted - self.base, 0), np.abs(predicted - outlook.last)
        terms = [np.ones(len(above)), np.sqrt(above), above, change, outlook.spread]
        scale = np.column_stack(terms[: len(self.coefficients)]) @ self.coefficients
        lower, upper = (predicted + ratio * scale for ratio in (self.low, self.high))
        return {
            "lower": np.maximum(lower, -np.inf if self.floor is None else self.floor),
            "upper": upper,
        }
