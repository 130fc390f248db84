"""A metric that the user has written, as `score(observed, predicted)`."""

import numbers
from dataclasses import dataclass

import numpy as np

from hydrotune.executors.carried import CarriedObject


@dataclass(frozen=True)
class UsersMetric:
    """The user's `function`, with the `name` under which its scores appear."""

    name: str
    function: CarriedObject

    def score(self, observed: np.ndarray, predicted: np.ndarray) -> float:
        """Return the function's score. It gets copies of the arrays, and so may change them."""
        with self.function.importable():
            value = self.function.value(observed.copy(), predicted.copy())
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        if not isinstance(value, numbers.Real):
            raise ValueError(
                f"the metric {self.name} must return one number, and returned "
                f"{type(value).__name__}"
            )
        return float(value)
