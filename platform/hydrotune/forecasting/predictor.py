"""Fits a regression that forecasts one variable, and converts its output to that variable's unit.

The regression may learn a root of the variable (such as the square root), its change, and scaled
values. A forecast's *origin* is the last step that it may use.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from hydrotune.forecasting.configuration import Method
from hydrotune.forecasting.features.scaling import Scaler, take_root
from hydrotune.forecasting.signs import is_signed


@dataclass(frozen=True)
class TrainingSamples:
    """What a predictor learns from. Each array has a row for each sample."""

    origins: np.ndarray
    """The step from which each sample is forecast."""
    inputs: np.ndarray
    last: np.ndarray
    """The variable's value at the origin."""
    observed: np.ndarray
    """The variable's value at the time that is forecast."""


@dataclass(frozen=True)
class Predictor:
    """A fitted regression with its scalers. It forecasts one variable, in that variable's unit."""

    model: Any
    """One of the estimators in forecasting/models."""
    input_scaler: Scaler
    output_scaler: Scaler
    root: float
    """The model forecasts this root of the variable."""
    change: bool
    """Whether the model forecasts the change since the origin, and not the value itself."""
    never_negative: bool
    """Whether no training value was below zero."""
    lift: float = 0.0
    """The correction for bias: a forecast p becomes p + lift * sqrt(p).

    Undoing a root forecasts too little on average. This restores the training period's volume.
    """
    signed: bool | None = None
    """Whether the variable may go below zero even if no training value did, as a water level may.

    None occurs only in the model file of an earlier release, and is replaced when that is loaded.
    """
    lowest: float = 0.0
    """The lowest training value."""

    # Each key in a model file, with the attribute that it stores.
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

    @classmethod
    def fit(
        cls, model: Any, method: Method, samples: TrainingSamples, *, name: str, series: np.ndarray
    ) -> tuple[Self, np.ndarray | None]:
        """Fit `model` to the samples of the variable `name`, whose training values are `series`.

        Return the predictor, and its forecasts of those samples if fitting has made them anyway.
        """
        if model.unscaled:  # such a model needs its inputs and its output in the same unit
            scaling, root, change = None, method.root, False
        else:
            scaling = method.scaling
            root = method.output_root or method.root
            change = method.predict == "change"

        output = take_root(samples.observed, root)
        if change:
            output = output - take_root(samples.last, root)
        input_scaler = Scaler.fit(samples.inputs, scaling)
        output_scaler = Scaler.fit(output, scaling)
        model.fit(input_scaler.apply(samples.inputs), output_scaler.apply(output))

        lowest = float(np.nanmin(series))
        predictor = cls(
            model=model,
            input_scaler=input_scaler,
            output_scaler=output_scaler,
            root=root,
            change=change,
            never_negative=lowest >= 0,
            signed=is_signed(name, series),
            lowest=lowest,
        )

        predicted = None
        if getattr(model, "fitted_", None) is not None:
            predicted = predictor._to_original_unit(model.fitted_, samples.last)
        if root != 1 and predictor.never_negative:
            if predicted is None:
                predicted = predictor.predict(samples.inputs, samples.last)
            predictor = replace(predictor, lift=_balancing_lift(samples.observed, predicted))
            predicted = predictor._lifted(predicted)
        return predictor, predicted

    def predict(self, inputs: np.ndarray, last: np.ndarray) -> np.ndarray:
        """Return the forecasts, not yet clipped at zero. `last` has the values at the origins."""
        return self._to_original_unit(self.model.predict(self.input_scaler.apply(inputs)), last)

    def _to_original_unit(self, model_output: np.ndarray, last: np.ndarray) -> np.ndarray:
        """Undo the scaling, the differencing and the root, and correct the bias."""
        rooted = self.output_scaler.undo(model_output)
        if self.change:
            rooted = rooted + take_root(last, self.root)
        return self._lifted(take_root(rooted, 1 / self.root))

    def _lifted(self, predicted: np.ndarray) -> np.ndarray:
        if not self.lift:
            return predicted
        return predicted + self.lift * np.sqrt(np.maximum(predicted, 0))


def _balancing_lift(observed: np.ndarray, predicted: np.ndarray) -> float:
    """Return the lift with which the forecasts add up to the same volume as the observations."""
    positive = np.maximum(predicted, 0)
    sum_of_roots = np.sqrt(positive).sum()
    if not sum_of_roots:
        return 0.0
    return float((observed - positive).sum() / sum_of_roots)
