"""Parameters as axes from -1 to 1, on which whole arrays of points are moved and compared."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution

from hydrotune.searchers.coordinates import decode, encode

_MAX_LEVELS = 200
"""A range with more steps counts as continuous, and more choices are not one-hot encoded."""
_ONE_HOT_VALUE = 0.7
"""With this value in their one-hot columns, two different choices are about 1 apart."""


class ParameterAxis:
    """An axis converts between one parameter's values and coordinates from -1 to 1.

    Attributes:
        distribution: The parameter's Optuna distribution.
        unordered: Whether the values have no order. Choices have none, unless all are numbers.
        levels: The coordinate of each possible value. It is empty for a continuous range.
    """

    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution
        self.unordered = False
        self._sorted_distribution = distribution
        values: list[Any] = []
        if isinstance(distribution, CategoricalDistribution):
            values = list(distribution.choices)
            if all(map(_is_sortable_number, values)):
                values.sort()
                self._sorted_distribution = CategoricalDistribution(values)
            else:
                self.unordered = True
        elif distribution.step:
            count = round((distribution.high - distribution.low) / distribution.step) + 1
            if count <= _MAX_LEVELS:
                values = [distribution.low + distribution.step * n for n in range(count)]
        self.levels = np.array([self.encode(value) for value in values])
        self._midpoints = (self.levels[1:] + self.levels[:-1]) / 2

    def encode(self, value: Any) -> float:
        return encode(value, self._sorted_distribution)

    def decode(self, coordinate: float) -> Any:
        return decode(coordinate, self._sorted_distribution)

    def level_of(self, coordinates: np.ndarray) -> np.ndarray:
        """Return the index of the level that is nearest to each coordinate."""
        return np.searchsorted(self._midpoints, coordinates)

    def level_or_absent(self, coordinates: np.ndarray) -> np.ndarray:
        """Return the same as `level_of`, with one more index, the last, standing for NaN."""
        return np.where(np.isnan(coordinates), len(self.levels), self.level_of(coordinates))


class ParameterAxes:
    """The axes of all the parameters of a study.

    A point is a row with one coordinate for each axis, and NaN for a parameter that it lacks.

    Attributes:
        by_name: Each parameter's axis, in the order of a point's coordinates.
        unordered: Whether each axis has values with no order.
        spacings: The mean distance between each axis's levels, or 0 if it is continuous.
        feature_axes: For each column that `features` returns, the index of its axis.
    """

    def __init__(self, distributions: Mapping[str, BaseDistribution]) -> None:
        self.by_name = {name: ParameterAxis(d) for name, d in distributions.items()}
        axes = list(self.by_name.values())
        self._axes = axes
        self.unordered = np.array([axis.unordered for axis in axes], bool)
        self.spacings = np.array([2 / len(axis.levels) if len(axis.levels) else 0 for axis in axes])
        self._one_hot: list[int] = []
        self._single_column: list[int] = []
        for index, axis in enumerate(axes):
            if axis.unordered and 2 < len(axis.levels) <= _MAX_LEVELS:
                self._one_hot.append(index)
            else:
                self._single_column.append(index)
        one_hot_axes = [index for index in self._one_hot for _ in axes[index].levels]
        self.feature_axes = np.array(self._single_column + one_hot_axes, int)

    def row(self, params: Mapping[str, Any]) -> list[float]:
        """Return the point of a trial's parameter values."""
        return [
            axis.encode(params[name]) if name in params else np.nan
            for name, axis in self.by_name.items()
        ]

    def snapped(self, points: np.ndarray) -> np.ndarray:
        """Return the points moved into [-1, 1], and onto the nearest level of each axis."""
        points = np.clip(points, -1, 1)
        for column, axis in enumerate(self._axes):
            if len(axis.levels):
                points[:, column] = axis.levels[axis.level_of(points[:, column])]
        return points

    def features(self, points: np.ndarray) -> np.ndarray:
        """Return the points as inputs of the Gaussian process, with choices one-hot encoded.

        An absent parameter is 0, which is as far from one unordered choice as from another.
        """
        columns = [np.nan_to_num(points[:, self._single_column])]
        for index in self._one_hot:
            columns.append(_ONE_HOT_VALUE * (points[:, [index]] == self._axes[index].levels))
        return np.hstack(columns)

    def masked(self, points: np.ndarray, tried: np.ndarray) -> np.ndarray:
        """Return the points with NaN for each parameter that would be inactive there.

        Conditions are not declared to a sampler, so they are inferred from the `tried` points.
        A parameter that is sometimes absent is taken to depend on a parent: the first discrete
        parameter whose value has always determined whether it was absent.
        """
        points = points.copy()
        absent = np.isnan(tried)
        if not absent.any():
            return points
        discrete = {index: axis for index, axis in enumerate(self._axes) if len(axis.levels)}
        levels = {index: axis.level_or_absent(tried[:, index]) for index, axis in discrete.items()}
        conditional = np.flatnonzero(absent.any(axis=0))
        # A parent is absent no more often than its child, so this order masks parents first.
        for column in sorted(conditional, key=lambda index: absent[:, index].sum()):
            for parent, axis in discrete.items():
                n_levels = len(axis.levels) + 1
                n_absent = np.bincount(levels[parent], absent[:, column], n_levels)
                n_tried = np.bincount(levels[parent], None, n_levels)
                if parent != column and ((n_absent == 0) | (n_absent == n_tried)).all():
                    inactive = n_absent[axis.level_or_absent(points[:, parent])] > 0
                    points[inactive, column] = np.nan
                    break
        return points


def _is_sortable_number(value: Any) -> bool:
    return type(value) in (int, float) and value == value  # NaN is not equal to itself
