"""Bringing inputs and target to the size that models expect."""

from dataclasses import dataclass
from typing import Self

import numpy as np

_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Scaler:
    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def fit(cls, values: np.ndarray) -> Self:
        centre, scale = values.mean(axis=0), values.std(axis=0)
        # A constant column holds rounding noise alone, which must not be blown up into an input.
        constant = scale <= _NEGLIGIBLE * np.abs(centre)
        return cls(np.asarray(centre), np.where(constant, np.maximum(np.abs(centre), 1), scale))

    def apply(self, values: np.ndarray) -> np.ndarray:
        return (values - self.centre) / self.scale

    def undo(self, values: np.ndarray) -> np.ndarray:
        return values * self.scale + self.centre
