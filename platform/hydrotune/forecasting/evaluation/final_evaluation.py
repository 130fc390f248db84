"""The end of a search: the winner, or an ensemble, meets the test period."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hydrotune.forecasting.configuration import Configuration, Method, Variable
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.ensemble import TRIM, choose_members, combine, shortlist
from hydrotune.forecasting.evaluation.skill import WITHOUT
from hydrotune.forecasting.evaluation.splits import PARTS
from hydrotune.forecasting.evaluation.task import ForecastTask
from hydrotune.forecasting.features.scaling import take_root
from hydrotune.forecasting.features.ssa import SSABasis
from hydrotune.forecasting.forecaster import Forecaster
from hydrotune.forecasting.model import ForecastModel
from hydrotune.forecasting.model_builder import ModelBuilder
from hydrotune.forecasting.uncertainty import ForecastBatch

_TRIALS_A_MEMBER = 2  # so that a short search leaves its poor trials out
_MOST_COUNTS = 12

Params = Mapping[str, Any]


@dataclass(frozen=True)
class Spectrum:
    """A variable's SSA in the best trial."""

    singular_values: list[float]
    kept: list[int]
    rmse_by_count: dict[int, float]
    """Validation RMSE of a linear model on the best trial's lags, by leading components kept."""


@dataclass(frozen=True)
class FinalResults:
    predictions: pd.DataFrame
    """time, split, observed, predicted, lower, upper, and a column for each baseline."""
    scores: dict[str, dict[str, dict[str, float]]]
    """By forecast ("model" or a baseline), then by split, then by metric."""
    samples: dict[str, dict[str, int]]
    """For each split, how many samples were scored and how many dropped for gaps."""
    chosen: dict[str, dict[str, list[int]]]
    """The lags and components that each variable of the best trial ended up with."""
    members: dict[int, float]
    """The weight of each, by its rank."""
    spectra: dict[str, Spectrum]
    model: ForecastModel


@dataclass(frozen=True)
class FinalEvaluation:
    task: ForecastTask
    assembly: ModelBuilder
    ensemble: int = 1

    def conclude(self, dataset: Dataset, ranked: Sequence[Params]) -> FinalResults:
        task = self.task
        parts = [task.samples.origins[part] for part in PARTS]
        origins, labels = np.concatenate(parts), np.repeat(PARTS, [len(part) for part in parts])
        observed = dataset.target[origins + task.lead]
        validation = labels == "validation"

        size = min(self.ensemble, math.ceil(len(ranked) / _TRIALS_A_MEMBER))
        kinds = [task.configuration(params).kind for params in ranked]
        listed = shortlist(kinds, size)
        candidates = [ranked[rank] for rank in listed]
        forecasters, forecasts = zip(*(task.forecasts(dataset, p) for p in candidates), strict=True)
        kept = choose_members(
            observed[validation],
            np.array(forecasts)[:, validation],
            [kinds[rank] for rank in listed],
            size,
        )
        configurations = [task.configuration(candidates[index]) for index in kept]
        members = [forecasters[index] for index in kept]
        model = self.assembly.draft(
            dataset, members, configurations, task.training_stop, task.split.test
        )
        outlook = self._outlook(model, dataset, origins, [forecasts[index] for index in kept])
        fitted, unseen = (np.isin(outlook.origins, part) for part in parts[:2])
        model = self.assembly.calibrated(model, outlook, fitted, unseen)
        scored = np.isin(outlook.origins, origins)
        predicted, bounds = outlook.predicted[scored], model.intervals.columns(outlook)

        assert model.baselines
        others = model.baselines.predict(dataset, origins)
        if dataset.coming:
            blind = replace(dataset, coming={})
            again = [self._without_weather(blind, candidates[index]) for index in kept]
            archived = not any(variable.supplied for variable in dataset.coming)
            others[WITHOUT[archived]] = combine(again, model.weights, TRIM)[0]
        scores = {
            name: {
                p: task.scores(dataset, origins[labels == p], values[labels == p]) for p in PARTS
            }
            for name, values in {"model": predicted, **others}.items()
        }
        columns = {
            "time": dataset.times[origins + task.lead],
            "split": labels,
            "observed": observed,
        }
        columns |= {"predicted": predicted} | {name: v[scored] for name, v in bounds.items()}
        # Programs may read the released columns by their places.
        columns = {name: columns[name] for name in list(columns)[:6]} | others | columns
        return FinalResults(
            pd.DataFrame(columns),
            scores,
            {
                p: {"scored": len(task.samples.origins[p]), "dropped": task.samples.dropped[p]}
                for p in PARTS
            },
            {
                n: {"lags": sorted(f.lags), "components": f.components}
                for n, f in forecasters[0].features.items()
            },
            {listed[index]: weight for index, weight in zip(kept, model.weights, strict=True)},
            self._spectra(dataset, task.configuration(ranked[0]), forecasters[0]),
            model,
        )

    def _outlook(
        self,
        model: ForecastModel,
        dataset: Dataset,
        origins: np.ndarray,
        forecasts: Sequence[np.ndarray],
    ) -> ForecastBatch:
        """With the origins that are not scored, whose errors `predict` would see too."""
        more = np.setdiff1d(model.origins(dataset), origins)
        if self.task.refit or self.task.hindcast or not len(more):
            return model.outlook(dataset, origins, forecasts)
        order = np.argsort(both := np.append(origins, more))
        pairs = zip(forecasts, model.members, strict=True)
        joined = [np.append(made, member.predict(dataset, more))[order] for made, member in pairs]
        return model.outlook(dataset, both[order], joined)

    def _without_weather(self, blind: Dataset, params: Params) -> np.ndarray:
        try:
            return self.task.forecasts(blind, params)[1]
        except ValueError:  # it had no other input
            return self.task.forecasts(blind, {**params, "climatology": True})[1]

    def _spectra(
        self, dataset: Dataset, configuration: Configuration, best: Forecaster
    ) -> dict[str, Spectrum]:
        task, root = self.task, configuration.method.root
        origins = task.samples.origins["validation"]
        plain = {name: Variable(lags=v.lags) for name, v in configuration.variables.items()}
        spectra = {}
        for name, own in configuration.variables.items():
            if own.window == 1 or not own.lags:
                continue
            errors = {}
            spacing = np.linspace if own.window <= 2 * _MOST_COUNTS else np.geomspace
            for count in np.unique(spacing(1, own.window, _MOST_COUNTS).round()):
                leading = replace(
                    plain[name], window=own.window, delay=own.delay, leading=int(count)
                )
                linear = Configuration(plain | {name: leading}, Method(root=root), {})
                predicted = task.fit(linear, dataset, task.training_stop).predict(dataset, origins)
                errors[int(count)] = task.scores(dataset, origins, predicted)["rmse"]
            series = dataset.column(name)[: None if task.hindcast else task.training_stop]
            basis = SSABasis.fit(take_root(series, root), own.window, own.delay)
            spectra[name] = Spectrum(
                basis.singular_values.tolist(), best.features[name].components, errors
            )
        return spectra
