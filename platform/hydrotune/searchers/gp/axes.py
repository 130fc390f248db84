"""Parameters as axes from -1 to 1, on which whole arrays of points are moved and compared."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution

from hydrotune.searchers.coordinates import decode, encode

_MOST_LEVELS = 200


class Axis:
    """Choices have no order, unless all are numbers."""

    def __init__(self, distribution: Any) -> None:
        self.distribution = self._sorted = distribution
        self.unordered = isinstance(distribution, CategoricalDistribution)
        values = list(distribution.choices) if self.unordered else []
        if self.unordered and all(type(v) in (int, float) and v == v for v in values):
            self._sorted, self.unordered = CategoricalDistribution(values := sorted(values)), False
        elif not self.unordered and (step := distribution.step):
            count = round((distribution.high - distribution.low) / step) + 1
            values = [distribution.low + step * n for n in range(count * (count <= _MOST_LEVELS))]
        self.levels = np.array([self.encode(value) for value in values])
        """Empty for a range that is continuous, or as good as."""
        self._edges = (self.levels[1:] + self.levels[:-1]) / 2

    def encode(self, value: Any) -> float:
        return encode(value, self._sorted)

    def decode(self, coordinate: float) -> Any:
        return decode(coordinate, self._sorted)

    def level_of(self, coordinates: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._edges, coordinates)


class Axes:
    """A point is a row, with NaN for a parameter that it does not have."""

    def __init__(self, distributions: Mapping[str, BaseDistribution]) -> None:
        self.each = {name: Axis(distribution) for name, distribution in distributions.items()}
        axes = self._axes = list(self.each.values())
        self.unordered = np.array([axis.unordered for axis in axes], bool)
        self.gaps = np.array([2 / len(axis.levels) if len(axis.levels) else 0 for axis in axes])
        self._spread = [
            n for n, a in enumerate(axes) if a.unordered and 2 < len(a.levels) <= _MOST_LEVELS
        ]
        self._plain = [n for n in range(len(axes)) if n not in self._spread]
        self.owners = np.array(self._plain + [n for n in self._spread for _ in axes[n].levels], int)
        """Of each column of the `features`."""

    def row(self, params: Mapping[str, Any]) -> list[float]:
        return [
            a.encode(params[name]) if name in params else np.nan for name, a in self.each.items()
        ]

    def snapped(self, points: np.ndarray) -> np.ndarray:
        points = np.clip(points, -1, 1)
        for column, axis in enumerate(self._axes):
            if len(axis.levels):
                points[:, column] = axis.levels[axis.level_of(points[:, column])]
        return points

    def features(self, points: np.ndarray) -> np.ndarray:
        """An absent parameter lies in the middle, as far from one choice as from another."""
        plain = np.nan_to_num(points[:, self._plain])
        return np.hstack(
            [plain, *(0.7 * (points[:, [n]] == self._axes[n].levels) for n in self._spread)]
        )

    def masked(self, points: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """Without the parameters that they would not have. A condition is not declared to a
        sampler, so it is taken to be on the first parameter whose value has always foretold it."""
        points, absent = points.copy(), np.isnan(seen)
        if not absent.any():
            return points
        discrete = {n: a for n, a in enumerate(self._axes) if len(a.levels)}
        levels = {
            n: np.where(absent[:, n], len(a.levels), a.level_of(seen[:, n]))
            for n, a in discrete.items()
        }
        for column in sorted(np.flatnonzero(absent.any(axis=0)), key=lambda n: absent[:, n].sum()):
            for parent, axis in discrete.items():
                size, own = len(axis.levels) + 1, levels[parent]
                off, every = np.bincount(own, absent[:, column], size), np.bincount(own, None, size)
                if parent != column and ((off == 0) | (off == every)).all():
                    now = points[:, parent]
                    now = np.where(np.isnan(now), size - 1, axis.level_of(now))
                    points[off[now] > 0, column] = np.nan
                    break
        return points
