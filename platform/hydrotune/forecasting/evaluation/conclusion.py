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
from hydrotune.forecasting.evaluation.baselines import baselines
from hydrotune.forecasting.evaluation.splits import PARTS
from hydrotune.forecasting.evaluation.task import ForecastTask
from hydrotune.forecasting.familiarity import Usual
from hydrotune.forecasting.features.scaling import take_root
from hydrotune.forecasting.features.ssa import Basis
from hydrotune.forecasting.forecaster import Forecaster
from hydrotune.forecasting.intervals import Intervals, Outlook
from hydrotune.forecasting.model import ForecastModel
from hydrotune.forecasting.storage import model_bytes
from hydrotune.records.reading import Reading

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
class Conclusion:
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
    reach: int
    """The steps of history that the model needs."""
    stored_model: bytes | None
    """None for a hindcast, which cannot be used."""


@dataclass(frozen=True)
class Finale:
    task: ForecastTask
    coverage: float = 0.9
    ensemble: int = 1
    readings: tuple[Reading, ...] = ()

    def conclude(self, dataset: Dataset, ranked: Sequence[Params]) -> Conclusion:
        task = self.task
        parts = [task.samples.origins[part] for part in PARTS]
        origins, labels = np.concatenate(parts), np.repeat(PARTS, [len(part) for part in parts])
        observed, last = dataset.target[origins + task.lead], dataset.target[origins]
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
        weights = [1 / len(kept)] * len(kept)  # weights fitted to a few years do worse
        predicted, spread = combine([forecasts[index] for index in kept], weights, TRIM)
        outlook, past = Outlook(predicted, last, spread), labels != "test"
        intervals = Intervals.fit(
            observed[past],
            Outlook(*(values[past] for values in outlook)),
            validation[past],
            self.coverage,
            forecasters[0].predictors[dataset.names[0]].never_negative,
        )
        lower, upper = intervals.around(outlook)

        others = baselines(dataset, task.variables, origins, task.lead, task.training_stop)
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
        columns |= {"predicted": predicted, "lower": lower, "upper": upper, **others}
        configurations = [task.configuration(candidates[index]) for index in kept]
        model = ForecastModel(
            [forecasters[index] for index in kept],
            weights,
            intervals,
            task.variables,
            dataset.step,
            task.lead,
            max(configuration.history for configuration in configurations),
            max(configuration.reach for configuration in configurations),
            TRIM,
            {
                name: Usual.of(dataset.series(name).iloc[: task.split.test])
                for name in task.variables
            },
            self.readings,
        )
        return Conclusion(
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
            {listed[index]: weight for index, weight in zip(kept, weights, strict=True)},
            self._spectra(dataset, task.configuration(ranked[0]), forecasters[0]),
            model.reach,
            None if task.hindcast else model_bytes(model),
        )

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
            basis = Basis.fit(take_root(series, root), own.window, own.delay)
            spectra[name] = Spectrum(
                basis.singular_values.tolist(), best.features[name].components, errors
            )
        return spectra
