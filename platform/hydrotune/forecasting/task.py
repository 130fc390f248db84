"""Forecasting as an objective: scoring a trial, and testing the winner."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hydrotune.forecasting import metrics
from hydrotune.forecasting.baselines import baselines
from hydrotune.forecasting.configuration import Configuration
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.forecaster import Forecaster
from hydrotune.forecasting.splits import PARTS, Samples, Split


@dataclass(frozen=True)
class Conclusion:
    predictions: pd.DataFrame
    """time, split, observed, predicted, and a column for each baseline."""
    scores: dict[str, dict[str, dict[str, float]]]
    """By forecast ("model" or a baseline), then by split, then by metric."""
    samples: dict[str, dict[str, int]]
    """For each split, how many samples were scored and how many dropped for gaps."""


@dataclass(frozen=True, eq=False)
class ForecastTask:
    variables: tuple[str, ...]
    lead: int
    split: Split
    samples: Samples
    hindcast: bool = False
    seed: int = 0

    @property
    def training_stop(self) -> int:
        """Just past the origin of the first validation forecast."""
        return self.split.validation - self.lead + 1

    def evaluate(self, dataset: Dataset, params: Mapping[str, Any]) -> dict[str, float]:
        if not self.hindcast:  # a trial cannot use what it does not have
            dataset = dataset.between(0, self.split.test)
        forecaster = self._fit(dataset, params)
        result: dict[str, float] = {}
        for part in ("train", "validation"):
            origins = self.samples.origins[part]
            scores = self._scores(dataset, origins, forecaster.predict(dataset, origins))
            result |= {f"{part}_{name}": value for name, value in scores.items()}
        return result

    def conclude(self, dataset: Dataset, ranked: Sequence[Mapping[str, Any]]) -> Conclusion:
        forecaster = self._fit(dataset, ranked[0])
        parts = [self.samples.origins[part] for part in PARTS]
        origins, labels = np.concatenate(parts), np.repeat(PARTS, [len(part) for part in parts])
        predicted = np.concatenate([forecaster.predict(dataset, part) for part in parts])
        others = baselines(dataset, self.variables, origins, self.lead, self.training_stop)
        scores = {
            name: {
                part: self._scores(dataset, origins[labels == part], values[labels == part])
                for part in PARTS
            }
            for name, values in {"model": predicted, **others}.items()
        }
        columns = {
            "time": dataset.times[origins + self.lead],
            "split": labels,
            "observed": dataset.target[origins + self.lead],
            "predicted": predicted,
        }
        counts = {
            part: {"scored": len(self.samples.origins[part]), "dropped": self.samples.dropped[part]}
            for part in PARTS
        }
        return Conclusion(pd.DataFrame(columns | others), scores, counts)

    def _fit(self, dataset: Dataset, params: Mapping[str, Any]) -> Forecaster:
        forecaster = Forecaster(Configuration.of(params, self.variables), self.lead, self.seed)
        return forecaster.fit(dataset, 0, self.training_stop, hindcast=self.hindcast)

    def _scores(
        self, dataset: Dataset, origins: np.ndarray, predicted: np.ndarray
    ) -> dict[str, float]:
        observed, last = dataset.target[origins + self.lead], dataset.target[origins]
        return metrics.scores(observed, predicted, last)
