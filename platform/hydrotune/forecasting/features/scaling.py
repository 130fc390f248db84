"""Bringing inputs and target to the size and shape that models expect."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

_NEGLIGIBLE = 1e-9
_RESCALED_LIMIT = 0.9


@dataclass(frozen=True)
class Scaler:
    centre: np.ndarray
    scale: np.ndarray

    STORED: ClassVar = {"centre": "centre", "scale": "scale"}

    @classmethod
    def fit(cls, values: np.ndarray, how: str | None = "normalise") -> Self:
        """'normalise' to mean 0 and deviation 1, 'rescale' to [-0.9, 0.9], or with None leave."""
        if how is None:
            return cls(np.zeros(()), np.ones(()))
        if how == "rescale":
            low, high = values.min(axis=0), values.max(axis=0)
            centre, scale = (low + high) / 2, (high - low) / (2 * _RESCALED_LIMIT)
        else:
            centre, scale = values.mean(axis=0), values.std(axis=0)
        # A constant column holds rounding noise alone, which must not be blown up into an input.
        constant = scale <= _NEGLIGIBLE * np.abs(centre)
        return cls(np.asarray(centre), np.where(constant, np.maximum(np.abs(centre), 1), scale))

    def apply(self, values: np.ndarray) -> np.ndarray:
        return (values - self.centre) / self.scale

    def undo(self, values: np.ndarray) -> np.ndarray:
        return values * self.scale + self.centre


def take_root(values: np.ndarray, root: float) -> np.ndarray:
    """The sign is kept, so temperatures can be inputs too. `1 / root` undoes it."""
    return values if root == 1 else np.sign(values) * np.abs(values) ** (1 / root)
