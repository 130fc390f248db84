"""Split conformal intervals whose width follows the forecast."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import nnls

_REWEIGHTINGS = 4


@dataclass(frozen=True)
class Intervals:
    """Errors are divided by a scale that grows with the forecast and with the change it foresees.
    The bounds are the two tail quantiles of those ratios on the validation period."""

    base: float
    coefficients: np.ndarray
    low: float
    high: float
    floor: float | None

    @classmethod
    def fit(
        cls,
        observed: np.ndarray,
        predicted: np.ndarray,
        last: np.ndarray,
        coverage: float,
        never_negative: bool,
    ) -> Self:
        errors, base = observed - predicted, float(predicted.min())
        terms, sizes = _terms(predicted, last, base), np.abs(observed - predicted)
        least = 0.02 * sizes.mean() + 1e-12
        scale = np.ones(len(errors))
        for _ in range(_REWEIGHTINGS):  # by relative error, or the floods would set every width
            coefficients = nnls(terms / scale[:, None], sizes / scale)[0]
            coefficients[0] = max(coefficients[0], least)
            scale = terms @ coefficients
        ratios = np.sort(errors / scale)
        # The rank that leaves a new error outside with at most the stated chance, on each side.
        rank = max(1, math.floor((len(ratios) + 1) * (1 - coverage) / 2 + 1e-9))
        low, high = min(ratios[rank - 1], 0), max(ratios[-rank], 0)
        return cls(base, coefficients, float(low), float(high), 0.0 if never_negative else None)

    def around(self, predicted: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scale = _terms(predicted, last, self.base) @ self.coefficients
        lower = predicted + self.low * scale
        return lower if self.floor is None else np.maximum(
            lower, self.floor
        ), predicted + self.high * scale


def _terms(predicted: np.ndarray, last: np.ndarray, base: float) -> np.ndarray:
    above = np.maximum(predicted - base, 0)
    return np.column_stack([np.ones(len(above)), np.sqrt(above), above, np.abs(predicted - last)])
