"""What is expected between the origin and the lead, as columns of a model's input."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from hydrotune.forecasting.configuration import Method
from hydrotune.forecasting.dataset import Dataset, FutureInput
from hydrotune.forecasting.features.scaling import take_root
from hydrotune.forecasting.features.windows import windows

PAST_STEPS = 14


@dataclass(frozen=True)
class WeatherFeatures:
    steps: int
    root: float
    others: str
    products: bool
    past: bool

    STORED: ClassVar = {name: name for name in ("steps", "root", "others", "products", "past")}

    @classmethod
    def of(cls, method: Method) -> Self:
        root, others = method.weather_root or method.root, method.weather_others
        return cls(method.weather_steps, root, others, method.weather_products, method.weather_past)

    def columns(
        self, dataset: Dataset, origins: np.ndarray, steps: slice, last: np.ndarray
    ) -> list[np.ndarray]:
        """`last` is the target before those `steps`. Beyond a horizon its last step stands in."""
        columns, amounts, others = [], [], []
        for variable, values in dataset.coming.items():
            first = min(steps.start, variable.horizon - 1)
            window = values[origins, first : steps.stop]
            if variable.amount:
                summed = max(0, window.shape[1] - self.steps)
                parts = [window[:, :summed].sum(axis=1)] * bool(summed) + [*window[:, summed:].T]
                columns += [take_root(part, self.root) for part in parts]
                amounts.append(window)
            elif self.others != "none":
                columns.append(window.mean(axis=1) if self.others == "mean" else window[:, -1])
                others.append(window)
            else:
                continue
            if self.past and not variable.supplied:
                before = np.hstack([_earlier(dataset, variable, origins), values[origins, :first]])
                if variable.amount:
                    columns += [*take_root(before[:, -2:], self.root).T]
                else:
                    columns += [before[:, -1], before[:, -PAST_STEPS:].mean(axis=1)]
        for rain in amounts if self.products else ():
            # It runs off if the catchment is wet, and if it does not fall as snow.
            columns.append(take_root(rain.sum(axis=1), self.root) * take_root(last, 2))
            for other in (other for other in others if other.shape == rain.shape):
                columns.append((take_root(rain, self.root) * other)[:, -3:].sum(axis=1))
        return [column[:, None] for column in columns]


def _earlier(dataset: Dataset, variable: FutureInput, origins: np.ndarray) -> np.ndarray:
    """What was last forecast for each step up to the origin. It is a second opinion on the rain,
    and often all that is known of the temperature."""
    values = dataset.coming[variable]
    series = np.append(np.nan, values[:-1, 0])
    if variable.name in dataset.names:
        series = np.where(np.isnan(series), dataset.column(variable.name), series)
    found = windows(series, origins, PAST_STEPS)
    return np.where(np.isnan(found), values[origins, :1], found)
