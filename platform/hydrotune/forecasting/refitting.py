"""Fits the configurations that a search chose to the whole of a record, for `hydrotune refit`.

A forecast's *origin* is the last step that it may use, and its *lead* is the number of steps from
there to the time that is forecast.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hydrotune.forecasting.conceptual.calibration import calibrate
from hydrotune.forecasting.conceptual.forcing import Forcing
from hydrotune.forecasting.configuration import Configuration
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.evaluation import metrics
from hydrotune.forecasting.fallbacks import FallbackRecipe, droppable_inputs
from hydrotune.forecasting.methods import fit_forecaster
from hydrotune.forecasting.methods.base import FitSettings
from hydrotune.forecasting.model import ForecastModel
from hydrotune.forecasting.model_builder import ModelBuilder, with_checks
from hydrotune.forecasting.models.external import Regressors

HELD_OUT_SHARE = 0.25
"""The share of the readings, at the end of the record, that the first fit leaves out."""


@dataclass(frozen=True)
class WholeRecordFit:
    """Fits an ensemble to a whole record, with intervals that come from unseen data.

    The ensemble is fitted twice. The first fit leaves out the last quarter of the record, and its
    errors there give the intervals. The second fit uses every step, and gives the forecasters.
    """

    dataset: Dataset
    members: Sequence[Mapping[str, Any]]
    """The parameters of each member of the ensemble."""
    lead: int
    model_builder: ModelBuilder
    seed: int
    window: int | None = None
    """If set, each fit uses only this many of its latest samples."""
    forcing: Forcing | None = None
    """If any member uses GR4J: the columns that drive it. Each fit calibrates it again."""
    regressors: Regressors = field(default_factory=dict)
    """The regressors of other libraries or of the user that the members name."""

    def model(self) -> ForecastModel:
        """Return the model that is fitted to the whole record, with its checks and fallbacks."""
        model = with_checks(self._with_first_intervals(), self.dataset, len(self.dataset))
        if not self.model_builder.fallback:
            return model
        names = droppable_inputs(self.dataset, self.dataset.names)
        return replace(model, fallbacks={name: self._fallback(name) for name in names})

    def _with_first_intervals(self) -> ForecastModel:
        """Return the fit to the whole record, with the first fit's intervals."""
        first_model, _ = self.first_fit
        return replace(self._fit(stop=len(self.dataset)), intervals=first_model.intervals)

    def _fallback(self, name: str) -> ForecastModel:
        """Return the model that does without one input."""

        def fitted(recipe: FallbackRecipe) -> ForecastModel:
            return replace(
                self,
                dataset=recipe.dataset,
                members=recipe.members,
                model_builder=replace(self.model_builder, filler=recipe.filler),
                forcing=recipe.forcing,
            )._with_first_intervals()

        recipe = FallbackRecipe.of(
            self.dataset,
            name,
            self.members,
            forcing=self.forcing,
            filler=self.model_builder.filler,
            lead=self.lead,
            training_stop=self._held_out_start,
        )
        try:
            return fitted(recipe)
        except Exception:  # such as a user's regressor that expects certain columns
            return fitted(recipe.simplest())

    @functools.cached_property
    def configurations(self) -> list[Configuration]:
        names = self.dataset.names
        return [
            Configuration.of(params, names, self._held_out_start, is_simulation=self.lead == 0)
            for params in self.members
        ]

    @functools.cached_property
    def parts(self) -> tuple[np.ndarray, np.ndarray]:
        """The origins that the first fit learns from, and the origins that it leaves out."""
        history = max(configuration.history for configuration in self.configurations)
        reach = max(configuration.reach for configuration in self.configurations)
        origins = self.dataset.samples(history, self.lead)
        origins = origins[origins >= reach - 1]
        training = origins[origins + self.lead < self._held_out_start]
        held_out = origins[origins >= self._held_out_start - min(self.lead, 1)]
        return training, held_out

    @functools.cached_property
    def first_fit(self) -> tuple[ForecastModel, dict[str, float]]:
        """The model of the first fit, and its scores on the steps that it left out."""
        model = self._fit(stop=self._held_out_start)
        batch = model.forecast_batch(self.dataset, model.origins(self.dataset))
        training, held_out = self.parts
        rows = np.isin(batch.origins, held_out)
        scores = metrics.scores(
            batch.observed[rows],
            batch.predicted[rows],
            self.dataset.last_known(batch.origins[rows]),
        )
        model = self.model_builder.with_intervals(
            model, batch, training_origins=training, held_out_origins=held_out
        )
        return model, scores

    @property
    def _held_out_start(self) -> int:
        """The first step that the first fit leaves out.

        Only steps with a value of the target are counted, because in a record of storm events most
        steps may have none.
        """
        steps_with_reading = np.flatnonzero(~np.isnan(self.dataset.target))
        return int(np.quantile(steps_with_reading, 1 - HELD_OUT_SHARE))

    def _fit(self, stop: int) -> ForecastModel:
        """Return a model without intervals, fitted on the steps before `stop`."""
        catchment = calibrate(self.dataset.between(0, stop), self.forcing) if self.forcing else None
        members = []
        for configuration in self.configurations:
            start = 0
            if self.window:
                origins = self.dataset.between(0, stop).samples(configuration.history, self.lead)
                first_origin = origins[-self.window :][0]
                start = first_origin - configuration.history + 1
            settings = FitSettings(
                lead=self.lead,
                period=(start, stop),
                seed=self.seed,
                catchment=catchment,
                regressors=self.regressors,
            )
            members.append(fit_forecaster(configuration, self.dataset, settings))
        return self.model_builder.without_intervals(
            self.dataset, members, self.configurations, training_stop=stop, ranges_stop=stop
        )
