"""Scaling and root transforms, which bring inputs and target to the range that models expect."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

_NEGLIGIBLE_RELATIVE_SCALE = 1e-9
_RESCALED_LIMIT = 0.9


@dataclass(frozen=True)
class Scaler:
    """A scaler subtracts `centre` from each column and divides the result by `scale`."""

    centre: np.ndarray
    scale: np.ndarray

    # Each key in a model file, with the attribute that it stores.
    STORED: ClassVar = {"centre": "centre", "scale": "scale"}

    @classmethod
    def fit(cls, values: np.ndarray, how: str | None = "normalise") -> Self:
        """Return a scaler for the columns of `values`.

        Args:
            values: One row for each sample.
            how: "normalise" gives mean 0 and standard deviation 1, "rescale" gives the range
                [-0.9, 0.9], and None leaves the values as they are.
        """
        if how is None:
            return cls(np.zeros(()), np.ones(()))
        if how == "rescale":
            low, high = values.min(axis=0), values.max(axis=0)
            centre = (low + high) / 2
            scale = (high - low) / (2 * _RESCALED_LIMIT)
        else:
            centre, scale = values.mean(axis=0), values.std(axis=0)
        # A constant column holds rounding noise alone, which must not be blown up into an input.
        is_constant = scale <= _NEGLIGIBLE_RELATIVE_SCALE * np.abs(centre)
        return cls(np.asarray(centre), np.where(is_constant, np.maximum(np.abs(centre), 1), scale))

    def apply(self, values: np.ndarray) -> np.ndarray:
        return (values - self.centre) / self.scale

    def undo(self, values: np.ndarray) -> np.ndarray:
        return values * self.scale + self.centre


def take_root(values: np.ndarray, root: float) -> np.ndarray:
    """Return the `root`-th root of the values. Calling this with `1 / root` undoes it.

    Each value keeps its sign, so variables such as temperature can be inputs too.
    """
    return values if root == 1 else np.sign(values) * np.abs(values) ** (1 / root)
