"""Ends a search: builds a model from its best trials, and scores that on the test period.

No trial has seen the test period. The members of the ensemble and the intervals are chosen without
it too, so its scores are a fair estimate of how the model will do on new data.

A forecast's *origin* is the last step that it may use, and its *lead* is the number of steps from
there to the time that is forecast. A *split* is the training, validation or test period.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hydrotune.forecasting.conceptual.calibration import calibrate
from hydrotune.forecasting.configuration import Configuration, Method, Variable
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.ensemble import (
    TRIM,
    choose_members,
    combine,
    judge_by_scores,
    judge_by_steps,
    shortlist,
)
from hydrotune.forecasting.evaluation import metrics
from hydrotune.forecasting.evaluation.skill import WITHOUT_AHEAD, WITHOUT_WEATHER
from hydrotune.forecasting.evaluation.splits import PARTS
from hydrotune.forecasting.evaluation.task import ForecastTask
from hydrotune.forecasting.fallbacks import (
    MAX_INPUTS,
    MAX_MEMBERS,
    FallbackRecipe,
    droppable_inputs,
)
from hydrotune.forecasting.features.scaling import take_root
from hydrotune.forecasting.features.ssa import SSABasis
from hydrotune.forecasting.methods.base import Forecaster
from hydrotune.forecasting.model import ForecastModel
from hydrotune.forecasting.model_builder import ModelBuilder, with_checks
from hydrotune.forecasting.uncertainty import ForecastBatch

_TRIALS_PER_MEMBER = 2
"""An ensemble has at most one member for this many trials, so a short search's worst stay out."""
_MAX_COMPONENT_COUNTS = 12
"""A spectrum is scored with at most this many different numbers of components."""

Params = Mapping[str, Any]


@dataclass(frozen=True)
class Spectrum:
    """The singular spectrum analysis (SSA) of one variable in the best trial, for the report."""

    singular_values: list[float]
    """The strength of each component, strongest first."""
    kept: list[int]
    """The components that the best trial kept, numbered from 1."""
    rmse_by_count: dict[int, float]
    """The validation RMSE of a linear model, by how many of the strongest components it keeps.

    That model has the best trial's number of lags.
    """


@dataclass(frozen=True)
class FinalResults:
    """The model that a search has produced, with its forecasts and scores in every split."""

    predictions: pd.DataFrame
    """The columns are time, split, observed, predicted, lower and upper, then one for each
    baseline, then any quantiles and probabilities."""
    scores: dict[str, dict[str, dict[str, float]]]
    """The scores by forecast ("model" or a baseline), then by split, then by metric."""
    samples: dict[str, dict[str, int]]
    """The counts of scored samples, and of samples dropped for gaps, by split."""
    chosen: dict[str, dict[str, list[int]]]
    """The lags and components that each variable of the best trial ended up with."""
    members: dict[int, float]
    """The weight of each member of the ensemble, by its trial's rank. The best trial has rank 0."""
    spectra: dict[str, Spectrum]
    """The spectrum of each variable that the best trial filters by SSA."""
    model: ForecastModel
    without_inputs: dict[str, dict[str, float]]
    """What each input is worth in the test period: see `FinalEvaluation._without_each_input`."""


@dataclass(frozen=True)
class _Candidate:
    """A trial that has been fitted again, to be considered for the ensemble."""

    rank: int
    params: Params
    forecaster: Forecaster
    predicted: np.ndarray
    """The forecasts of the training, validation and test samples, in that order."""


@dataclass(frozen=True)
class FinalEvaluation:
    """Turns the ranked trials of one search into its `FinalResults`."""

    task: ForecastTask
    model_builder: ModelBuilder
    ensemble: int = 1
    """The largest number of members. With 1, the model is the best trial alone."""
    metric: str = "nse"
    """The metric by which the members are chosen, as `ForecastTask.scores` names it."""
    direction: str = "maximize"

    def conclude(self, dataset: Dataset, ranked: Sequence[Params]) -> FinalResults:
        """Build and score the model. `ranked` has the parameters of the trials, best first."""
        best, members = self._choose_members(dataset, ranked)
        model, batch = self._build_model(dataset, members)
        is_scored = np.isin(batch.origins, self._origins)
        predicted = batch.predicted[is_scored]
        interval_columns = self._interval_columns(dataset, model, batch)
        fallbacks, without_inputs = self._without_each_input(dataset, model, members)
        model = with_checks(model, dataset, ranges_stop=self.task.split.test)
        baselines = self._baseline_forecasts(dataset, model, members)

        # Programs may read the columns by their positions, so newer columns come last.
        predictions = pd.DataFrame(
            {
                "time": dataset.times[self._origins + self.task.lead],
                "split": self._splits,
                "observed": dataset.target[self._origins + self.task.lead],
                "predicted": predicted,
                "lower": interval_columns.pop("lower"),
                "upper": interval_columns.pop("upper"),
                "persistence": np.nan,  # a simulation has none, but its table has the same columns
                **baselines,
                **interval_columns,
            }
        )
        samples = self.task.samples
        return FinalResults(
            predictions=predictions,
            scores={
                name: self._scores_by_split(dataset, forecasts)
                for name, forecasts in {"model": predicted, **baselines}.items()
            },
            samples={
                part: {"scored": len(samples.origins[part]), "dropped": samples.dropped[part]}
                for part in PARTS
            },
            chosen=best.forecaster.choices,
            members={
                member.rank: weight for member, weight in zip(members, model.weights, strict=True)
            },
            spectra=self._spectra(dataset, best),
            model=replace(model, fallbacks=fallbacks),
            without_inputs=without_inputs,
        )

    def _interval_columns(
        self, dataset: Dataset, model: ForecastModel, batch: ForecastBatch
    ) -> dict[str, np.ndarray]:
        """Return the interval, quantiles and chances of the scored samples."""
        if self.task.refit or self.task.hindcast:  # the stored model cannot repeat their forecasts
            columns = model.intervals.columns(batch)
        else:
            columns = model.interval_columns(dataset, batch)
        is_scored = np.isin(batch.origins, self._origins)
        return {name: values[is_scored] for name, values in columns.items()}

    def _without_each_input(
        self, dataset: Dataset, model: ForecastModel, members: Sequence[_Candidate]
    ) -> tuple[dict[str, ForecastModel], dict[str, dict[str, float]]]:
        """Fit the best members without each input in turn. Return the fallbacks and their scores.

        The scores are the test `nse`, and `nse_lost` against the same members with all inputs. If
        the fallbacks are kept, each also has the test `coverage` of its interval.
        """
        dataset = dataset.only(self.task.variables)
        names = droppable_inputs(dataset, self.task.variables)
        if len(names) > MAX_INPUTS and not self.model_builder.fallback:
            return {}, {}
        nse_with_all = self._test_nse(dataset, members[:MAX_MEMBERS])
        fallbacks, scores = {}, {}
        for name in names:
            recipe = FallbackRecipe.of(
                dataset,
                name,
                [member.params for member in members],
                forcing=model.catchment.forcing if model.catchment else None,
                filler=model.filler,
                lead=self.task.lead,
                training_stop=self.task.training_stop,
            )
            try:
                reduced, fitted = self._fit_recipe(recipe)
            except Exception:  # such as a user's regressor that expects certain columns
                reduced, fitted = self._fit_recipe(recipe.simplest())
            nse = self._test_nse(dataset, fitted)
            scores[name] = {"nse": nse, "nse_lost": nse_with_all - nse}
            if self.model_builder.fallback:
                fallbacks[name], batch = reduced._build_model(recipe.dataset, fitted)
                bounds = reduced._interval_columns(recipe.dataset, fallbacks[name], batch)
                observed = dataset.target[self._origins + self.task.lead]
                is_covered = (bounds["lower"] <= observed) & (observed <= bounds["upper"])
                scores[name]["coverage"] = float(is_covered[self._splits == "test"].mean())
        return fallbacks, scores

    def _fit_recipe(self, recipe: FallbackRecipe) -> tuple["FinalEvaluation", list[_Candidate]]:
        """Return the evaluation that goes with a fallback's inputs, and its fitted members."""
        catchment = None
        if recipe.forcing:
            stop = self.task.split.calibration_stop(self.task.lead)
            catchment = calibrate(recipe.dataset.between(0, stop), recipe.forcing)
        task = replace(self.task, variables=recipe.dataset.names, catchment=catchment)
        members = [
            _Candidate(rank, params, *task.forecasts(recipe.dataset, params))
            for rank, params in enumerate(recipe.members)
        ]
        builder = replace(self.model_builder, filler=recipe.filler)
        return replace(self, task=task, model_builder=builder), members

    def _test_nse(self, dataset: Dataset, members: Sequence[_Candidate]) -> float:
        is_test = self._splits == "test"
        forecasts = [member.predicted[is_test] for member in members]
        predicted, _ = combine(forecasts, [1 / len(members)] * len(members), TRIM)
        return metrics.nse(dataset.target[self._origins[is_test] + self.task.lead], predicted)

    @property
    def _origins(self) -> np.ndarray:
        """The origins of the training, validation and test samples, in that order."""
        return np.concatenate([self.task.samples.origins[part] for part in PARTS])

    @property
    def _splits(self) -> np.ndarray:
        """The name of the split that each of `_origins` belongs to."""
        return np.repeat(PARTS, [len(self.task.samples.origins[part]) for part in PARTS])

    def _choose_members(
        self, dataset: Dataset, ranked: Sequence[Params]
    ) -> tuple[_Candidate, list[_Candidate]]:
        """Return the best trial, and the members of the ensemble, which need not include it."""
        size = min(self.ensemble, math.ceil(len(ranked) / _TRIALS_PER_MEMBER))
        kinds = [self.task.configuration(params).kind for params in ranked]
        candidates = []
        for rank in shortlist(kinds, size):
            forecaster, predicted = self.task.forecasts(dataset, ranked[rank])
            candidates.append(_Candidate(rank, ranked[rank], forecaster, predicted))

        origins = self.task.samples.origins["validation"]
        forecasts = np.array([each.predicted[self._splits == "validation"] for each in candidates])
        step_errors = metrics.step_errors(
            self.metric, dataset.target[origins + self.task.lead], forecasts
        )
        if step_errors is not None:
            errors, is_close = judge_by_steps(step_errors)
        else:
            scores = [self.task.scores(dataset, origins, row)[self.metric] for row in forecasts]
            errors, is_close = judge_by_scores(np.array(scores), self.direction)
        chosen = choose_members(errors, is_close, [kinds[each.rank] for each in candidates], size)
        return candidates[0], [candidates[index] for index in chosen]

    def _build_model(
        self, dataset: Dataset, members: Sequence[_Candidate]
    ) -> tuple[ForecastModel, ForecastBatch]:
        """Return the model with its intervals, and its forecasts over the whole record."""
        model = self.model_builder.without_intervals(
            dataset,
            members=[member.forecaster for member in members],
            configurations=[self.task.configuration(member.params) for member in members],
            training_stop=self.task.training_stop,
            ranges_stop=self.task.split.test,
        )
        batch = self._forecast_batch(dataset, model, members)
        model = self.model_builder.with_intervals(
            model,
            batch,
            training_origins=self.task.samples.origins["train"],
            held_out_origins=self.task.samples.origins["validation"],
        )
        return model, batch

    def _forecast_batch(
        self, dataset: Dataset, model: ForecastModel, members: Sequence[_Candidate]
    ) -> ForecastBatch:
        """Return the ensemble's forecasts from the scored origins, and from the unscored ones.

        An unscored origin is one from which the model can forecast, but which is in no split's
        samples. Intervals adapt to recent errors, and a later `hydrotune predict` sees the errors
        of unscored origins too, so including them gives the same intervals here. They are left out
        of a rolling forecast or a hindcast, which the stored model cannot repeat anyway.
        """
        unscored = np.setdiff1d(model.origins(dataset), self._origins)
        if self.task.refit or self.task.hindcast or not len(unscored):
            forecasts = [member.predicted for member in members]
            return model.forecast_batch(dataset, self._origins, forecasts)
        origins = np.append(self._origins, unscored)
        time_order = np.argsort(origins)
        forecasts = [
            np.append(member.predicted, member.forecaster.predict(dataset, unscored))[time_order]
            for member in members
        ]
        return model.forecast_batch(dataset, origins[time_order], forecasts)

    def _baseline_forecasts(
        self, dataset: Dataset, model: ForecastModel, members: Sequence[_Candidate]
    ) -> dict[str, np.ndarray]:
        """Return the forecasts that the model is compared with, by name.

        If the model has future inputs, such as forecast rain, the same ensemble is also fitted
        without them, as one more baseline.
        """
        assert model.baselines
        baselines = model.baselines.predict(dataset, self._origins)
        if dataset.future_inputs:
            past_only = replace(dataset, future_inputs={})
            forecasts = [self._forecast_from_past(past_only, member.params) for member in members]
            any_supplied = any(variable.supplied for variable in dataset.future_inputs)
            name = WITHOUT_AHEAD if any_supplied else WITHOUT_WEATHER
            baselines[name], _ = combine(forecasts, model.weights, TRIM)
        return baselines

    def _forecast_from_past(self, past_only: Dataset, params: Params) -> np.ndarray:
        """Return a trial's forecasts on a dataset from which the future inputs were removed."""
        try:
            _, predicted = self.task.forecasts(past_only, params)
        except ValueError:  # the trial had only future inputs, so give it the seasonal mean
            _, predicted = self.task.forecasts(past_only, {**params, "climatology": True})
        return predicted

    def _scores_by_split(
        self, dataset: Dataset, predicted: np.ndarray
    ) -> dict[str, dict[str, float]]:
        origins, splits = self.task.samples.origins, self._splits
        return {
            part: self.task.scores(dataset, origins[part], predicted[splits == part])
            for part in PARTS
        }

    def _spectra(self, dataset: Dataset, best: _Candidate) -> dict[str, Spectrum]:
        """Return the spectrum of each variable that the best trial filters by SSA."""
        configuration = self.task.configuration(best.params)
        decomposed_stop = len(dataset) if self.task.hindcast else self.task.training_stop
        spectra = {}
        for name, settings in configuration.variables.items():
            if settings.window == 1 or not settings.lags or name not in best.forecaster.choices:
                continue
            series = take_root(dataset.column(name)[:decomposed_stop], configuration.method.root)
            decomposition = SSABasis.fit(series, settings.window, settings.delay)
            spectra[name] = Spectrum(
                singular_values=decomposition.singular_values.tolist(),
                kept=best.forecaster.choices[name]["components"],
                rmse_by_count=self._rmse_by_component_count(dataset, configuration, name),
            )
        return spectra

    def _rmse_by_component_count(
        self, dataset: Dataset, configuration: Configuration, name: str
    ) -> dict[int, float]:
        """Return the validation RMSE by the number of leading components kept of one variable.

        The models are linear. They have the lags of `configuration`, and filter no other variable.
        """
        settings = configuration.variables[name]
        unfiltered = {
            other: Variable(lags=variable.lags)
            for other, variable in configuration.variables.items()
        }
        linear = Method(root=configuration.method.root)
        origins = self.task.samples.origins["validation"]
        spacing = np.linspace if settings.window <= 2 * _MAX_COMPONENT_COUNTS else np.geomspace
        counts = np.unique(spacing(1, settings.window, _MAX_COMPONENT_COUNTS).round())

        rmse_by_count = {}
        for count in map(int, counts):
            filtered = Variable(
                lags=settings.lags, window=settings.window, delay=settings.delay, leading=count
            )
            simplified = Configuration(unfiltered | {name: filtered}, linear, model_settings={})
            forecaster = self.task.fit(simplified, dataset, self.task.training_stop)
            predicted = forecaster.predict(dataset, origins)
            rmse_by_count[count] = self.task.scores(dataset, origins, predicted)["rmse"]
        return rmse_by_count
