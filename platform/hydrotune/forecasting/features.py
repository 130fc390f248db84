"""One variable's columns of the model's input."""

from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hydrotune.forecasting.configuration import Variable
from hydrotune.forecasting.ssa import Basis

_BLOCK_VALUES = 1 << 20


class LagFeatures:
    """The last values of a variable, filtered by SSA, oldest first."""

    def __init__(self, settings: Variable) -> None:
        self.settings = settings

    def fit(self, series: np.ndarray, whole: np.ndarray | None = None) -> Self:
        """Learn from the training `series`. Given the `whole` record, decompose that instead, as
        the hindcast protocol does: inputs then hold values from after their origin."""
        window, lags = self.settings.window, self.settings.lags
        self.components_ = [c for c in self.settings.components or [] if c <= window]
        self.components_ = self.components_ or list(range(1, window + 1))
        self.filter_ = np.eye(lags)
        self.reconstruction_ = None
        if lags and len(self.components_) < window:
            basis = Basis.fit(series if whole is None else whole, window, self.settings.delay)
            if whole is None:
                self.filter_ = basis.causal_filter(self.components_, lags)
            else:
                self.reconstruction_ = basis.reconstruct(whole, self.components_)
        return self

    def transform(self, series: np.ndarray, origins: np.ndarray) -> np.ndarray:
        lags, width = self.filter_.shape
        if not lags:
            return np.empty((len(origins), 0))
        source = series if self.reconstruction_ is None else self.reconstruction_
        windows = sliding_window_view(source, width)
        blocks = np.array_split(origins, 1 + len(origins) * width // _BLOCK_VALUES)
        return np.vstack([windows[block - width + 1] @ self.filter_.T for block in blocks])
