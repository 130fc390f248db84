"""Brings the model files of earlier releases up to date, as forecasting/storage.py loads them.

- Format 1 (release 0.1.0) has another kind of interval, and other names for fitted fields.
- The files of releases 0.1.0 and 0.2.0 do not say which variables are *signed*: those that may
  pass through zero, as temperature does and river flow does not.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from hydrotune.compat.format_1_intervals import Format1Intervals
from hydrotune.forecasting.methods.base import Forecaster
from hydrotune.forecasting.methods.regression import RegressionForecaster
from hydrotune.forecasting.model import ForecastModel
from hydrotune.forecasting.signs import has_signed_name
from hydrotune.forecasting.training_range import TrainingRange

FORMAT_1_CLASSES = {"intervals": Format1Intervals}
"""The classes that only models begun in format 1 hold, by their names in the file."""


def with_current_field_names(fields: dict[str, Any]) -> dict[str, Any]:
    """Return a stored object's fields by today's names.

    Format 1 ends the names of fitted fields with an underscore, as scikit-learn does. It also has
    more fields than a forecast needs, which the loader ignores.
    """
    return {name.removesuffix("_"): value for name, value in fields.items()}


def with_signs_decided(model: ForecastModel) -> ForecastModel:
    """Return the model, having decided which variables may pass through zero if it does not say."""
    ranges = model.training_ranges
    model = replace(model, members=[_decide_signs(member, ranges) for member in model.members])
    if model.baselines:
        linear = _decide_signs(model.baselines.linear, ranges)
        model = replace(model, baselines=replace(model.baselines, linear=linear))
    return model


def _decide_signs(forecaster: Forecaster, ranges: Mapping[str, TrainingRange]) -> Forecaster:
    """Fill in `signed` and `lowest` for each predictor, from its variable's name and range."""
    if not isinstance(forecaster, RegressionForecaster):  # earlier releases had no other method
        return forecaster
    predictors = dict(forecaster.predictors)
    for name, predictor in forecaster.predictors.items():
        if predictor.signed is not None:
            continue
        rests_at_zero = name in ranges and ranges[name].lowest == 0
        predictors[name] = replace(
            predictor,
            signed=has_signed_name(name) and not rests_at_zero,
            lowest=max(ranges[name].lowest, 0) if name in ranges else 0,
        )
    return replace(forecaster, predictors=predictors)
