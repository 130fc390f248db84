"""Forecasting as an objective: fitting a configuration, and scoring it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hydrotune.forecasting.configuration import Configuration
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.evaluation import metrics
from hydrotune.forecasting.evaluation.splits import Samples, Split
from hydrotune.forecasting.forecaster import Forecaster

SIZE_METRICS = ("inputs", "hidden")
"""A model's size, for trading error against in a search with several goals."""


@dataclass(frozen=True)
class Refit:
    """Fit anew for each `every` forecasts, on the last `window` samples or else on all."""

    every: int
    window: int | None = None


@dataclass(frozen=True, eq=False)
class ForecastTask:
    variables: tuple[str, ...]
    lead: int
    split: Split
    samples: Samples
    hindcast: bool = False
    refit: Refit | None = None
    folds: int = 1
    seed: int = 0

    def by_fold(self, dataset: Dataset, params: Mapping[str, Any]) -> Iterator[dict[str, float]]:
        """After each fold, the scores so far."""
        if not self.hindcast:  # a trial cannot use what it does not have
            dataset = dataset.between(0, self.split.test)
        configuration = self.configuration(params)
        first = self.fit(configuration, dataset, self.training_stop)
        train = self.samples.origins["train"]
        scores = self.scores(dataset, train, first.predict_training(dataset, train))
        result = {f"train_{name}": value for name, value in scores.items()}

        hidden = sum(value for key, value in params.items() if key.rpartition(".")[2] == "hidden")
        size, folds = {"inputs": float(first.input_count), "hidden": float(hidden)}, []
        for index, origins in enumerate(
            np.array_split(self.samples.origins["validation"], self.folds)
        ):
            if self.refit:
                predicted, _ = self._rolling(configuration, dataset, origins)
            else:
                fitted = self.fit(configuration, dataset, origins[0] + 1) if index else first
                predicted = fitted.predict(dataset, origins)
            folds.append(self.scores(dataset, origins, predicted))
            means = {f"validation_{n}": float(np.mean([fold[n] for fold in folds])) for n in scores}
            yield result | means | size

    @property
    def training_stop(self) -> int:
        """Just past the origin of the first validation forecast."""
        return self.split.validation - self.lead + 1

    def forecasts(
        self, dataset: Dataset, params: Mapping[str, Any]
    ) -> tuple[Forecaster, np.ndarray]:
        """The forecasts of every split, and the forecaster that made the last of them."""
        configuration = self.configuration(params)
        # Not refitted on the validation period: that gained nothing, and intervals need it unseen.
        forecaster, parts = self.fit(configuration, dataset, self.training_stop), []
        for part, origins in self.samples.origins.items():
            if self.refit and part != "train":
                predicted, forecaster = self._rolling(configuration, dataset, origins)
            else:
                predicted = forecaster.predict(dataset, origins)
            parts.append(predicted)
        return forecaster, np.concatenate(parts)

    def _rolling(
        self, configuration: Configuration, dataset: Dataset, origins: np.ndarray
    ) -> tuple[np.ndarray, Forecaster]:
        assert self.refit
        history, window = configuration.history, self.refit.window
        usable, predicted = dataset.samples(history, self.lead), []
        for block in np.split(origins, range(self.refit.every, len(origins), self.refit.every)):
            known = usable[usable + self.lead <= block[0]]
            start = known[-window:][0] - history + 1 if window else 0
            forecaster = self.fit(configuration, dataset, block[0] + 1, start)
            predicted.append(forecaster.predict(dataset, block))
        return np.concatenate(predicted), forecaster

    def configuration(self, params: Mapping[str, Any]) -> Configuration:
        return Configuration.of(params, self.variables, self.split.validation)

    def fit(
        self, configuration: Configuration, dataset: Dataset, stop: int, start: int = 0
    ) -> Forecaster:
        return Forecaster.fit(
            configuration, dataset, self.lead, (start, stop), hindcast=self.hindcast, seed=self.seed
        )

    def scores(
        self, dataset: Dataset, origins: np.ndarray, predicted: np.ndarray
    ) -> dict[str, float]:
        observed, last = dataset.target[origins + self.lead], dataset.target[origins]
        return metrics.scores(observed, predicted, last)
