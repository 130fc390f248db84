"""Does the work of one forecasting trial: fits a configuration, and scores its forecasts.

A forecast's *origin* is the last step that it may use, and its *lead* is the number of steps from
there to the time that is forecast. SSA is singular spectrum analysis, which filters a series.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hydrotune.forecasting.conceptual.catchment import CalibratedGR4J
from hydrotune.forecasting.configuration import Configuration
from hydrotune.forecasting.dataset import Dataset, blind_steps
from hydrotune.forecasting.evaluation import metrics
from hydrotune.forecasting.evaluation.splits import Samples, Split
from hydrotune.forecasting.evaluation.users_metric import UsersMetric
from hydrotune.forecasting.methods import fit_forecaster
from hydrotune.forecasting.methods.base import FitSettings, Forecaster
from hydrotune.forecasting.models.external import Regressors

SIZE_METRICS = ("inputs", "hidden")
"""A model's numbers of inputs and of hidden units. A search may trade them against its error."""


@dataclass(frozen=True)
class Refit:
    """The settings of a rolling forecast, whose model is fitted again as time goes on."""

    every: int
    """The number of forecasts that each fit makes."""
    window: int | None = None
    """Each fit uses this many of the latest samples. With None, it uses all so far."""


@dataclass(frozen=True, eq=False)
class ForecastTask:
    """What all trials of one search have in common: what is forecast, and how it is scored."""

    variables: tuple[str, ...]
    """The variables whose past may be inputs, with the target first."""
    lead: int
    """The number of steps from a forecast's origin to the time that is forecast."""
    split: Split
    samples: Samples
    hindcast: bool = False
    """Whether SSA decomposes the whole record, which lets later values into the inputs."""
    refit: Refit | None = None
    folds: int = 1
    """The number of consecutive parts into which the validation period is cut.

    Each part is forecast by a model that is fitted on all the steps before that part.
    """
    seed: int = 0
    catchment: CalibratedGR4J | None = None
    """GR4J as calibrated to the training period, if any trial may use it."""
    trials_record_lognse: bool = False
    """Whether `lognse` is a goal. If not, only the winner is scored by it, and no trial."""
    regressors: Regressors = field(default_factory=dict)
    """The regressors of other libraries or of the user that a trial's `model` may name."""
    users_metrics: tuple[UsersMetric, ...] = ()
    """The user's own metrics, which `scores` gives after the built-in ones."""

    @property
    def training_stop(self) -> int:
        """The step after the last one that training may use.

        That last step is the last whose target is known to the first validation forecast.
        """
        return self.split.training_stop(self.lead)

    def by_fold(self, dataset: Dataset, params: Mapping[str, Any]) -> Iterator[dict[str, float]]:
        """Run the trial with these `params`, and yield its metrics after each validation fold.

        The metrics are the training scores, the mean validation scores of the folds so far, and the
        model's size.
        """
        if not self.hindcast:  # cut off the test period, so that no trial can use it
            dataset = dataset.between(0, self.split.test)
        configuration = self.configuration(params)
        forecaster = self.fit(configuration, dataset, self.training_stop)
        origins = self.samples.origins["train"]
        scores = self.scores(dataset, origins, forecaster.predict_training(dataset, origins))
        if not self.trials_record_lognse:
            del scores["lognse"]
        training_scores = {f"train_{name}": value for name, value in scores.items()}
        size = {"inputs": float(forecaster.input_count), "hidden": float(_hidden_units(params))}

        fold_scores = []
        folds = np.array_split(self.samples.origins["validation"], self.folds)
        for index, origins in enumerate(folds):
            if self.refit:
                _, predicted = self._rolling_forecasts(configuration, dataset, origins)
            else:
                if index > 0:
                    forecaster = self.fit(configuration, dataset, stop=self._known_stop(origins[0]))
                predicted = forecaster.predict(dataset, origins)
            fold_scores.append(self.scores(dataset, origins, predicted))
            validation_scores = {
                f"validation_{name}": float(np.mean([fold[name] for fold in fold_scores]))
                for name in scores
            }
            yield training_scores | validation_scores | size

    def forecasts(
        self, dataset: Dataset, params: Mapping[str, Any]
    ) -> tuple[Forecaster, np.ndarray]:
        """Return a fitted forecaster, and the forecasts of the train, validation and test samples.

        For a rolling forecast, the forecaster is the last one that was fitted.
        """
        configuration = self.configuration(params)
        # Not refitted on the validation period: that gained nothing, and intervals need it unseen.
        forecaster = self.fit(configuration, dataset, self.training_stop)
        forecasts = []
        for part, origins in self.samples.origins.items():
            if self.refit and part != "train":
                forecaster, predicted = self._rolling_forecasts(configuration, dataset, origins)
            else:
                predicted = forecaster.predict(dataset, origins)
            forecasts.append(predicted)
        return forecaster, np.concatenate(forecasts)

    def configuration(self, params: Mapping[str, Any]) -> Configuration:
        """Return a trial's parameters as a configuration for this task's variables."""
        return Configuration.of(
            params,
            self.variables,
            training_steps=self.split.validation,
            is_simulation=self.lead == 0,
        )

    def fit(
        self, configuration: Configuration, dataset: Dataset, stop: int, start: int = 0
    ) -> Forecaster:
        """Fit the configuration to the steps from `start` up to, but not including, `stop`."""
        settings = FitSettings(
            lead=self.lead,
            period=(start, stop),
            seed=self.seed,
            hindcast=self.hindcast,
            catchment=self.catchment,
            regressors=self.regressors,
        )
        return fit_forecaster(configuration, dataset, settings)

    def scores(
        self, dataset: Dataset, origins: np.ndarray, predicted: np.ndarray
    ) -> dict[str, float]:
        """Return every metric of the forecasts that were made from these `origins`."""
        observed = dataset.target[origins + self.lead]
        scores = metrics.scores(observed, predicted, last=dataset.last_known(origins))
        scores["lognse"] = metrics.lognse(observed, predicted)
        return scores | {each.name: each.score(observed, predicted) for each in self.users_metrics}

    def _known_stop(self, origin: int) -> int:
        """Return the step after the last one whose target a forecast from `origin` may know."""
        return origin + self.lead - blind_steps(self.lead) + 1

    def _rolling_forecasts(
        self, configuration: Configuration, dataset: Dataset, origins: np.ndarray
    ) -> tuple[Forecaster, np.ndarray]:
        """Forecast the `origins` in blocks, each with a model fitted on what was known before it.

        Return the last forecaster, and all the forecasts.
        """
        assert self.refit
        every, window = self.refit.every, self.refit.window
        samples = dataset.samples(configuration.history, self.lead)
        forecasts = []
        for block in np.split(origins, range(every, len(origins), every)):
            start, stop = 0, self._known_stop(block[0])
            if window:
                known_samples = samples[samples + self.lead < stop]
                start = known_samples[-window:][0] - configuration.history + 1
            forecaster = self.fit(configuration, dataset, stop=stop, start=start)
            forecasts.append(forecaster.predict(dataset, block))
        return forecaster, np.concatenate(forecasts)


def _hidden_units(params: Mapping[str, Any]) -> int:
    """Return the number of hidden units, over all networks if the model is a modular one."""
    sizes = [value for name, value in params.items() if name.rpartition(".")[2] == "hidden"]
    return sum(size for size in sizes if isinstance(size, int))  # `model.hidden` may be anything
