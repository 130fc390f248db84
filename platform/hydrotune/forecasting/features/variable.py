"""One variable's columns of a model's input."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from hydrotune.forecasting.configuration import HALF_LIVES_KEPT, Variable
from hydrotune.forecasting.features.cache import remembered
from hydrotune.forecasting.features.components import choose_components
from hydrotune.forecasting.features.lag_selection import select_lags
from hydrotune.forecasting.features.scaling import take_root
from hydrotune.forecasting.features.ssa import SSABasis
from hydrotune.forecasting.features.windows import in_blocks, windows


@dataclass(frozen=True)
class VariableFeatures:
    """A variable's chosen lags after SSA, oldest first, and then its antecedent means."""

    lags: list[int]
    components: list[int]
    filter: np.ndarray
    """From the window that ends at an origin to the filtered lags."""
    half_lives: tuple[int, ...]
    root: float
    reconstruction: np.ndarray | None = None
    """In a hindcast: the whole record, filtered. Its values draw on later ones."""

    STORED: ClassVar = {
        "lags": "lags",
        "components": "components",
        "filter": "filter",
        "half_lives": "half_lives",
        "root": "root",
    }

    @classmethod
    def fit(
        cls,
        settings: Variable,
        root: float,
        series: np.ndarray,
        target: np.ndarray,
        lead: int,
        hindcast: tuple[np.ndarray, int] | None = None,
    ) -> Self:
        """`series` and `target` are the training period. A `hindcast` gives the variable's whole
        record, to be decomposed instead, and the step at which training starts in it."""
        whole, start = hindcast or (None, 0)
        lags = list(range(1, settings.lags + 1))
        if lags and settings.select:
            lags = select_lags(settings.select, series, target, settings.lags, lead) or [1]
        elif lags and settings.chosen_lags:
            lags = [lag for lag in lags if lag in settings.chosen_lags] or [1]
        components, matrix, reconstruction = [1], np.eye(settings.lags), None
        if lags and settings.window > 1:
            series = take_root(series, root)
            whole = None if whole is None else take_root(whole, root)
            basis = _basis(series if whole is None else whole, settings.window, settings.delay)
            components = _components(settings, series, target, lead, whole, start)
            if whole is not None:
                reconstruction = basis.reconstruct(whole, components)
            elif len(components) < settings.window:
                matrix = basis.causal_filter(components, settings.lags)
        lags = lags[::-1]
        rows = matrix[[settings.lags - lag for lag in lags]]
        return cls(lags, components, rows, settings.antecedent, root, reconstruction)

    @property
    def width(self) -> int:
        return max(1, self.filter.shape[1], HALF_LIVES_KEPT * max(self.half_lives, default=0))

    def transform(self, series: np.ndarray, origins: np.ndarray) -> np.ndarray:
        if self.reconstruction is None:
            return _causal_columns(
                series, origins, self.filter, self.half_lives, self.root, self.width
            )
        return in_blocks(lambda block: self.columns(*self.past(series, block)), origins, self.width)

    def past(self, series: np.ndarray, origins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The raw windows that end at the origins, and those that the filter is applied to."""
        raw = windows(series, origins, self.width)
        if self.reconstruction is None:
            return raw, take_root(raw, self.root)
        return raw, windows(self.reconstruction, origins, self.width)

    def columns(self, raw: np.ndarray, rooted: np.ndarray) -> np.ndarray:
        return _columns(raw, rooted, self.filter, self.half_lives, self.root)


def _columns(
    raw: np.ndarray,
    rooted: np.ndarray,
    matrix: np.ndarray,
    half_lives: tuple[int, ...],
    root: float,
) -> np.ndarray:
    columns = [rooted[:, rooted.shape[1] - matrix.shape[1] :] @ matrix.T]
    for half_life in half_lives:
        recent = raw[:, -HALF_LIVES_KEPT * half_life :]
        weights = 0.5 ** (np.arange(recent.shape[1])[::-1] / half_life)
        present = ~np.isnan(recent)
        mean = (np.where(present, recent, 0) @ weights) / (present @ weights)
        columns.append(take_root(mean, root)[:, None])
    return np.hstack(columns)


@remembered
def _causal_columns(
    series: np.ndarray,
    origins: np.ndarray,
    matrix: np.ndarray,
    half_lives: tuple[int, ...],
    root: float,
    width: int,
) -> np.ndarray:
    rooted = take_root(series, root)

    def block_columns(block: np.ndarray) -> np.ndarray:
        filtered = windows(rooted, block, max(1, matrix.shape[1]))
        raw = windows(series, block, width) if half_lives else filtered
        return _columns(raw, filtered, matrix, half_lives, root)

    return in_blocks(block_columns, origins, width)


_basis = remembered(SSABasis.fit)


@remembered
def _components(
    settings: Variable,
    series: np.ndarray,
    target: np.ndarray,
    lead: int,
    whole: np.ndarray | None,
    start: int,
) -> list[int]:
    basis = _basis(series if whole is None else whole, settings.window, settings.delay)

    def lagged(component: int, lags: int) -> tuple[np.ndarray, np.ndarray]:
        if whole is None:
            source, matrix = series, basis.causal_filter([component], lags)
        else:
            source, matrix = basis.reconstruct(whole, [component])[start:], np.eye(lags)
        width, origins = matrix.shape[1], np.arange(len(target) - lead)
        inputs = in_blocks(lambda block: windows(source, block, width) @ matrix.T, origins, width)
        present = ~(np.isnan(inputs).any(axis=1) | np.isnan(target[lead:]))
        return inputs[present], target[lead:][present]

    return choose_components(settings, basis.singular_values, lagged)
