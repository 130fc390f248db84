"""The columns that future inputs, such as forecast rain, contribute to a model's input.

The origin is the time step at which a forecast is made. A future input is a variable whose
expected values after the origin are known then. It is either an *amount* that adds up, such as
rain or a dam's release, or another kind of variable, such as temperature. The lead is the number of
steps from the origin to the time that is forecast, and the target is the variable that is forecast.
"""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from hydrotune.forecasting.configuration import Method
from hydrotune.forecasting.dataset import Dataset, FutureInput
from hydrotune.forecasting.features.scaling import take_root
from hydrotune.forecasting.features.windows import windows

PAST_STEPS = 14
"""How many steps of a future input's own past are read, with the setting `weather_past`."""


@dataclass(frozen=True)
class WeatherFeatures:
    """The recipe for inputs that describe the weather expected between the origin and the lead.

    Attributes:
        steps: How many of an amount's last steps get a column each. Earlier steps are summed
            into one column.
        root: The root that is taken of amounts.
        others: How a variable that is not an amount enters: as its "mean", as its "last" value,
            or not at all ("none").
        products: Whether to add products of each amount with the target and the other variables.
        past: Whether to add what the weather forecasts said of the steps before those described.
    """

    steps: int
    root: float
    others: str
    products: bool
    past: bool

    # Each key in a model file, with the attribute that it stores.
    STORED: ClassVar = {name: name for name in ("steps", "root", "others", "products", "past")}

    @classmethod
    def of(cls, method: Method) -> Self:
        """Return the features that a forecaster's `weather_*` settings ask for."""
        return cls(
            steps=method.weather_steps,
            root=method.weather_root or method.root,
            others=method.weather_others,
            products=method.weather_products,
            past=method.weather_past,
        )

    def columns(
        self, dataset: Dataset, origins: np.ndarray, steps: slice, last: np.ndarray
    ) -> list[np.ndarray]:
        """Return the features as a list of columns, each with one row for each origin.

        Args:
            dataset: The record, with its future inputs.
            origins: The time steps at which forecasts are made.
            steps: The steps after the origin to describe, where 0 is the first. If they all lie
                beyond the last step that a variable has values for, that step stands in.
            last: The target's value just before those steps, for each origin.
        """
        columns: list[np.ndarray] = []
        amount_windows, other_windows = [], []
        for variable, values in dataset.future_inputs.items():
            if not variable.amount and self.others == "none":
                continue
            first_step = min(steps.start, variable.horizon - 1)
            window = values[origins, first_step : steps.stop]
            if variable.amount:
                columns += self._amount_columns(window)
                amount_windows.append(window)
            else:
                columns.append(window.mean(axis=1) if self.others == "mean" else window[:, -1])
                other_windows.append(window)
            if self.past and not variable.supplied:
                up_to_origin = _past_forecasts(dataset, variable, origins)
                before = np.hstack([up_to_origin, values[origins, :first_step]])
                columns += self._past_columns(variable, before)
        if self.products:
            for rain in amount_windows:
                columns += self._product_columns(rain, other_windows, last)
        return [column[:, None] for column in columns]

    def _amount_columns(self, window: np.ndarray) -> list[np.ndarray]:
        """Return the sum of an amount's early steps, if there are any, and each later step."""
        n_summed = max(0, window.shape[1] - self.steps)
        parts = list(window[:, n_summed:].T)
        if n_summed:
            parts.insert(0, window[:, :n_summed].sum(axis=1))
        return [take_root(part, self.root) for part in parts]

    def _past_columns(self, variable: FutureInput, before: np.ndarray) -> list[np.ndarray]:
        """Return an amount's last two values, or another variable's last value and recent mean."""
        if variable.amount:
            return list(take_root(before[:, -2:], self.root).T)
        return [before[:, -1], before[:, -PAST_STEPS:].mean(axis=1)]

    def _product_columns(
        self, rain: np.ndarray, other_windows: list[np.ndarray], last: np.ndarray
    ) -> list[np.ndarray]:
        """Return rain times the last target value, and recent rain times each other variable.

        Rain runs off if the catchment is wet, and if it does not fall as snow.
        """
        columns = [take_root(rain.sum(axis=1), self.root) * take_root(last, 2)]
        for other in other_windows:
            if other.shape == rain.shape:
                columns.append((take_root(rain, self.root) * other)[:, -3:].sum(axis=1))
        return columns


def _past_forecasts(dataset: Dataset, variable: FutureInput, origins: np.ndarray) -> np.ndarray:
    """Return what was forecast, one step ahead, for each of the steps up to each origin.

    These forecasts are a second estimate of the rain, and often all that is known of the
    temperature. A missing one is replaced by the observed value, or failing that by the forecast
    for the first step after the origin.
    """
    values = dataset.future_inputs[variable]
    series = np.append(np.nan, values[:-1, 0])
    if variable.name in dataset.names:
        series = np.where(np.isnan(series), dataset.column(variable.name), series)
    recent = windows(series, origins, PAST_STEPS)
    return np.where(np.isnan(recent), values[origins, :1], recent)
