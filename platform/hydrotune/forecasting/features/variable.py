"""The columns that one variable's past contributes to a model's input.

An origin is the time step at which a forecast is made, and lag 1 is the value at the origin. The
lags may be filtered by singular spectrum analysis (SSA). An antecedent mean is an exponentially
weighted mean of the variable's past, which stands for how wet the catchment is.
"""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from hydrotune.forecasting.configuration import HALF_LIVES_KEPT, Variable
from hydrotune.forecasting.features.cache import cached
from hydrotune.forecasting.features.components import choose_components
from hydrotune.forecasting.features.lag_selection import select_lags
from hydrotune.forecasting.features.scaling import take_root
from hydrotune.forecasting.features.ssa import SSABasis
from hydrotune.forecasting.features.windows import in_blocks, windows


@dataclass(frozen=True)
class VariableFeatures:
    """The fitted recipe for one variable's inputs: its lags, oldest first, then antecedent means.

    Attributes:
        lags: The lags that are used, largest first.
        components: The SSA components that are kept, numbered from 1.
        filter: The matrix that turns the window ending at an origin into the filtered lags.
        half_lives: The half-life of each antecedent mean, in time steps.
        root: The root that is taken of the values: 1 for none, 2 for the square root.
        reconstruction: The whole record after SSA, in a "hindcast": a search that lets SSA see
            later values, which a real forecast could not. Otherwise None.
    """

    lags: list[int]
    components: list[int]
    filter: np.ndarray
    half_lives: tuple[int, ...]
    root: float
    reconstruction: np.ndarray | None = None

    # Each key in a model file, with the attribute that it stores.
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
        """Choose the lags and learn the SSA filter.

        Args:
            settings: How this variable's past becomes inputs.
            root: The root to take of the values.
            series: The variable in the training period.
            target: The variable to forecast, in the training period.
            lead: How many steps after the origin the target lies.
            hindcast: The variable's whole record, and the step at which training starts in it.
                If this is given, SSA decomposes the whole record instead of `series`.
        """
        whole_record, training_start = hindcast or (None, 0)
        lags = list(range(1, settings.lags + 1))
        if lags and settings.select:
            lags = select_lags(settings.select, series, target, settings.lags, lead) or [1]
        elif lags and settings.chosen_lags:
            lags = [lag for lag in lags if lag in settings.chosen_lags] or [1]

        components = [1]
        matrix = np.eye(settings.lags)
        reconstruction = None
        if lags and settings.window > 1:
            series = take_root(series, root)
            whole_record = None if whole_record is None else take_root(whole_record, root)
            ssa_basis = _fit_ssa(
                series if whole_record is None else whole_record, settings.window, settings.delay
            )
            components = _kept_components(
                settings,
                series,
                target,
                lead=lead,
                whole_record=whole_record,
                training_start=training_start,
            )
            if whole_record is not None:
                reconstruction = ssa_basis.reconstruct(whole_record, components)
            elif len(components) < settings.window:
                matrix = ssa_basis.causal_filter(components, settings.lags)

        lags = lags[::-1]
        rows = matrix[[settings.lags - lag for lag in lags]]
        return cls(
            lags=lags,
            components=components,
            filter=rows,
            half_lives=settings.antecedent,
            root=root,
            reconstruction=reconstruction,
        )

    @property
    def width(self) -> int:
        """The features read this many time steps, up to and including the origin."""
        return max(1, self.filter.shape[1], HALF_LIVES_KEPT * max(self.half_lives, default=0))

    def transform(self, series: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """Return the features of a series, with one row for each origin."""
        if self.reconstruction is None:
            return _causal_columns(
                series,
                origins,
                matrix=self.filter,
                half_lives=self.half_lives,
                root=self.root,
                width=self.width,
            )
        return in_blocks(lambda block: self.columns(*self.past(series, block)), origins, self.width)

    def past(self, series: np.ndarray, origins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return two sets of windows that end at the origins: raw values, and values to filter.

        The values to filter are the roots of the raw ones or, in a hindcast, the reconstruction.
        """
        raw = windows(series, origins, self.width)
        if self.reconstruction is None:
            return raw, take_root(raw, self.root)
        return raw, windows(self.reconstruction, origins, self.width)

    def columns(self, raw: np.ndarray, rooted: np.ndarray) -> np.ndarray:
        """Return the features of the two sets of windows that `past` gives."""
        return _columns(raw, rooted, self.filter, half_lives=self.half_lives, root=self.root)


def _columns(
    raw: np.ndarray,
    rooted: np.ndarray,
    matrix: np.ndarray,
    half_lives: tuple[int, ...],
    root: float,
) -> np.ndarray:
    """Return the lags that `matrix` makes of `rooted`, then the antecedent means of `raw`.

    An antecedent mean skips missing values.
    """
    columns = [rooted[:, rooted.shape[1] - matrix.shape[1] :] @ matrix.T]
    for half_life in half_lives:
        recent = raw[:, -HALF_LIVES_KEPT * half_life :]
        weights = 0.5 ** (np.arange(recent.shape[1])[::-1] / half_life)
        present = ~np.isnan(recent)
        mean = (np.where(present, recent, 0) @ weights) / (present @ weights)
        columns.append(take_root(mean, root)[:, None])
    return np.hstack(columns)


@cached
def _causal_columns(
    series: np.ndarray,
    origins: np.ndarray,
    matrix: np.ndarray,
    half_lives: tuple[int, ...],
    root: float,
    width: int,
) -> np.ndarray:
    """Return the features at each origin, from values up to that origin only."""
    rooted = take_root(series, root)

    def block_columns(block: np.ndarray) -> np.ndarray:
        to_filter = windows(rooted, block, max(1, matrix.shape[1]))
        raw = windows(series, block, width) if half_lives else to_filter
        return _columns(raw, to_filter, matrix, half_lives=half_lives, root=root)

    return in_blocks(block_columns, origins, width)


_fit_ssa = cached(SSABasis.fit)


@cached
def _kept_components(
    settings: Variable,
    series: np.ndarray,
    target: np.ndarray,
    lead: int,
    whole_record: np.ndarray | None,
    training_start: int,
) -> list[int]:
    """Return the SSA components to keep. `whole_record` is given in a hindcast only."""
    ssa_basis = _fit_ssa(
        series if whole_record is None else whole_record, settings.window, settings.delay
    )

    def samples_of(component: int, lags: int) -> tuple[np.ndarray, np.ndarray]:
        if whole_record is None:
            source, matrix = series, ssa_basis.causal_filter([component], lags)
        else:
            source, matrix = (
                ssa_basis.reconstruct(whole_record, [component])[training_start:],
                np.eye(lags),
            )
        width = matrix.shape[1]
        origins = np.arange(len(target) - lead)
        inputs = in_blocks(lambda block: windows(source, block, width) @ matrix.T, origins, width)
        present = ~(np.isnan(inputs).any(axis=1) | np.isnan(target[lead:]))
        return inputs[present], target[lead:][present]

    return choose_components(settings, ssa_basis.singular_values, samples_of)
