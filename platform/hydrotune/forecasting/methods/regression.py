"""The method that forecasts by a regression on lagged values, and on any further inputs.

A *direct* forecaster has one regression, which forecasts the target at the lead. A *recursive* one
has a regression for each variable, which forecasts one step. It takes those forecasts as observed,
and repeats until it reaches the lead.

The *target* is the variable that is forecast. A forecast's *origin* is the last step that it may
use, and its *lead* is the number of steps from there to the time that is forecast. SSA is singular
spectrum analysis, which filters a series.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from hydrotune.forecasting.conceptual.catchment import HISTORY_DAYS, CalibratedGR4J, Wetness
from hydrotune.forecasting.conceptual.forecasts import CatchmentForecasts
from hydrotune.forecasting.configuration import Configuration
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.features.scaling import take_root
from hydrotune.forecasting.features.seasons import climatology, season_columns, seasonal_means
from hydrotune.forecasting.features.stores import StoreFeatures
from hydrotune.forecasting.features.variable import VariableFeatures
from hydrotune.forecasting.features.weather import WeatherFeatures
from hydrotune.forecasting.features.windows import in_blocks
from hydrotune.forecasting.methods.base import FitSettings, Forecaster
from hydrotune.forecasting.models import create_model
from hydrotune.forecasting.models.external import ExternalModel, Regressors
from hydrotune.forecasting.models.linear import LinearModel
from hydrotune.forecasting.predictor import Predictor, TrainingSamples
from hydrotune.forecasting.signs import was_negative

_MIN_TRAINING_SAMPLES = 5


class TrainingForecasts(NamedTuple):
    """The forecasts of the training samples, in the order of their origins."""

    origins: np.ndarray
    predicted: np.ndarray


class _RecentValues(NamedTuple):
    """A variable's latest values, with a row for each origin and the newest value last."""

    raw: np.ndarray
    rooted: np.ndarray

    def followed_by(self, new: np.ndarray, root: float) -> "_RecentValues":
        """Return the values one step later, when `new` has been added and the oldest dropped."""
        return _RecentValues(
            raw=np.column_stack([self.raw[:, 1:], new]),
            rooted=np.column_stack([self.rooted[:, 1:], take_root(new, root)]),
        )


@dataclass(frozen=True)
class RegressionForecaster(Forecaster):
    """A fitted regression with the recipes for its inputs. `Forecaster` explains its methods."""

    features: Mapping[str, VariableFeatures]
    """How each variable's past becomes inputs, with the target first."""
    predictors: Mapping[str, Predictor]
    """The target's regression. A recursive forecaster also has one for each variable it uses."""
    lead: int
    recursive: bool
    season: bool
    """Whether the season at the time that is forecast is an input."""
    seasonal_means: np.ndarray | None
    """The target's training means by season, if they are an input."""
    weather: WeatherFeatures | None = None
    """How future inputs, such as forecast rain, are used, if the dataset has any."""
    stores: StoreFeatures | None = None
    """How the outputs of GR4J are used, in a hybrid."""
    in_sample: TrainingForecasts | None = None
    """The forecasts of the training samples, if fitting has made them anyway. Not stored."""

    # Each key in a model file, with the attribute that it stores.
    STORED: ClassVar = {
        "features": "features",
        "predictors": "predictors",
        "lead": "lead",
        "recursive": "recursive",
        "season": "season",
        "seasonal_means": "seasonal_means",
        "weather": "weather",
        "stores": "stores",
    }

    @classmethod
    def fit(cls, configuration: Configuration, dataset: Dataset, settings: FitSettings) -> Self:
        method = configuration.method
        lead, hindcast, (start, stop) = settings.lead, settings.hindcast, settings.period
        training = dataset.between(start, stop)
        recursive = method.strategy == "recursive" and lead > 1
        model_lead = 1 if recursive else lead

        features = {}
        for name, variable in configuration.variables.items():
            whole_record = (dataset.column(name), start) if hindcast else None
            series = training.column(name)
            features[name] = VariableFeatures.fit(
                variable, method.root, series, training.target, model_lead, whole_record
            )
        means = take_root(seasonal_means(training), method.root) if method.climatology else None
        unfitted = cls(
            features=features,
            predictors={},
            lead=lead,
            recursive=recursive,
            season=method.season,
            seasonal_means=means,
            weather=WeatherFeatures.of(method) if dataset.future_inputs else None,
            stores=_store_features(configuration, dataset, settings),
        )

        history = configuration.history
        if hindcast:  # the series are filtered already, so only the lags need past steps
            history = max(max(1, each.lags) for each in configuration.variables.values())
        origins = start + training.samples(history, model_lead)
        if len(origins) < _MIN_TRAINING_SAMPLES:
            raise ValueError(
                f"only {len(origins)} training samples have the {history} steps of history that "
                "this configuration needs. Use fewer lags, a smaller window, or a longer record."
            )
        inputs = unfitted._inputs(dataset, origins, model_lead)
        if not inputs.size:
            raise ValueError("the model has no input: give a variable at least one lag")

        context = {
            "random_state": settings.seed,
            "lead": model_lead,
            "layout": unfitted._layout(inputs),
        }
        predictors = {}
        for name in unfitted._variables_to_forecast(target=dataset.names[0]):
            samples = _complete_samples(dataset.column(name), origins, inputs, model_lead)
            model: Any
            if external := settings.regressors.get(method.model):
                model = external.configured(configuration.model_settings, settings.seed)
            else:
                model = create_model(method.model, configuration.model_settings, context)
            if dataset.is_simulation and model.unscaled:
                raise ValueError(
                    f"{method.model} needs the target's past, so it cannot have lead 0"
                )
            predictors[name], predicted = Predictor.fit(
                model, method, samples, name=name, series=training.column(name)
            )
        forecaster = replace(unfitted, predictors=predictors)
        if recursive or predicted is None:
            return forecaster
        # A direct forecaster has fitted only the target, so those forecasts are the target's.
        floors = forecaster.floors(dataset, samples.origins)
        in_sample = TrainingForecasts(samples.origins, np.maximum(predicted, floors))
        return replace(forecaster, in_sample=in_sample)

    @property
    def input_count(self) -> int:
        return int(self._target_predictor.model.n_features_in_)

    @property
    def never_negative(self) -> bool:
        return self._target_predictor.never_negative

    @property
    def choices(self) -> dict[str, dict[str, Any]]:
        return {
            name: {"lags": sorted(features.lags), "components": features.components}
            for name, features in self.features.items()
        }

    @property
    def reads_past_weather(self) -> bool:
        return bool(self.weather and self.weather.past)

    @property
    def catchment(self) -> CalibratedGR4J | None:
        return self.stores.forecasts.catchment if self.stores else None

    @property
    def regressors(self) -> Regressors:
        model = self._target_predictor.model
        return {model.regressor.name: model.regressor} if isinstance(model, ExternalModel) else {}

    @property
    def state_memory(self) -> int:
        return HISTORY_DAYS + 1 if self.stores else 0  # it may read the day before the origin too

    @property
    def _target_predictor(self) -> Predictor:
        return next(iter(self.predictors.values()))

    def half_lives(self, name: str) -> tuple[int, ...]:
        return (*self.features[name].half_lives, *super().half_lives(name))

    def with_initial_wetness(self, start: Wetness) -> Self:
        return (
            replace(self, stores=self.stores.with_initial_wetness(start)) if self.stores else self
        )

    def predict(self, dataset: Dataset, origins: np.ndarray) -> np.ndarray:
        if self.recursive:
            return self._predict_in_steps(dataset, origins)
        target = dataset.names[0]
        inputs = self._inputs(dataset, origins, self.lead)
        predicted = self.predictors[target].predict(inputs, dataset.last_known(origins))
        needs_offset = self._offsets(dataset, origins) > 0
        if needs_offset.any():
            predicted[needs_offset] = self._predict_in_steps(dataset, origins[needs_offset])
        return np.maximum(predicted, self.floors(dataset, origins))

    def predict_training(self, dataset: Dataset, origins: np.ndarray) -> np.ndarray:
        """Return the forecasts from training origins, reusing those that fitting has made."""
        if self.in_sample and np.isin(origins, self.in_sample.origins).all():
            return self.in_sample.predicted[np.searchsorted(self.in_sample.origins, origins)]
        return self.predict(dataset, origins)

    def floors(self, dataset: Dataset, origins: np.ndarray) -> np.ndarray:
        return self._floors_of(dataset.names[0], dataset, origins)

    def _floors_of(self, name: str, dataset: Dataset, origins: np.ndarray) -> np.ndarray:
        """Return the lowest allowed forecast of a variable from each origin: 0 or -infinity."""
        predictor = self.predictors[name]
        if predictor.signed or not predictor.never_negative:
            return np.full(len(origins), -np.inf)
        if dataset.is_simulation:
            return np.zeros(len(origins))
        steps_read = max(self.features[name].lags, default=1)
        return np.where(was_negative(name, dataset.column(name), origins, steps_read), -np.inf, 0)

    def _variables_to_forecast(self, target: str) -> list[str]:
        """Return the target and, for a recursive forecaster, the other variables that it reads."""
        names = [target]
        if self.recursive:
            for name, features in self.features.items():
                if name != target and (features.lags or features.half_lives):
                    names.append(name)
        return names

    def _inputs(self, dataset: Dataset, origins: np.ndarray, lead: int) -> np.ndarray:
        """Return the regression's inputs, with a row for each origin."""
        columns = [
            features.transform(dataset.column(name), origins)
            for name, features in self.features.items()
        ]
        if self.weather:
            last = dataset.target[origins]
            columns += self.weather.columns(dataset, origins, slice(0, lead), last)
        if self.stores:
            columns.append(self.stores.columns(dataset, origins))
        return np.hstack(columns + self._seasonal_columns(dataset, origins, lead))

    def _seasonal_columns(
        self, dataset: Dataset, origins: np.ndarray, lead: int
    ) -> list[np.ndarray]:
        """Return the inputs that depend only on the time that is forecast."""
        if not self.season and self.seasonal_means is None:
            return []
        times = dataset.times_after(origins, lead)
        columns = []
        if self.season:
            columns.append(season_columns(times, dataset.step))
        if self.seasonal_means is not None:
            columns.append(climatology(self.seasonal_means, times)[:, None])
        return columns

    def _layout(self, inputs: np.ndarray) -> tuple[tuple[int, int], ...]:
        """Return the (channel, lag) of each input column, for models that read sequences.

        Each variable's lags are one channel, and the target's is channel 0. Every other column is
        a channel by itself, with lag 1.
        """
        layout: list[tuple[int, int]] = []
        next_channel = len(self.features)
        for channel, features in enumerate(self.features.values()):
            layout += [(channel, lag) for lag in features.lags]
            for _ in features.half_lives:
                layout.append((next_channel, 1))
                next_channel += 1
        while len(layout) < inputs.shape[1]:  # the weather, GR4J and the season
            layout.append((next_channel, 1))
            next_channel += 1
        return tuple(layout)

    def _offsets(self, dataset: Dataset, origins: np.ndarray) -> np.ndarray:
        """Return how far the target's past is raised before the model sees it, for each origin.

        A nonlinear model, or one fitted to roots, cannot extrapolate from positive training values
        to negative ones. So a negative last value is raised to the lowest training value, with its
        past, and the forecast is lowered again by the same offset. Elsewhere the offset is 0.
        """
        target = dataset.names[0]
        predictor, features = self.predictors[target], self.features[target]
        is_linear = (
            isinstance(predictor.model, LinearModel) and predictor.root == features.root == 1
        )
        is_hindcast = features.reconstruction is not None
        if is_linear or is_hindcast or not predictor.never_negative:
            return np.zeros(len(origins))
        last = dataset.last_known(origins)
        below_zero = (last < 0) & (self.floors(dataset, origins) < 0)
        return np.where(below_zero, predictor.lowest - last, 0)

    def _predict_in_steps(self, dataset: Dataset, origins: np.ndarray) -> np.ndarray:
        """Forecast from a copy of each origin's past, in blocks of origins to save memory."""
        width = max(features.width for features in self.features.values())
        return in_blocks(lambda block: self._predict_block(dataset, block), origins, width)

    def _predict_block(self, dataset: Dataset, origins: np.ndarray) -> np.ndarray:
        """Forecast every variable one step on, and take that as observed for the next step.

        A direct forecaster uses this only to apply `_offsets`, and covers its lead in one step.
        """
        target = dataset.names[0]
        recent = {
            name: _RecentValues(*features.past(dataset.column(name), origins))
            for name, features in self.features.items()
        }
        offsets = self._offsets(dataset, origins)
        if offsets.any():
            raised = recent[target].raw + offsets[:, None]
            recent[target] = _RecentValues(raised, take_root(raised, self.features[target].root))
        floors = {name: self._floors_of(name, dataset, origins) for name in self.predictors}

        stride = 1 if self.recursive else self.lead
        for lead in range(stride, self.lead + 1, stride):
            columns = [features.columns(*recent[name]) for name, features in self.features.items()]
            if self.weather:
                steps = slice(lead - stride, lead)
                columns += self.weather.columns(dataset, origins, steps, recent[target].raw[:, -1])
            if self.stores:
                columns.append(self.stores.columns(dataset, origins))
            inputs = np.hstack(columns + self._seasonal_columns(dataset, origins, lead))
            for name, predictor in self.predictors.items():
                predicted = predictor.predict(inputs, last=recent[name].raw[:, -1])
                predicted = np.maximum(predicted, floors[name])
                recent[name] = recent[name].followed_by(predicted, self.features[name].root)
        return recent[target].raw[:, -1] - offsets


def _store_features(
    configuration: Configuration, dataset: Dataset, settings: FitSettings
) -> StoreFeatures | None:
    """Return the recipe for a hybrid's inputs from GR4J, or None if the configuration has none."""
    method = configuration.method
    if method.gr4j_inputs == "none":
        return None
    if method.strategy == "recursive":
        raise ValueError("`gr4j_inputs` needs `strategy: direct`")
    assert settings.catchment
    known = dataset.between(0, settings.period[1])
    forecasts = CatchmentForecasts.fit(settings.catchment, known, settings.lead)
    return StoreFeatures(forecasts, method.gr4j_inputs, method.root)


def _complete_samples(
    series: np.ndarray, origins: np.ndarray, inputs: np.ndarray, lead: int
) -> TrainingSamples:
    """Return the samples for forecasting `series`, without those that lack an input or output."""
    complete = ~(np.isnan(inputs).any(axis=1) | np.isnan(series[origins + lead]))
    origins = origins[complete]
    return TrainingSamples(
        origins, inputs[complete], last=series[origins], observed=series[origins + lead]
    )
