"""A model as a file: JSON and plain arrays in a NumPy archive. Loading it runs no code.

Each kind of object has a name below, and its `STORED` maps the names of its fields in the file to
its attributes. The names in the file are the format and stay; classes and attributes may change. A
field that a file lacks takes the constructor's default.
"""

import inspect
import io
import json
import zipfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hydrotune.compat.format_1_intervals import Intervals
from hydrotune.errors import InputError
from hydrotune.forecasting.dataset import FutureInput
from hydrotune.forecasting.evaluation.baselines import Baselines
from hydrotune.forecasting.features.scaling import Scaler
from hydrotune.forecasting.features.variable import VariableFeatures
from hydrotune.forecasting.features.weather import WeatherFeatures
from hydrotune.forecasting.forecaster import Forecaster, Predictor
from hydrotune.forecasting.gaps import GapFiller
from hydrotune.forecasting.model import ForecastModel
from hydrotune.forecasting.models import MODELS
from hydrotune.forecasting.signs import has_signed_name
from hydrotune.forecasting.training_range import Spell, TrainingRange
from hydrotune.forecasting.uncertainty import ProbabilitySpec, Uncertainty
from hydrotune.records.reading import Reading

FORMAT_VERSION = 2
KINDS: dict[str, Any] = {
    "forecast model": ForecastModel,
    "forecaster": Forecaster,
    "predictor": Predictor,
    "features": VariableFeatures,
    "scaler": Scaler,
    "intervals": Intervals,
    "uncertainty": Uncertainty,
    "wanted": ProbabilitySpec,
    "filler": GapFiller,
    "coming": FutureInput,
    "weather features": WeatherFeatures,
    "baselines": Baselines,
    "usual": TrainingRange,
    "spell": Spell,
    **MODELS,
}


def model_bytes(model: ForecastModel) -> bytes:
    arrays: dict[str, Any] = {}
    text = json.dumps({"format_version": FORMAT_VERSION, "model": _encode(model, arrays)})
    content = io.BytesIO()
    np.savez_compressed(
        content, json=np.frombuffer(text.encode(), np.uint8), allow_pickle=False, **arrays
    )
    return content.getvalue()


def load_model(path: Path) -> ForecastModel:
    try:
        with np.load(path, allow_pickle=False) as archive:
            stored = json.loads(archive["json"].tobytes())
            version = stored["format_version"]
            model = _decode(stored["model"], archive) if version <= FORMAT_VERSION else None
    except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile):
        raise InputError(
            f"{path} is missing or damaged. Repeat the search's command to write it again."
        ) from None
    if model is None:
        raise InputError(f"{path} has format {version}, from a later release. Upgrade hydrotune.")
    return _with_signs(model)


def _with_signs(model: ForecastModel) -> ForecastModel:
    """Decide which variables may pass through zero, for a file that does not say."""
    resting_at_zero = {name for name, usual in model.usual.items() if usual.lowest == 0}

    def decided(forecaster: Forecaster) -> Forecaster:
        predictors = dict(forecaster.predictors)
        for name, predictor in predictors.items():
            if predictor.signed is None:
                signed = has_signed_name(name) and name not in resting_at_zero
                lowest = max(model.usual[name].lowest, 0) if name in model.usual else 0
                predictors[name] = replace(predictor, signed=signed, lowest=lowest)
        return replace(forecaster, predictors=predictors)

    model = replace(model, members=[decided(member) for member in model.members])
    if model.baselines:
        linear = decided(model.baselines.linear)
        model = replace(model, baselines=replace(model.baselines, linear=linear))
    return model


def _encode(value: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(value, np.ndarray):
        arrays[key := f"array{len(arrays)}"] = value
        return {"array": key}
    if isinstance(value, list | tuple):
        return {type(value).__name__: [_encode(item, arrays) for item in value]}
    if isinstance(value, dict):
        return {"dict": {key: _encode(item, arrays) for key, item in value.items()}}
    if isinstance(value, Reading):
        return {"reading": value.model_dump(exclude_defaults=True)}
    for kind, cls in KINDS.items():
        if type(value) is cls:
            fields = {name: getattr(value, attribute) for name, attribute in cls.STORED.items()}
            return {"object": [kind, _encode(fields, arrays)]}
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    if not isinstance(value, dict):
        return value
    [(form, content)] = value.items()
    if form == "array":
        return arrays[content]
    if form == "dict":
        return {key: _decode(item, arrays) for key, item in content.items()}
    if form == "reading":
        return Reading.model_validate(content)
    if form == "object":
        return _build(KINDS[content[0]], _decode(content[1], arrays))
    return {"list": list, "tuple": tuple}[form](_decode(item, arrays) for item in content)


def _build(cls: Any, fields: dict[str, Any]) -> Any:
    # Format 1 has more fields than a forecast needs, and ends the fitted ones with an underscore.
    fields = {name.removesuffix("_"): value for name, value in fields.items()}
    values = {attribute: fields[name] for name, attribute in cls.STORED.items() if name in fields}
    arguments = inspect.signature(cls).parameters
    made = cls(**{name: value for name, value in values.items() if name in arguments})
    for name in values.keys() - arguments.keys():
        setattr(made, name, values[name])
    return made
