"""A configuration, fitted: raw observations in, forecasts out."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from hydrotune.forecasting.configuration import Configuration
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.features.scaling import Scaler, take_root
from hydrotune.forecasting.features.seasons import climatology, season_columns, seasonal_means
from hydrotune.forecasting.features.variable import VariableFeatures
from hydrotune.forecasting.features.weather import WeatherFeatures
from hydrotune.forecasting.features.windows import in_blocks
from hydrotune.forecasting.models import create_model
from hydrotune.forecasting.models.linear import LinearModel
from hydrotune.forecasting.signs import is_signed, was_negative

_FEWEST_SAMPLES = 5


@dataclass(frozen=True)
class Predictor:
    """A model with its scalers. It forecasts one variable, in that variable's own unit."""

    model: Any
    input_scaler: Scaler
    output_scaler: Scaler
    root: float
    change: bool
    never_negative: bool
    """Whether no training value was below zero."""
    lift: float = 0.0
    """Times the square root of a forecast, this is added to it."""
    signed: bool | None = None
    """Whether the variable may pass through zero all the same, as a water level may. The files of
    releases 0.1.0 and 0.2.0 do not say, and `load_model` decides it for them."""
    lowest: float = 0.0
    """The lowest training value."""

    STORED: ClassVar = {
        "model": "model",
        "input_scaler": "input_scaler",
        "output_scaler": "output_scaler",
        "root": "root",
        "change": "change",
        "never_negative": "never_negative",
        "lift": "lift",
        "signed": "signed",
        "lowest": "lowest",
    }

    def predict(self, inputs: np.ndarray, last: np.ndarray) -> np.ndarray:
        """Return the forecasts, not yet clipped at zero."""
        return self.unscaled(self.model.predict(self.input_scaler.apply(inputs)), last)

    def unscaled(self, scaled: np.ndarray, last: np.ndarray) -> np.ndarray:
        output = self.output_scaler.undo(scaled)
        if self.change:
            output = output + take_root(last, self.root)
        return self.lifted(take_root(output, 1 / self.root))

    def lifted(self, predicted: np.ndarray) -> np.ndarray:
        if not self.lift:
            return predicted
        return predicted + self.lift * np.sqrt(np.maximum(predicted, 0))


@dataclass(frozen=True)
class Forecaster:
    features: Mapping[str, VariableFeatures]
    """The target first."""
    predictors: Mapping[str, Predictor]
    """The target's; for a recursive forecast, one for each variable that is used."""
    lead: int
    recursive: bool
    season: bool
    seasonal_means: np.ndarray | None
    """Where the climatology of the target is an input."""
    weather: WeatherFeatures | None = None
    in_sample: tuple[np.ndarray, np.ndarray] | None = None
    """The training origins and their forecasts, where fitting has made them already."""

    STORED: ClassVar = {
        "features": "features",
        "predictors": "predictors",
        "lead": "lead",
        "recursive": "recursive",
        "season": "season",
        "seasonal_means": "seasonal_means",
        "weather": "weather",
    }

    @classmethod
    def fit(
        cls,
        configuration: Configuration,
        dataset: Dataset,
        lead: int,
        period: tuple[int, int],
        *,
        hindcast: bool = False,
        seed: int = 0,
    ) -> Self:
        """Learn from the steps of `period` alone. A `hindcast` decomposes all of `dataset`."""
        method, (start, stop) = configuration.method, period
        recursive = method.strategy == "recursive" and lead > 1
        ahead = 1 if recursive else lead
        known = dataset.between(start, stop)
        features = {}
        for name, settings in configuration.variables.items():
            whole = (dataset.column(name), start) if hindcast else None
            features[name] = VariableFeatures.fit(
                settings, method.root, known.column(name), known.target, ahead, whole
            )
        predictors: dict[str, Predictor] = {}
        means = take_root(seasonal_means(known), method.root) if method.climatology else None
        weather = WeatherFeatures.of(method) if dataset.coming else None
        forecaster = cls(features, predictors, lead, recursive, method.season, means, weather)

        most_lags = max(max(1, settings.lags) for settings in configuration.variables.values())
        origins = start + known.samples(most_lags if hindcast else configuration.history, ahead)
        if len(origins) < _FEWEST_SAMPLES:
            raise ValueError(f"only {len(origins)} training samples have the history needed")
        inputs = forecaster._inputs(dataset, origins, ahead)
        if not inputs.size:
            raise ValueError("the model has no input: give a variable at least one lag")
        used = [name for name, own in features.items() if own.lags or own.half_lives]
        for name in dict.fromkeys([dataset.names[0], *(used if recursive else ())]):
            series = dataset.column(name)
            rows = ~(np.isnan(inputs).any(axis=1) | np.isnan(series[origins + ahead]))
            context = {"random_state": seed, "lead": ahead, "layout": forecaster._layout(inputs)}
            model = create_model(method.model, configuration.model_settings, context)
            scaling = None if model.unscaled else method.scaling
            root = method.root if model.unscaled else method.output_root or method.root
            change = method.predict == "change" and not model.unscaled
            last, observed = series[origins[rows]], series[origins[rows] + ahead]
            output = take_root(observed, root)
            if change:
                output = output - take_root(last, root)
            scalers = Scaler.fit(inputs[rows], scaling), Scaler.fit(output, scaling)
            model.fit(scalers[0].apply(inputs[rows]), scalers[1].apply(output))
            lowest = float(np.nanmin(known.column(name)))
            never_negative, signed = lowest >= 0, is_signed(name, known.column(name))
            predictor = Predictor(
                model, *scalers, root, change, never_negative, signed=signed, lowest=lowest
            )
            fitted = getattr(model, "fitted_", None)
            predicted = None if fitted is None else predictor.unscaled(fitted, last)
            if root != 1 and never_negative:
                # Undoing a root forecasts too little on average. Lift it until volumes balance.
                predicted = (
                    predictor.predict(inputs[rows], last) if predicted is None else predicted
                )
                positive = np.maximum(predicted, 0)
                if size := np.sqrt(positive).sum():
                    predictor = replace(predictor, lift=float((observed - positive).sum() / size))
            predictors[name] = predictor
            if predicted is not None and not recursive:
                floors = forecaster.floors(name, dataset, origins[rows])
                made = origins[rows], np.maximum(predictor.lifted(predicted), floors)
                forecaster = replace(forecaster, in_sample=made)
        return forecaster

    @property
    def input_count(self) -> int:
        return int(next(iter(self.predictors.values())).model.n_features_in_)

    def predict(self, dataset: Dataset, origins: np.ndarray) -> np.ndarray:
        if self.recursive:
            return self._from_windows(dataset, origins)
        target, inputs = dataset.names[0], self._inputs(dataset, origins, self.lead)
        predicted = self.predictors[target].predict(inputs, dataset.target[origins])
        if (raised := self._offsets(dataset, origins) > 0).any():
            predicted[raised] = self._from_windows(dataset, origins[raised])
        return np.maximum(predicted, self.floors(target, dataset, origins))

    def floors(self, name: str, dataset: Dataset, origins: np.ndarray) -> np.ndarray:
        """Return the lowest forecast of a variable from each origin: 0 or minus infinity."""
        predictor = self.predictors[name]
        if predictor.signed or not predictor.never_negative:
            return np.full(len(origins), -np.inf)
        steps_read = max(self.features[name].lags, default=1)
        return np.where(was_negative(name, dataset.column(name), origins, steps_read), -np.inf, 0)

    def predict_training(self, dataset: Dataset, origins: np.ndarray) -> np.ndarray:
        if self.in_sample and np.isin(origins, self.in_sample[0]).all():
            return self.in_sample[1][np.searchsorted(self.in_sample[0], origins)]
        return self.predict(dataset, origins)

    def _inputs(self, dataset: Dataset, origins: np.ndarray, ahead: int) -> np.ndarray:
        columns = [f.transform(dataset.column(name), origins) for name, f in self.features.items()]
        if self.weather:
            columns += self.weather.columns(
                dataset, origins, slice(0, ahead), dataset.target[origins]
            )
        return self._with_season(columns, dataset, origins, ahead)

    def _with_season(
        self, columns: list[np.ndarray], dataset: Dataset, origins: np.ndarray, ahead: int
    ) -> np.ndarray:
        if self.season or self.seasonal_means is not None:
            times = dataset.times_after(origins, ahead)
            if self.season:
                columns = [*columns, season_columns(times, dataset.step)]
            if self.seasonal_means is not None:
                columns = [*columns, climatology(self.seasonal_means, times)[:, None]]
        return np.hstack(columns)

    def _offsets(self, dataset: Dataset, origins: np.ndarray) -> np.ndarray:
        """Return how far the target's past is raised before the model sees it, for each origin.

        A curved model, or one fitted to roots, cannot be followed from positive training values to
        negative ones. It forecasts the change that it would expect at its lowest training value.
        """
        target, last = dataset.names[0], dataset.target[origins]
        predictor, features = self.predictors[target], self.features[target]
        straight = isinstance(predictor.model, LinearModel) and predictor.root == features.root == 1
        if straight or not predictor.never_negative or features.reconstruction is not None:
            return np.zeros(len(origins))
        below_zero = (last < 0) & (self.floors(target, dataset, origins) < 0)
        return np.where(below_zero, predictor.lowest - last, 0)

    def _from_windows(self, dataset: Dataset, origins: np.ndarray) -> np.ndarray:
        width = max(features.width for features in self.features.values())
        return in_blocks(lambda block: self._step_by_step(dataset, block), origins, width)

    def _step_by_step(self, dataset: Dataset, origins: np.ndarray) -> np.ndarray:
        """Forecast every variable one step on, and take that as observed for the next step.

        A direct forecast makes a single step, as long as its lead.
        """
        target, offsets = dataset.names[0], self._offsets(dataset, origins)
        pasts = {name: f.past(dataset.column(name), origins) for name, f in self.features.items()}
        if offsets.any():
            raised = pasts[target][0] + offsets[:, None]
            pasts[target] = raised, take_root(raised, self.features[target].root)
        floors = {name: self.floors(name, dataset, origins) for name in self.predictors}
        stride = 1 if self.recursive else self.lead
        for ahead in range(stride, self.lead + 1, stride):
            columns = [f.columns(*pasts[name]) for name, f in self.features.items()]
            if self.weather:
                steps, last = slice(ahead - stride, ahead), pasts[target][0][:, -1]
                columns += self.weather.columns(dataset, origins, steps, last)
            inputs = self._with_season(columns, dataset, origins, ahead)
            for name, predictor in self.predictors.items():
                raw, rooted = pasts[name]
                new = np.maximum(predictor.predict(inputs, raw[:, -1]), floors[name])
                pasts[name] = (
                    np.column_stack([raw[:, 1:], new]),
                    np.column_stack([rooted[:, 1:], take_root(new, self.features[name].root)]),
                )
        return pasts[target][0][:, -1] - offsets

    def _layout(self, inputs: np.ndarray) -> tuple[tuple[int, int], ...]:
        """For each column, its channel and its lag. The target's lags are channel 0."""
        layout: list[tuple[int, int]] = []
        extra = len(self.features)
        for channel, features in enumerate(self.features.values()):
            layout += [(channel, lag) for lag in features.lags]
            layout += [(extra + i, 1) for i in range(len(features.half_lives))]
            extra += len(features.half_lives)
        return (*layout, *((extra + i, 1) for i in range(inputs.shape[1] - len(layout))))
