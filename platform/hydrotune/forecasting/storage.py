"""Writes a model to a file, and reads it back. Loading runs no code from it, unless it is trusted.

The file is a NumPy archive, with one JSON text and the plain arrays that the text refers to. In the
JSON, every value but a number, a string, a boolean or null is wrapped to say what it is:

    {"array": "array0"}    {"list": [...]}    {"tuple": [...]}    {"dict": {...}}
    {"reading": {...}}     {"object": ["scaler", {"dict": {"centre": ..., "scale": ...}}]}
    {"external": {"dict": {...}}}, a regressor of another library or the user: external_storage.py

Each class that can be stored has a name in `STORED_CLASSES`. Its `STORED` attribute maps the names
of its fields in the file to the names of its attributes. The names in the file are the format and
must stay, while classes and attributes may be renamed. A field that a file lacks takes the
constructor's default. What only files of earlier releases need is in compat/earlier_models.py.
"""

import inspect
import io
import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hydrotune.compat import earlier_models
from hydrotune.errors import InputError, flag, prefixing_errors
from hydrotune.forecasting.checks.behaviour import Behaviour
from hydrotune.forecasting.checks.flat_lines import FlatLineCheck
from hydrotune.forecasting.checks.readings import ReadingChecks, VariableChecks
from hydrotune.forecasting.checks.shifts import ShiftCheck
from hydrotune.forecasting.checks.spikes import JumpLimit
from hydrotune.forecasting.conceptual.catchment import CalibratedGR4J
from hydrotune.forecasting.conceptual.forcing import Forcing, ForcingColumn
from hydrotune.forecasting.conceptual.forecasts import CatchmentForecasts
from hydrotune.forecasting.dataset import FutureInput
from hydrotune.forecasting.evaluation.baselines import Baselines
from hydrotune.forecasting.external_storage import NeedsTrust, restored_model, stored_fields
from hydrotune.forecasting.features.scaling import Scaler
from hydrotune.forecasting.features.stores import StoreFeatures
from hydrotune.forecasting.features.variable import VariableFeatures
from hydrotune.forecasting.features.weather import WeatherFeatures
from hydrotune.forecasting.gaps import GapFiller
from hydrotune.forecasting.long_gaps import GapExtremes
from hydrotune.forecasting.methods import METHODS
from hydrotune.forecasting.methods.regression import RegressionForecaster
from hydrotune.forecasting.model import ForecastModel
from hydrotune.forecasting.models import MODELS
from hydrotune.forecasting.models.external import ExternalModel
from hydrotune.forecasting.predictor import Predictor
from hydrotune.forecasting.training_range import Spell, TrainingRange
from hydrotune.forecasting.uncertainty import ProbabilitySpec, Uncertainty
from hydrotune.records.reading import Reading

FORMAT_VERSION = 3
STORED_CLASSES: dict[str, Any] = {
    "forecast model": ForecastModel,
    "forecaster": RegressionForecaster,
    "predictor": Predictor,
    "features": VariableFeatures,
    "scaler": Scaler,
    "uncertainty": Uncertainty,
    "wanted": ProbabilitySpec,
    "filler": GapFiller,
    "coming": FutureInput,
    "weather features": WeatherFeatures,
    "baselines": Baselines,
    "usual": TrainingRange,
    "spell": Spell,
    "catchment": CalibratedGR4J,
    "catchment forecasts": CatchmentForecasts,
    "forcing": Forcing,
    "forcing source": ForcingColumn,
    "store features": StoreFeatures,
    "reading checks": ReadingChecks,
    "variable checks": VariableChecks,
    "behaviour": Behaviour,
    "jump limit": JumpLimit,
    "flat line check": FlatLineCheck,
    "shift check": ShiftCheck,
    "gap extremes": GapExtremes,
    **METHODS,
    **MODELS,
    **earlier_models.FORMAT_1_CLASSES,
}
"""The classes that a file may hold, by their names in the file."""


def model_bytes(model: ForecastModel) -> bytes:
    """Return the content of the model's file."""
    arrays: dict[str, Any] = {}
    text = json.dumps({"format_version": FORMAT_VERSION, "model": _encode(model, arrays)})
    content = io.BytesIO()
    np.savez_compressed(
        content, json=np.frombuffer(text.encode(), np.uint8), allow_pickle=False, **arrays
    )
    return content.getvalue()


def load_model(path: Path, *, trust: bool = False, how_to_trust: str = "") -> ForecastModel:
    """Read a model's file, of this release or an earlier one.

    Args:
        path: The file.
        trust: Whether code in the file may run. A user's own regressor needs that.
        how_to_trust: What a message tells the user to do for that, if not to give `--trust`.
    """
    try:
        with prefixing_errors(str(path)), np.load(path, allow_pickle=False) as archive:
            stored = json.loads(archive["json"].tobytes())
            version = stored["format_version"]
            model = _decode(stored["model"], archive, trust) if version <= FORMAT_VERSION else None
    except NeedsTrust as error:
        remedy = how_to_trust or f"give {flag('trust')}"
        raise InputError(f"{error} If you trust whoever made the file, {remedy}.") from None
    except InputError:
        raise
    except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile):
        raise InputError(
            f"{path} is missing or damaged. Repeat the search's command to write it again."
        ) from None
    if model is None:
        raise InputError(f"{path} has format {version}, from a later release. Upgrade hydrotune.")
    return earlier_models.with_signs_decided(model)


def _encode(value: Any, arrays: dict[str, Any]) -> Any:
    """Return `value` in a form that JSON can hold, and add the arrays inside it to `arrays`."""
    if isinstance(value, np.ndarray):
        key = f"array{len(arrays)}"
        arrays[key] = value
        return {"array": key}
    if isinstance(value, list):
        return {"list": [_encode(item, arrays) for item in value]}
    if isinstance(value, tuple):
        return {"tuple": [_encode(item, arrays) for item in value]}
    if isinstance(value, dict):
        return {"dict": {key: _encode(item, arrays) for key, item in value.items()}}
    if isinstance(value, Reading):
        return {"reading": value.model_dump(exclude_defaults=True)}
    if isinstance(value, ExternalModel):
        return {"external": _encode(stored_fields(value), arrays)}
    for class_name, cls in STORED_CLASSES.items():
        if type(value) is cls:
            fields = {name: getattr(value, attribute) for name, attribute in cls.STORED.items()}
            return {"object": [class_name, _encode(fields, arrays)]}
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: Any, arrays: Mapping[str, np.ndarray], trust: bool) -> Any:
    """Return the value that `_encode` was given."""
    if not isinstance(value, dict):
        return value
    [(form, content)] = value.items()
    match form:
        case "array":
            return arrays[content]
        case "list":
            return [_decode(item, arrays, trust) for item in content]
        case "tuple":
            return tuple(_decode(item, arrays, trust) for item in content)
        case "dict":
            return {key: _decode(item, arrays, trust) for key, item in content.items()}
        case "reading":
            return Reading.model_validate(content)
        case "external":
            return restored_model(_decode(content, arrays, trust), trust)
        case "object":
            class_name, fields = content
            return _build_object(STORED_CLASSES[class_name], _decode(fields, arrays, trust))
    raise ValueError(f"a stored value has the unknown form {form!r}")


def _build_object(cls: Any, fields: dict[str, Any]) -> Any:
    """Return an instance of `cls` with the stored `fields`. Any not in `STORED` are ignored.

    What the constructor does not take, such as a regression's coefficients, is set afterwards.
    """
    fields = earlier_models.with_current_field_names(fields)
    values = {attribute: fields[name] for name, attribute in cls.STORED.items() if name in fields}
    parameters = inspect.signature(cls).parameters
    instance = cls(**{name: value for name, value in values.items() if name in parameters})
    for name in values.keys() - parameters.keys():
        setattr(instance, name, values[name])
    return instance
