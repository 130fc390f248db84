"""What is expected between the origin and the lead, as columns of a model's input."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from hydrotune.forecasting.configuration import Method
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.features.scaling import take_root


@dataclass(frozen=True)
class WeatherFeatures:
    steps: int
    root: float
    others: str
    wetness: bool

    STORED: ClassVar = {name: name for name in ("steps", "root", "others", "wetness")}

    @classmethod
    def of(cls, method: Method) -> Self:
        root = method.weather_root or method.root
        return cls(method.weather_steps, root, method.weather_others, method.weather_wetness)

    def columns(
        self, dataset: Dataset, origins: np.ndarray, steps: slice, last: np.ndarray
    ) -> list[np.ndarray]:
        """`last` is the target before those `steps`. Beyond a horizon its last step stands in."""
        columns = []
        for variable, values in dataset.coming.items():
            window = values[origins, min(steps.start, variable.horizon - 1) : steps.stop]
            if variable.amount:
                summed = max(0, window.shape[1] - self.steps)
                parts = [window[:, :summed].sum(axis=1, keepdims=True)] * bool(summed)
                columns += [take_root(part, self.root) for part in (*parts, window[:, summed:])]
                if self.wetness:  # rain on a wet catchment runs off
                    product = take_root(window.sum(axis=1), self.root) * take_root(last, 2)
                    columns.append(product[:, None])
            elif self.others != "none":
                columns.append(
                    window.mean(axis=1)[:, None] if self.others == "mean" else window[:, -1:]
                )
        return columns
